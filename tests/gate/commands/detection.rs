//! `init --cookie --user`.

use serde_json::{Value, json};

use super::cookies::signed;
use crate::support::*;

pub fn vector(id: &str) -> Value {
    let vectors: Vec<Value> =
        serde_json::from_str(include_str!("../../fixtures/cookies.json")).unwrap();
    vectors.into_iter().find(|vector| vector["id"] == id).expect(id)
}

pub fn cookies_of(vector: &Value) -> &str {
    vector["cookie_header"].as_str().unwrap()
}

fn init(folder: &Folder, upstream: &Upstream, cookie: &str, user: &str) -> std::process::Command {
    let url = upstream.url();
    let mut command = folder.command(&["init", "--listen", "127.0.0.1:0", "--upstream", &url]);
    command.args(["--cookie", cookie, "--user", user]).env_clear();
    command
}

/// Whether it succeeded, and all that it printed.
fn outcome(command: &mut std::process::Command) -> (bool, String) {
    let output = command.output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn session_in(folder: &Folder) -> Value {
    let config: Value = toml::from_str(&folder.read("quietgate.toml")).unwrap();
    let mut session = config["sites"]["main"]["session"].clone();
    assert!(session.as_object_mut().unwrap().remove("mark_cookie").is_some());
    session
}

/// Its only route is `path`, which returns `body` to a request with all the cookies of `login`.
fn application(path: &'static str, login: &'static [&str], body: Value) -> Upstream {
    Upstream::with(move |received| {
        let sent: Vec<_> = received.header("cookie").unwrap_or_default().split("; ").collect();
        Some(match received.target.as_str() {
            "/" => return None,
            target if target != path => raw_response(404, "", ""),
            _ if login.iter().all(|cookie| sent.contains(cookie)) => {
                raw_response(200, "", &body.to_string())
            }
            _ => raw_response(200, "", "{}"),
        })
    })
}

#[test]
fn with_its_secret_a_session_is_confirmed_and_a_ban_then_holds() {
    let upstream = Upstream::start();
    for (id, kind, secrets) in [
        ("jwt-hs256-ascii", "jwt", &[("JWT_SECRET", "/secret")][..]),
        ("cookie-session-ascii", "express", &[("SESSION_KEY", "/keys/0")]),
        ("rails-sha1-ascii", "rails", &[("SECRET_KEY_BASE", "/secret_key_base")]),
        ("discourse-mixed-case", "rails", &[("DISCOURSE_SECRET_KEY_BASE", "/secret_key_base")]),
        (
            "plug-signed-ascii",
            "phoenix",
            &[("SECRET_KEY_BASE", "/secret_key_base"), ("SIGNING_SALT", "/signing_salt")],
        ),
    ] {
        let (vector, folder) = (vector(id), Folder::new());
        let (cookie, user) = (cookies_of(&vector), vector["expect_user"].as_str().unwrap());
        let secret = |at| vector["params"].pointer(at).unwrap().as_str().unwrap();
        let secrets: Vec<_> = secrets.iter().map(|&(name, at)| (name, secret(at))).collect();
        let header = format!("theme=dark; user={user}; {cookie}");
        let (_, told) = outcome(init(&folder, &upstream, &header, user).envs(secrets.clone()));
        assert_has(&told, &format!("the gate read `{user}` (verified)"));
        assert_eq!(session_in(&folder)["kind"], kind);
        assert!(!(told + &folder.read("quietgate.toml")).contains(secrets[0].1));
        assert!(upstream.received().is_empty());

        folder.run(&format!("ban --user {user}")).ok();
        let mut run = folder.command(&["run"]);
        run.envs(secrets);
        assert_eq!(folder.start_as(run).get("/").cookie(cookie).status(), 503, "{id}");
    }
}

#[test]
fn an_encrypted_token_is_read_whole_or_split() {
    let made: Value = serde_json::from_str(include_str!("../../fixtures/authjs.json")).unwrap();
    let whole = made["cookies"]["authjs-alice"].as_str().unwrap();
    let (name, value) = whole.split_once('=').unwrap();
    let split = format!("{name}.0={}; {name}.1={}", &value[..99], &value[99..]);
    for header in [whole, &split] {
        let folder = Folder::new();
        let mut init = init(&folder, &Upstream::down(), header, "alice@mail.example");
        assert_has(&outcome(init.env("NEXTAUTH_SECRET", "test-secret")).1, "(verified)");
        let secret = json!({ "env": "NEXTAUTH_SECRET" });
        assert_eq!(
            session_in(&folder),
            json!({ "kind": "authjs", "field": "email", "secret": secret })
        );
    }
}

#[test]
fn without_its_secret_a_session_is_written_as_unconfirmed_and_the_secret_is_named() {
    let upstream = Upstream::start();
    for (id, kind, field, needed) in [
        ("flask-ascii", "flask", json!("username"), "variable SECRET_KEY"),
        ("django-signed-ascii", "django", json!("username"), "variable SECRET_KEY"),
        ("jwt-hs256-ascii", "jwt", json!("sub"), "variable JWT_SECRET"),
        ("jwt-rs256-ascii", "jwt", json!("sub"), "public key in public.pem"),
        ("cookie-session-ascii", "express", json!("username"), "variable SESSION_SECRET"),
        ("plug-signed-ascii", "phoenix", json!("username"), "variable SIGNING_SALT"),
        ("rails-sha1-ascii", "rails", Value::Null, "variable SECRET_KEY_BASE"),
    ] {
        let (vector, folder) = (vector(id), Folder::new());
        let (done, told) = outcome(&mut init(&folder, &upstream, cookies_of(&vector), "alice"));
        assert!(done, "{told}");
        assert_has(&told, "not confirmed");
        assert_has(&told, needed);
        let session = session_in(&folder);
        assert_eq!(
            [&session["kind"], &session["cookie"], &session["field"]],
            [&kind.into(), &vector["cookie_name"], &field]
        );
    }
}

#[test]
fn a_wrong_secret_or_an_old_session_confirms_nothing() {
    let (upstream, vector) = (Upstream::down(), vector("flask-ascii"));
    let right = vector["params"]["secret_key"].as_str().unwrap();
    for (secret, cause) in [("wrong", "check `secret`"), (right, "check `max_age`")] {
        let folder = Folder::new();
        let mut init = init(&folder, &upstream, cookies_of(&vector), "alice");
        let (_, told) = outcome(init.env("SECRET_KEY", secret));
        assert_has(&told, "not confirmed");
        assert_has(&told, cause);
    }
}

#[test]
fn a_login_name_is_taken_before_a_display_name() {
    let upstream = Upstream::down();
    for (claims, field, cautions) in [
        (json!({ "name": "Alice", "user": { "login": "alice" } }), "/user/login", false),
        (json!({ "name": "alice", "sub": "7" }), "name", true),
    ] {
        let (folder, cookie) = (Folder::new(), format!("t={}", signed(claims)));
        let (_, told) = outcome(&mut init(&folder, &upstream, &cookie, "alice"));
        assert_eq!(session_in(&folder)["field"], field);
        assert_eq!(told.contains("can change or share"), cautions, "{told}");
    }
}

#[test]
fn a_known_route_is_found_with_the_cookies_that_it_needs() {
    for (path, login, body, cookie, field) in [
        ("/whoami", &["sid=1"][..], json!({ "email": "alice" }), json!("sid"), "email"),
        (
            "/api/me",
            &["a=1", "b=1"],
            json!({ "data": { "username": "alice" } }),
            json!(["a", "b"]),
            "/data/username",
        ),
        ("/me", &["t.0=1", "t.1=1"], json!({ "login": "alice" }), json!("t"), "login"),
    ] {
        let (upstream, folder) = (application(path, login, body), Folder::new());
        let header = format!("theme=dark; user=alice; {}", login.join("; "));
        let (_, told) = outcome(init(&folder, &upstream, &header, "alice").arg("--json"));
        let session = json!({ "kind": "whoami", "path": path, "cookie": cookie, "field": field });
        let told: Value = serde_json::from_str(&told).expect(&told);
        assert_eq!([&session_in(&folder), &told["session"]], [&session; 2]);
        assert_eq!(told["verified"], true);
        let asked = upstream.received();
        assert!(asked.len() < 60 && asked.iter().all(|request| request.method == "GET"));

        folder.run("ban --user alice").ok();
        let gate = folder.start();
        assert_eq!(gate.get("/").cookie(&login.join("; ")).status(), 503);
        assert_eq!(gate.get("/").cookie("user=alice").status(), 200);
    }
}

#[test]
fn mediawiki_is_asked_and_its_name_cookie_is_never_believed() {
    let header = "wiki_session=1; wikiUserID=42; wikiUserName=Alice";
    let path = "/w/api.php?action=query&meta=userinfo&format=json";
    let body = json!({ "query": { "userinfo": { "id": 42, "name": "Alice" } } });
    let (upstream, folder) = (application(path, &["wiki_session=1"], body), Folder::new());
    assert_has(&outcome(&mut init(&folder, &upstream, header, "alice")).1, "--app mediawiki");
    folder.run("ban --user Alice").ok();
    assert_eq!(folder.start().get("/").cookie("wiki_session=1").status(), 503);

    for header in [header, "wikiUserName=Alice"] {
        let folder = Folder::new();
        let (done, told) = outcome(&mut init(&folder, &Upstream::down(), header, "Alice"));
        assert!(!done && !folder.path("quietgate.toml").exists(), "{told}");
        assert_has(&told, "`wikiUserName` holds the name, but");
        assert_has(&told, "check --upstream");
    }
}

#[test]
fn a_recipes_route_brings_the_login_cookies_that_this_browser_lacks() {
    let login = &["wordpress_logged_in_1=a"];
    let upstream = application("/w/?quietgate=whoami", login, json!({ "user": "alice" }));
    let folder = Folder::new();
    assert_has(&outcome(&mut init(&folder, &upstream, login[0], "alice")).1, "(verified)");
    let session = session_in(&folder);
    assert_has(&session["cookie"].to_string(), "wordpress_*");
    assert_eq!(session["login_paths"][0]["path"], "/w/wp-login.php");
}

#[test]
fn a_claim_is_the_last_resort_and_is_called_one() {
    let (upstream, wordpress) = (Upstream::start(), vector("wordpress-ascii"));
    for (header, session) in [
        (cookies_of(&wordpress), json!({ "kind": "wordpress" })),
        ("csrftoken=1; who=alice", json!({ "kind": "plain", "cookie": "who" })),
    ] {
        let folder = Folder::new();
        assert_has(&outcome(&mut init(&folder, &upstream, header, "alice")).1, "(a claim)");
        assert_eq!(session_in(&folder), session);
    }
}

#[test]
fn a_login_that_needs_a_route_says_so_and_writes_nothing() {
    let id_only = format!("t={}", signed(json!({ "user_id": 7 })));
    let same_for_all = application("/whoami", &[], json!({ "username": "alice" }));
    for (upstream, header, advice) in [
        (&Upstream::start(), "PHPSESSID=hunter2; user=alice", "have GET /whoami return"),
        (&Upstream::start(), "sessionid=hunter2", "init --app django"),
        (&Upstream::start(), &id_only, "it has [`user_id`]"),
        (&same_for_all, "sid=hunter2", "a visitor with no cookie"),
    ] {
        let folder = Folder::new();
        let (done, told) = outcome(&mut init(&folder, upstream, header, "alice"));
        assert!(
            !done && !told.contains("hunter2") && !folder.path("blocklist.toml").exists(),
            "{told}"
        );
        assert_has(&told, advice);
    }
    for line in ["--cookie a=1", "--user alice", "--app flask --upstream a:1 --cookie a=1 --user b"]
    {
        assert_eq!(Folder::new().run(&format!("init {line}")).code, 2, "{line}");
    }
}
