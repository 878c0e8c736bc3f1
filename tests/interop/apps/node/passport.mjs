// A guest book with Passport. Takes a port, and "express-session" or "cookie-session".

import { randomUUID } from "node:crypto";
import cookieSession from "cookie-session";
import express from "express";
import session from "express-session";
import passport from "passport";
import LocalStrategy from "passport-local";
import { addPages } from "./pages.mjs";
import whoami from "./whoami.cjs";

const [port, store] = process.argv.slice(2);
const secret = process.env.SECRET;
const users = [
  { id: 1, username: "alice" },
  { id: 2, username: "troll" },
];

passport.serializeUser((user, done) => done(null, user.id));
passport.deserializeUser((id, done) => done(null, users[id - 1]));
passport.use(
  new LocalStrategy((name, password, done) =>
    done(null, password === process.env.PASSWORD && users.find((user) => user.username === name)),
  ),
);

// As with passport-remember-me, a token works once, and is then replaced.
const tokens = new Map();

function remember(res, user) {
  const token = randomUUID();
  tokens.set(token, user);
  res.cookie("remember_me", token, { maxAge: 3_600_000 });
}

function logInByToken(req, res, next) {
  const token = /remember_me=([\w-]+)/.exec(req.headers.cookie)?.[1];
  const user = tokens.get(token);
  if (req.user || !user) return next();
  tokens.delete(token);
  remember(res, user);
  req.login(user, next);
}

// Passport calls these two, which cookie-session lacks.
function completeSession(req, res, next) {
  for (const method of ["regenerate", "save"]) {
    Object.defineProperty(req.session, method, { value: (done) => done() });
  }
  next();
}

const app = express();
app.set("trust proxy", "loopback");
if (store === "cookie-session") {
  app.use(cookieSession({ secret }), completeSession);
} else {
  const cookie = { maxAge: 3_600_000 };
  app.use(session({ secret, cookie, rolling: true, resave: false, saveUninitialized: false }));
}
app.use(passport.session(), logInByToken);
app.get("/whoami", whoami);
app.use(express.urlencoded());

app.post("/login", passport.authenticate("local", { failureRedirect: "/login" }), (req, res) => {
  if (req.body.remember) remember(res, req.user);
  res.redirect("/");
});
app.post("/logout", (req, res) => req.logout(() => res.clearCookie("remember_me").redirect("/")));

addPages(app, {
  nameOf: (req) => req.user?.username,
  flash(req, res, message) {
    req.session.flash = message;
    res.redirect("/form");
  },
  takeFlash(req) {
    const message = req.session.flash;
    delete req.session.flash;
    return message;
  },
});
app.listen(port, "127.0.0.1");
