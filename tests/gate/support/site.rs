//! A running site with autoblock and recent posts on.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use serde_json::{Value, json};

use super::upstream::Received;
use super::*;

/// The address that troll uses.
pub const HIS: &str = "203.0.113.7";

pub const FORM: &str = "application/x-www-form-urlencoded";

/// `other` is a second site, on which [`Site::settle`] makes its notes.
const CONFIG: &str = "
[client]
trusted_proxies = ['127.0.0.1', '192.0.2.250']

[sites.diary]
hosts = ['diary.example', '*.diary.example']
upstream = 'UPSTREAM'
blocklist = 'diary.toml'
moderators = ['sam']
autoblock = '24h'

[sites.diary.session]
SESSION
accounts = true
console = '/_blocklist'
console_host = 'my.diary.example'
login_paths = ['/login', '/logout']

[sites.diary.journals]
blocklists = 'journals'
match = ['{journal}.diary.example', '/~{journal}', '?journal={journal}', '?title=User_talk:{journal}']
bodies = true
header = 'X-Journal'
recent_posts = '7d'
posts = ['/comments', '/*/comments', '/api.php?action=edit', { match = '/index.php?action=submit', status = [302] }]

[[sites.diary.journals.lookup]]
match = ['/posts/{id}', '/comments?post={id}']
path = '/api/posts/{id}'
field = '/author'

[sites.other]
hosts = 'other.example'
upstream = 'UPSTREAM'
autoblock = '2d'

[sites.other.session]
SESSION
login_paths = ['/login']

[sites.other.journals]
blocklists = 'other'
match = ['/~{journal}']
recent_posts = '2d'
posts = ['/*/comments']

[[sites.other.journals.lookup]]
match = ['/posts/{id}']
path = '/api/posts/{id}'
field = '/author'
";

/// Post 1 is alice's, and post 2 bob's. A request may ask for a status and for a journal's header.
pub fn blog(received: &Received) -> Option<String> {
    if let Some(id) = received.target.strip_prefix("/api/posts/") {
        let author = |name| raw_response(200, "", &json!({ "author": name }).to_string());
        return Some(match id {
            "1" => author("alice"),
            "2" => author("bob"),
            "9" => author("witness"),
            "broken" => raw_response(500, "", ""),
            "silent" => String::new(),
            _ => raw_response(404, "", ""),
        });
    }
    let status = received.header("want-status").map(|status| status.parse().unwrap());
    let journal = received.header("want-journal").map(|name| format!("X-Journal: {name}\r\n"));
    (status.is_some() || journal.is_some())
        .then(|| raw_response(status.unwrap_or(200), &journal.unwrap_or_default(), ""))
}

pub struct Site {
    pub gate: Gate,
    pub root: Api,
    pub upstream: Arc<Upstream>,
    pub postgres: Option<Postgres>,
}

impl Deref for Site {
    type Target = Gate;

    fn deref(&self) -> &Gate {
        &self.gate
    }
}

impl Site {
    pub fn start() -> Self {
        Self::on(None)
    }

    pub fn on(postgres: Option<Postgres>) -> Self {
        Self::new(Upstream::with(blog), postgres, &[])
    }

    /// Each change replaces the first such text of the configuration.
    pub fn with(changes: &[(&str, &str)]) -> Self {
        Self::new(Upstream::with(blog), None, changes)
    }

    pub fn new(upstream: Upstream, postgres: Option<Postgres>, changes: &[(&str, &str)]) -> Self {
        let store = postgres.as_ref().map(Postgres::table).unwrap_or_default();
        let config = format!("listen = ['127.0.0.1:0']\nthreads = 2\n{ADMIN}{store}{CONFIG}");
        let config = changed(config, changes)
            .replace("UPSTREAM", &upstream.url())
            .replace("SESSION", JWT.split_once('\n').unwrap().1);
        let gate = files(&config).start();
        Self { root: gate.api("root"), gate, upstream: upstream.into(), postgres }
    }

    /// Another gate of the same fleet, with a state folder of its own.
    pub fn second_gate(&self) -> Self {
        let gate = files(&self.read("quietgate.toml")).start();
        Self { root: self.root.on(&gate), gate, upstream: self.upstream.clone(), postgres: None }
    }

    pub fn restart(self) -> Self {
        self.restart_after(|_| {})
    }

    /// Kills the gate, and starts it again when `meanwhile` is done.
    pub fn restart_after(self, meanwhile: impl FnOnce(&Folder)) -> Self {
        let folder = self.gate.kill();
        meanwhile(&folder);
        let gate = folder.start();
        Self { root: self.root.on(&gate), gate, ..self }
    }

    /// Changes the configuration of the running gate.
    pub fn change(&self, changes: &[(&str, &str)]) {
        self.edit("quietgate.toml", changed(self.read("quietgate.toml"), changes));
    }

    /// Runs statements on the store.
    pub fn execute(&self, statements: &str) {
        let sqlite = format!("sqlite:{}", self.path("state/store.sqlite").display());
        execute(&self.postgres.as_ref().map_or(sqlite, Postgres::url), statements);
    }

    #[track_caller]
    pub fn ban(&self, user: &str, scope: &str) {
        assert_eq!(self.root.ban(json!({ "user": user, "scope": scope })), 201);
    }

    /// A request for alice's journal.
    pub fn visit(&self, address: &str) -> Request {
        self.get("/~alice").ip(address)
    }

    /// A comment in alice's journal.
    pub fn comment(&self, address: &str) -> Request {
        self.post("/~alice/comments").ip(address)
    }

    pub fn form(&self, target: &str, body: &str) -> Request {
        self.request("POST", target).header("Content-Type", FORM).body(body)
    }

    /// The posts of a journal of `diary`, oldest first.
    pub fn posts(&self, journal: &str) -> Vec<Value> {
        let page = self.root.get(&format!("/v1/posts?scope=diary/{journal}&limit=1000"));
        page["items"].as_array().unwrap().iter().rev().cloned().collect()
    }

    /// The name or label on each of them.
    pub fn posters(&self, journal: &str) -> Vec<String> {
        let poster =
            |post: &Value| post["user"].as_str().or(post["visitor"].as_str()).unwrap().into();
        self.posts(journal).iter().map(poster).collect()
    }

    /// Sends a request, and waits for it among the journal's posts.
    #[track_caller]
    pub fn publish(&self, journal: &str, request: Request) -> Value {
        let before = self.posts(journal);
        let response = request.send();
        assert!(response.status < 400, "{response:?}");
        let what = format!("a note of {:.200}", String::from_utf8_lossy(&request.bytes()));
        wait_for(&what, || self.posts(journal).into_iter().find(|post| !before.contains(post)))
    }

    /// Bans troll, who then makes a request from [`HIS`] address.
    #[track_caller]
    pub fn autoblock_troll(&self, scope: &str) {
        self.ban("troll", scope);
        assert_eq!(self.visit(HIS).user("troll").status(), 503);
        self.wait_autoblock(HIS);
    }

    /// Waits until an address is listed, and its gate has had the time to act on it.
    #[track_caller]
    pub fn wait_autoblock(&self, address: &str) -> Value {
        let target = format!("/v1/autoblocks?ip={address}");
        let listed = wait_for(&target, || self.root.get(&target)["items"].get(0).cloned());
        self.settle();
        listed
    }

    /// The scope, user and address of each autoblock, sorted, when all so far has been noted.
    pub fn autoblocks(&self) -> Vec<String> {
        self.settle();
        let mut all = rows(&self.root.get("/v1/autoblocks"), &["scope", "user", "ip"]);
        all.retain(|row| !row.starts_with("other/witness"));
        all.sort();
        all
    }

    /// Makes one note of each kind and waits for both, so that any earlier note has been made.
    pub fn settle(&self) {
        static COUNT: AtomicU16 = AtomicU16::new(1);
        let count = COUNT.fetch_add(1, Relaxed);
        let (address, path) =
            (format!("2001:db8:ffff:{count:x}::1"), format!("/posts/9/{count}/comments"));
        assert_eq!(self.post(&path).host("other.example").status(), 200);
        let visit = self.get("/~witness").host("other.example").ip(&address);
        assert_eq!(visit.clone().user("pest").status(), 503);
        wait_until("the witness's autoblock", || visit.status() == 503);
        for (list, field, value) in [
            ("/v1/posts?scope=other/witness", "path", path),
            (&format!("/v1/autoblocks?ip={address}"), "user", "pest".into()),
        ] {
            wait_until(list, || rows(&self.root.get(list), &[field]).contains(&value));
        }
    }
}

#[track_caller]
fn changed(config: String, changes: &[(&str, &str)]) -> String {
    changes.iter().fold(config, |config, (from, to)| {
        assert_has(&config, from);
        config.replacen(from, to, 1)
    })
}

fn files(config: &str) -> Folder {
    Folder::new()
        .with("quietgate.toml", config)
        .with("diary.toml", "#")
        .with("journals/nobody.toml", "#")
        .with("other/witness.toml", "users = ['pest']")
}
