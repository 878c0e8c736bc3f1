// Tells quietgate who is logged in. Right after `app.use(passport.session())`, add:
//
//   app.get("/whoami", whoami);
//
// Where it cannot tell, it throws: to call a user anonymous would let them past every ban.
"use strict";

// Bans take the first of these that a user has. No two users may share it.
const NAMES = ["username", "login", "email"];

/**
 * @typedef {object} Login What Passport and the session middleware add to a request.
 * @property {string | Record<string, unknown>} [user]
 * @property {{ passport?: { user?: unknown } }} [session]
 * @property {string} [sessionID]
 * @property {() => boolean} [isAuthenticated]
 */

/**
 * @param {string | Record<string, unknown>} user
 * @returns {string}
 */
function nameOf(user) {
  const names = typeof user === "string" ? [user] : NAMES.map((key) => user[key]);
  const name = names.find((name) => name && typeof name === "string");
  if (typeof name !== "string") {
    throw new Error(`req.user has none of ${NAMES.join(", ")}: change NAMES in ${__filename}`);
  }
  return name;
}

/**
 * @param {import("node:http").IncomingMessage & Login} req
 * @param {import("node:http").ServerResponse} res
 * @returns {void}
 */
module.exports = function whoami(req, res) {
  const { user, session, sessionID } = req;
  if (!session || !req.isAuthenticated || (session.passport?.user && !user)) {
    throw new Error("the whoami route must come after app.use(passport.session())");
  }
  // Without an id, express-session neither saves nor renews the session. One that a remember-me
  // strategy has just begun keeps its id, since the token may not work a second time.
  if (sessionID && (!user || req.headers.cookie?.includes(sessionID))) {
    delete req.sessionID;
  }
  const username = user ? nameOf(user) : null;
  res.setHeader("Content-Type", "application/json");
  res.setHeader("Cache-Control", "no-store");
  res.end(JSON.stringify({ username }));
};
