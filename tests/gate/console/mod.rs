//! The console, over plain HTTP requests.

mod autoblocks;
mod posts;

use crate::support::*;

const HOST: &str = "my.diary.example";

fn start(upstream: &Upstream) -> Gate {
    let console = format!("accounts = true\nconsole = '/_blocklist'\nconsole_host = '{HOST}'");
    diary(upstream, ADMIN, &format!("moderators = ['sam']\n{JWT}{console}")).start()
}

/// With autoblock and recent posts.
fn folder_with_posts(upstream: &Upstream, top: &str) -> Folder {
    let console = format!("accounts = true\nconsole = '/_blocklist'\nconsole_host = '{HOST}'");
    let site = format!("moderators = ['sam']\nautoblock = '24h'\n{JWT}{console}");
    let folder = diary(upstream, &format!("{ADMIN}{top}"), &site);
    let config = folder.read("quietgate.toml") + "recent_posts = '7d'\nposts = ['/*comments*']\n";
    folder.with("quietgate.toml", config)
}

/// Comments on alice's journal, and waits until that is her newest post. Returns the poster as she sees him.
fn comment(gate: &Gate, user: Option<&str>, address: &str) -> String {
    let posts = || Person(gate, "alice").get("/posts").body;
    let (before, request) = (posts().matches("<time").count(), gate.post("/~alice/comments"));
    assert_eq!(user.into_iter().fold(request.ip(address), Request::user).status(), 200);
    let page = wait_for("the post", || {
        Some(posts()).filter(|page| page.matches("<time").count() > before)
    });
    let (_, newest) = page.split_once("<strong><bdi>").unwrap();
    newest.split_once('<').unwrap().0.into()
}

fn encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

fn field(page: &str, name: &str) -> String {
    let (_, rest) = page.split_once(&format!("name=\"{name}\" value=\"")).unwrap();
    rest[..rest.find('"').unwrap()].into()
}

fn form(request: Request, fields: &[(&str, &str)]) -> Request {
    let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    request.header("Content-Type", "application/x-www-form-urlencoded").body(body)
}

struct Person<'g>(&'g Gate, &'static str);

impl Person<'_> {
    fn request(&self, method: &str, rest: &str) -> Request {
        self.0.request(method, &format!("/_blocklist{rest}")).host(HOST).user(self.1)
    }

    fn get(&self, rest: &str) -> Response {
        self.request("GET", rest).send()
    }

    fn posting(&self, rest: &str, fields: &[(&str, &str)]) -> Request {
        let csrf = field(&self.get("").body, "csrf");
        form(self.request("POST", rest), &[fields, &[("csrf", &csrf)]].concat())
    }

    fn post(&self, fields: &[(&str, &str)]) -> Response {
        self.posting("", fields).header("Origin", &format!("http://{HOST}")).send()
    }
}

#[test]
fn to_anyone_without_a_verified_session_and_a_role_it_is_the_upstreams_path() {
    let upstream = Upstream::start();
    let gate = start(&upstream);
    gate.run("ban --user muted --scope diary --posting-only").ok();
    let path = || gate.get("/_blocklist");
    let on_host = [path(), path().cookie("token=forged"), path().user("www"), path().user("muted")]
        .map(|r| r.host(HOST));
    for request in on_host
        .into_iter()
        .chain([path().user("alice"), path().user("alice").host("bob.diary.example")])
    {
        assert_eq!(request.send().body, "hello");
    }
    assert_eq!(Person(&gate, "alice").get("s").body, "hello");
    let page = Person(&gate, "alice").get("/");
    assert_has(&page.body, "Bans on your journal");
    assert_has(page.header("content-security-policy").unwrap(), "default-src 'none'");
    assert_eq!(
        [page.header("x-frame-options"), page.header("cache-control")],
        [Some("DENY"), Some("no-store")]
    );
}

#[test]
fn no_journal_is_served_on_its_host() {
    let upstream = Upstream::start();
    let gate = start(&upstream);
    for target in ["/~bob", "//users/%62ob/", "/?journal=bob"] {
        assert_eq!(gate.get(target).host(HOST).status(), 404, "{target}");
    }
    assert!(upstream.received().is_empty());
    assert_has(
        gate.get("/").host(HOST).send().header("content-security-policy").unwrap(),
        "script-src 'none'",
    );
    gate.run("ban --user alice --scope diary/my --as my").refused("there is no scope");
}

#[test]
fn an_owner_can_neither_see_nor_change_another_scope() {
    let upstream = Upstream::start();
    let gate = start(&upstream);
    gate.run("ban --user troll --reason secret").ok();
    gate.run("ban --user troll --scope diary/bob --as bob --reason secret").ok();
    let lifted = gate.run("unban --user troll --scope diary/bob --as bob --json").json()["log_id"]
        .to_string();
    let alice = Person(&gate, "alice");
    for scope in ["global", "diary", "diary/bob"] {
        for page in ["", "/why", "/history", "/export.csv"] {
            assert_eq!(alice.get(&format!("{page}?scope={scope}&q=troll")).status, 403);
        }
        for action in ["ban", "unban", "edit"] {
            let fields = [("action", action), ("who", "x"), ("user", "troll")];
            assert_eq!(alice.posting(&format!("?scope={scope}"), &fields).status(), 403);
        }
    }
    assert_eq!(alice.post(&[("action", "undo"), ("entry", &lifted)]).status, 404);
    for page in ["?q=troll", "/why?q=troll", "/history", "/export.csv"] {
        assert!(!alice.get(page).body.contains("secret"), "{page}");
    }
    assert_eq!(gate.run("log --json").json().as_array().unwrap().len(), 3);
    assert_has(&Person(&gate, "sam").get("/history?scope=diary/bob").body, "secret");
}

#[test]
fn a_post_from_any_other_origin_or_without_the_token_is_refused() {
    let upstream = Upstream::start();
    let gate = start(&upstream);
    let (alice, ban) = (Person(&gate, "alice"), [("action", "ban"), ("who", "carol")]);
    for (name, value) in [
        ("Origin", "http://bob.diary.example"),
        ("Origin", "http://my.diary.example:81"),
        ("Origin", "null"),
        ("Sec-Fetch-Site", "same-site"),
        ("Sec-Fetch-Site", "cross-site"),
    ] {
        assert_eq!(alice.posting("", &ban).header(name, value).status(), 403, "{value}");
    }
    for csrf in ["", &field(&Person(&gate, "bob").get("").body, "csrf")] {
        assert_eq!(
            form(alice.request("POST", ""), &[ban[0], ban[1], ("csrf", csrf)]).status(),
            403
        );
    }
    alice.get("?action=ban&who=carol");
    assert_eq!(gate.get("/~alice").user("carol").status(), 200);
}

#[test]
fn names_and_reasons_stay_text() {
    let upstream = Upstream::start();
    let gate = start(&upstream);
    gate.edit(
        "journals/alice.toml",
        "ips = ['<script>']\n[[ban]]\nuser = 'b'\nreason = '<script>'",
    );
    let alice = Person(&gate, "alice");
    alice.post(&[("action", "ban"), ("who", "a"), ("reason", "=1+1")]);
    let banned = alice.post(&[
        ("action", "ban"),
        ("who", "x\"><script>"),
        ("reason", "</textarea><script>\nnext"),
    ]);
    let pages =
        ["?q=%3Cscript%3E", "/why?q=x%22%3E%3Cscript%3E", "/history", "?scope=%3Cscript%3E"]
            .map(|page| alice.get(page));
    for page in pages.iter().chain([&banned]) {
        assert!(
            page.body.contains("&#60;script&#62;") && !page.body.contains("<script"),
            "{}",
            page.body
        );
    }
    assert_has(&banned.body, "Line 1: ");
    let csv = alice.get("/export.csv").body;
    let records = csv::Reader::from_reader(csv.as_bytes()).into_records();
    let reasons: Vec<_> = records.map(|record| record.unwrap()[3].to_owned()).collect();
    assert_eq!(reasons, ["'=1+1", "</textarea><script>\nnext", "<script>"]);
}

#[test]
fn a_pasted_list_asks_about_its_ranges_and_keeps_its_typos() {
    let upstream = Upstream::start();
    let gate = start(&upstream);
    let alice = Person(&gate, "alice");
    let list = "@troll, Mary Jane #1\r\n192.0.2.1 192.0.2.2 # spam\n198.51.100.0/24\n192.0.2.300\ndiary.example/~pest\n0.0.0.0/0";
    let asked = alice.post(&[("action", "ban"), ("who", list)]).body;
    assert_has(&asked, "covers 256 addresses");
    assert_has(&asked, "covers 4,294,967,296 addresses");
    assert_eq!(gate.get("/~alice").user("troll").status(), 200);
    let done = alice
        .post(&[("action", "ban"), ("who", list), ("confirmed", "yes"), ("length", "7d")])
        .body;
    assert_has(&done, ">192.0.2.300\n0.0.0.0/0</textarea>");
    let bans = rows(&gate.run("bans --json").json(), &["subject"]);
    assert_eq!(
        bans,
        ["troll", "Mary Jane #1", "192.0.2.1", "192.0.2.2", "198.51.100.0/24", "pest"]
    );
    assert_eq!(gate.get("/~alice").ip("198.51.100.9").status(), 503);
    assert_has(&alice.get("/why?q=198.51.100.9").body, "198.51.100.0/24");
    wait_until("the chart", || alice.get("").body.contains("1 request blocked"));
    let found = alice.get("?q=mary").body;
    assert!(found.contains("Unban Mary Jane") && !found.contains("Unban troll"));
}

#[test]
fn an_edit_keeps_the_end_and_an_undo_brings_the_ban_back_whole() {
    let upstream = Upstream::start();
    let gate = start(&upstream);
    let alice = Person(&gate, "alice");
    alice.post(&[("action", "ban"), ("who", "troll"), ("length", "1d")]);
    alice.post(&[
        ("action", "edit"),
        ("user", "troll"),
        ("reason", "Calmer"),
        ("posting_only", "on"),
    ]);
    let terms = || {
        ["until", "reason", "posting_only"].map(|key| gate.run("bans --json").json()[0][key].take())
    };
    let before = terms();
    assert!(before[0].is_string() && before[1] == "Calmer" && before[2] == true);
    let lifted = alice.post(&[("action", "unban"), ("user", "troll")]);
    assert_eq!(gate.post("/~alice").user("troll").status(), 200);
    alice.post(&[("action", "undo"), ("entry", &field(&lifted.body, "entry"))]);
    assert_eq!(terms(), before);
}

#[test]
fn on_the_admin_listener_a_token_is_the_login() {
    let upstream = Upstream::start();
    let (gate, mut browser) = (start(&upstream), Browser::default());
    let post = |path, fields: &[(&str, &str)]| {
        form(Request::new(gate.admin_address(), "POST", path), fields)
    };
    assert_has(&browser.send(gate.admin("/console")).body, "Your token");
    assert_eq!(post("/console/login", &[("token", "wrong")]).status(), 401);
    assert_eq!(post("/console/login", &[("token", &gate.api("site --app").token)]).status(), 403);
    assert_eq!(
        browser.send(post("/console/login", &[("token", &gate.api("gina").token)])).status,
        303
    );
    let csrf = field(&browser.send(gate.admin("/console")).body, "csrf");
    browser.send(post("/console", &[("action", "ban"), ("who", "troll"), ("csrf", &csrf)]));
    assert_eq!(gate.get("/").user("troll").status(), 503);
    gate.run("token revoke gina").ok();
    assert_eq!(browser.send(gate.admin("/console/history")).status, 401);
}

#[test]
fn whoever_registers_a_tools_name_gets_none_of_its_powers() {
    let upstream = Upstream::start();
    let gate = start(&upstream);
    gate.edit(
        "quietgate.toml",
        gate.read("quietgate.toml").replace("[staff]", "[staff]\ntools = 'fail2ban'"),
    );
    gate.run("ban --ip 192.0.2.1 --as fail2ban").ok();
    assert_eq!(Person(&gate, "fail2ban").get("?scope=global").status, 403);
    assert_eq!(gate.get("/").user("fail2ban").ip("192.0.2.1").status(), 503);
}

#[test]
fn a_backup_logs_nobody_in() {
    use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
    use chacha20poly1305::aead::{Aead, Payload};
    use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
    use ring::{digest, hmac};

    let upstream = Upstream::start();
    let gate = start(&upstream);
    let token = gate.api("root").token;
    // What a backup holds.
    let key: [u8; 32] = std::fs::read(gate.path("state/mark-v1.key")).unwrap().try_into().unwrap();
    let digest = digest::digest(&digest::SHA256, token.as_bytes());
    let digest: String = digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();

    let sign = |key: &[u8], text: &str| {
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes())
    };
    let tag = sign(sign(&key, "console").as_ref(), &format!("9999999999 login {digest}"));
    let seal = |secret: &str| {
        let plain = format!("9999999999 {secret}");
        let plain = Payload { msg: plain.as_bytes(), aad: b"console login" };
        let sealed = XChaCha20Poly1305::new(&key.into()).encrypt(&[0; 24].into(), plain).unwrap();
        BASE64.encode([&[0; 24], &sealed[..]].concat())
    };
    let logs_in = |value: String| {
        let page = gate.admin("/console").cookie(&format!("quietgate_console={value}")).send();
        page.body.contains("Logged in as")
    };
    assert!(!logs_in(format!("{digest}.9999999999.{}", BASE64.encode(tag))));
    assert!(!logs_in(seal(&digest)));
    assert!(logs_in(seal(&token)), "the forgery lacked only the token");
    assert_eq!(Api { token: digest, ..gate.api("gina") }.request("GET", "/v1/bans").status(), 401);
}

#[test]
fn a_journals_ban_does_not_hold_against_the_sites_moderator_and_she_is_told() {
    let upstream = Upstream::start();
    let gate = start(&upstream);
    let alice = Person(&gate, "alice");
    gate.edit("journals/alice.toml", "ips = ['192.0.2.1']\nusers = ['sam']");
    assert_eq!(gate.get("/~alice").user("sam").ip("192.0.2.1").status(), 200);
    assert_has(&gate.run("check").ok().out, "alice.toml:2: the ban does not hold against `sam`");
    assert_eq!(alice.get("").body.matches("does not hold against “sam”").count(), 1);

    let api = gate.api("alice");
    assert_eq!(api.ban(serde_json::json!({ "user": "sam", "scope": "diary/alice" })), 403);
    assert_eq!(alice.post(&[("action", "ban"), ("who", "sam")]).status, 403);
    gate.save("names", "sam");
    gate.run("import names --scope diary/alice --as alice").refused("moderates this site");

    // Somebody whom she has banned becomes a moderator.
    gate.run("ban --user tom --scope diary/alice --as alice").ok();
    gate.edit("quietgate.toml", gate.read("quietgate.toml").replace("['sam']", "['sam', 'tom']"));
    assert_eq!(gate.get("/~alice").user("tom").status(), 200);
    assert_has(&alice.get("").body, "does not hold against “tom”");
    assert_has(&rows(&api.get("/v1/bans"), &["warning"])[0], "does not hold");
    assert_has(&gate.run("bans --as alice").out, "does not hold");

    gate.run("ban --user sam --scope diary --posting-only").ok();
    assert_eq!(gate.get("/~alice").user("sam").status(), 503);
    gate.run("ban --user sam --scope diary/alice --as alice").ok();
    assert!(!gate.run("unban --user sam --scope diary").ok().out.contains("still blocked"));

    // A look-alike can be banned, and she is not told that the moderator is.
    let page = alice.post(&[("action", "ban"), ("who", "Gina")]).body;
    assert!(
        !page.contains("no longer") && page.matches("does not hold against “gina”").count() == 1,
        "{page}"
    );
}
