// A guest book with Auth.js. Takes a port.

import { ExpressAuth, getSession } from "@auth/express";
import Credentials from "@auth/express/providers/credentials";
import express from "express";
import { addPages } from "./pages.mjs";

const config = {
  providers: [
    Credentials({
      // A large picture makes a token that needs several cookies.
      authorize: ({ username, password, picture }) =>
        password === process.env.PASSWORD
          ? { name: username, email: `${username}@site.example`, image: picture }
          : null,
    }),
  ],
};

const app = express();
app.set("trust proxy", "loopback");
app.get("/auth/session", (req, res, next) => {
  console.log("session route");
  next();
});
app.use(/^\/auth\/(.*)/, ExpressAuth(config));
app.use(express.urlencoded());

// Each /slow waits for the next /release.
const waiting = [];
app.get("/slow", (req, res) => {
  waiting.push(res);
  console.log("slow request");
});
app.get("/release", (req, res) => {
  waiting.splice(0).forEach((slow) => slow.send("At last"));
  res.end();
});

app.get("/pictures/:name", (req, res) => {
  res.set("Cache-Control", "public, max-age=3600").type("png").send(req.params.name);
});

addPages(app, {
  nameOf: async (req) => (await getSession(req, config))?.user.name,
  // Auth.js has no flash, so the message goes in the URL.
  flash: (req, res, message) => res.redirect(`/form?${new URLSearchParams({ message })}`),
  takeFlash: (req) => req.query.message,
});
app.listen(process.argv[2], "127.0.0.1");
