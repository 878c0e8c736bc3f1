// The guest book's pages, whatever logs its users in.

const AUTHORS = { 1: "alice", 2: "bob" };

export function addPages(app, { nameOf, flash, takeFlash }) {
  const comments = [];

  app.get("/", async (req, res) => res.send(`Hello, ${(await nameOf(req)) ?? "stranger"}`));
  app.get("/form", (req, res) => res.type("text").send(takeFlash(req) ?? ""));
  app.post("/form", async (req, res) => {
    const { text } = req.body;
    if (text.length < 10) return flash(req, res, `Too short: ${text}`);
    comments.push(`${await nameOf(req)}: ${text}`);
    flash(req, res, "Saved");
  });
  app.get("/comments", (req, res) => res.json(comments));
  app.get("/api/posts/:id", (req, res) => {
    const username = AUTHORS[req.params.id];
    res.status(username ? 200 : 404).json({ author: { username } });
  });
  app.get("/download", (req, res) => res.download(process.env.DOWNLOAD));
}
