//! `check --cookie`.

use jsonwebtoken::EncodingKey;
use serde_json::{Value, json};

use super::detection::{cookies_of, vector};
use crate::support::*;

const WHOAMI: &str = "[sites.diary.session]\nkind = 'whoami'\npath = '/me'\nfield = '/user/name'\n";

pub fn signed(claims: Value) -> String {
    let key = EncodingKey::from_secret(b"test-secret");
    jsonwebtoken::encode(&Default::default(), &claims, &key).unwrap()
}

/// Its `/me` knows the session `sid=hunter2`.
fn application() -> Upstream {
    Upstream::with(|received| {
        let name = (received.cookie("sid") == Some("hunter2")).then_some("alice");
        let body = json!({ "user": { "name": name }, "csrf": "hunter3", "status": "ok" });
        match received.target.as_str() {
            "/me" => Some(raw_response(200, "", &body.to_string())),
            "/moved" => Some(raw_response(301, "Location: /me\r\n", "")),
            "/page" => None,
            _ => Some(raw_response(404, "", "")),
        }
    })
}

#[test]
fn check_lists_cookies_and_fields_and_no_value_but_the_name() {
    let upstream = Upstream::down();
    let folder = diary(&upstream, "", JWT);
    let token = signed(json!({ "sub": "alice", "keys": { "api": "hunter2" } }));
    let header = format!("Cookie: theme=hunter3; token={token}; hunter4==");
    let told = folder.run_with("check --cookie", &[&header]).ok().out;
    for line in ["theme\n", "token (session)", "/keys/api (text)", "alice (verified)"] {
        assert_has(&told, line);
    }
    let ran = folder.run_with("check --json --cookie", &[&header]).ok();
    let login = &ran.json()["logins"][0];
    assert_eq!(login["user"], "alice");
    assert_eq!(login["cookies"][1], json!({ "name": "token", "role": "session" }));
    for text in [told, ran.out] {
        assert!(!text.contains("hunter") && !text.contains(&token[40..60]), "{text}");
    }
}

#[test]
fn check_names_why_a_cookie_yields_no_user() {
    let upstream = Upstream::down();
    let token = signed(json!({ "sub": "alice", "username": "alice" }));
    let (first, second) = token.split_at(50);
    let ended = signed(json!({ "sub": "alice", "exp": 1 }));
    let whole = format!("token={token}");
    for (table, header, cause) in [
        (JWT.into(), format!("jwt={token}"), "no such cookie; `jwt` looks like a session"),
        (JWT.into(), "tokn=1; a=2".into(), "did you mean `tokn`?"),
        (
            format!("{JWT}field = 'user_name'"),
            whole.clone(),
            "nothing there; did you mean `username`?",
        ),
        (
            JWT.replace("jwt", "flask"),
            format!("token.0={first}; token.1={second}"),
            "split into .0 and .1",
        ),
        (JWT.replace("test-secret", "other"), whole.clone(), "check `secret`"),
        (JWT.replace("jwt", "django"), whole.clone(), "has the form of kind = \"jwt\""),
        (JWT.into(), format!("token={ended}"), "has expired"),
        (String::new(), whole.clone(), "session] table"),
        (JWT.into(), token.clone(), "no cookie with a name"),
        (JWT.into(), format!("{whole}\nAccept: */*"), "not one line"),
    ] {
        let ran = diary(&upstream, "", &table).run_with("check --cookie", &[&header]);
        assert!(!format!("{ran:?}").contains(second), "{ran:?}");
        ran.refused(cause);
    }
}

#[test]
fn check_says_which_cookie_a_route_needs() {
    let upstream = application();
    let told =
        diary(&upstream, "", WHOAMI).run_with("check --cookie", &["a=1; sid=hunter2"]).ok().out;
    for line in ["cookie  a\n", "sid (session)", "csrf (text)", "alice (verified)"] {
        assert_has(&told, line);
    }
    assert!(!told.contains("hunter"), "{told}");
}

#[test]
fn check_names_why_a_route_yields_no_user() {
    let (upstream, login) = (application(), "a=1; sid=hunter2; remember_token=1");
    for (table, header, cause) in [
        (WHOAMI.replace("/me", "/whoami"), login, "`/whoami` returned 404"),
        (WHOAMI.replace("/me", "/moved"), login, "a redirect counts as nobody"),
        (WHOAMI.replace("/me", "/page"), login, "with no JSON"),
        (WHOAMI.replace("/user/name", "name"), login, "did you mean `/user/name`?"),
        (WHOAMI.replace("/user/name", "status"), login, "a visitor with no cookie"),
        (WHOAMI.into(), "sid=old", "log in and copy the header again"),
        (format!("{WHOAMI}cookie = 'session'"), login, "no such cookie"),
        (format!("{WHOAMI}cookie = 'a'"), login, "could delete those and pass"),
    ] {
        let ran = diary(&upstream, "", &table).run_with("check --json --cookie", &[header]);
        assert_eq!(
            (&ran.json()["ok"], &ran.json()["logins"][0]["user"]),
            (&false.into(), &Value::Null)
        );
        ran.refused(cause);
    }
    diary(&Upstream::down(), "", WHOAMI).run("check --cookie sid=1").refused("check `upstream`");
}

#[test]
fn a_host_keeps_the_login_from_other_sites() {
    let (upstream, other) = (application(), application());
    let second = format!("[sites.b]\nhosts = 'b.example'\nupstream = '{}'\n", other.url());
    let folder = diary(&upstream, &(second + &WHOAMI.replace("diary", "b")), WHOAMI);
    folder.run("check --cookie sid=hunter2 -H Host:my.diary.example -H User-Agent:Mine").ok();
    let asked = upstream.last();
    assert_eq!(
        [asked.header("host"), asked.header("user-agent")],
        [Some("my.diary.example"), Some("Mine")]
    );
    assert!(other.received().is_empty());
}

#[test]
fn check_fetches_the_keys_that_a_token_needs() {
    let vector = vector("jwt-rs256-ascii");
    let keys = json!({ "keys": [vector["params"]["public_jwk"]] }).to_string();
    let upstream = Upstream::with(move |_| Some(raw_response(200, "", &keys)));
    let table = JWT.replace("secret = 'test-secret'", &format!("jwks = '{}/keys'", upstream.url()));
    let ran = diary(&upstream, "", &table).run_with("check --cookie", &[cookies_of(&vector)]);
    assert_has(&ran.ok().out, "alice (verified)");
}
