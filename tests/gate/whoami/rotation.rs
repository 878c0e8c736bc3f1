//! Logins whose cookies work only once.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::*;

/// Each look-up ends alice's session and starts the next, and so does each request for `/photo`.
fn one_use_sessions() -> Upstream {
    let current = Mutex::new(0);
    Upstream::with(move |received| {
        let mut current = current.lock().unwrap();
        let is_alice = received.cookie("sid") == Some(&*current.to_string());
        let mut next = || {
            *current += 1;
            format!("Set-Cookie: sid={current}\r\n")
        };
        match received.target.as_str() {
            _ if !is_alice => named("", ""),
            "/me" => named("alice", &next()),
            "/photo" => Some(raw_response(200, &format!("{PUBLIC}{}", next()), "alice")),
            "/shared" => Some(raw_response(200, PUBLIC, "alice")),
            _ => Some(raw_response(200, "", "alice")),
        }
    })
}

#[test]
fn a_cacheable_response_that_rolls_the_session_stays_as_the_application_sent_it() {
    let upstream = one_use_sessions();
    let (gate, mut browser) = (start(&upstream, ""), browser("sid", "0"));
    for _ in 0..3 {
        let photo = browser.send(gate.get("/photo"));
        assert_eq!(photo.header("cache-control"), Some("public, max-age=600"));
        assert_eq!((photo.body.as_str(), photo.set_cookies().count()), ("alice", 1));
    }
    assert_eq!(browser.send(gate.get("/")).body, "alice");
}

#[test]
fn a_login_outlasts_any_number_of_responses_that_cannot_carry_it() {
    let upstream = one_use_sessions();
    let (gate, mut browser) = (start(&upstream, ""), browser("sid", "0"));
    gate.edit("journals/bob.toml", "users = ['alice']");
    (0..40).for_each(|_| assert_eq!(gate.post("/~bob").cookie("sid=0").status(), 503));
    assert_eq!(browser.send(gate.get("/")).body, "alice");
    assert_ne!(browser.0["sid"], "0");
}

#[test]
fn a_login_that_is_held_outlasts_a_changed_configuration() {
    let upstream = one_use_sessions();
    let (gate, mut browser) = (start(&upstream, ""), browser("sid", "0"));
    browser.send(gate.get("/shared"));
    gate.edit("quietgate.toml", gate.read("quietgate.toml").replace("'name'", "'/name'"));
    assert_eq!(browser.send(gate.get("/")).body, "alice");
}

#[test]
fn a_held_login_is_sent_though_every_response_tells_a_cdn_to_keep_nothing() {
    for header in ["CDN-Cache-Control: no-store", "X-Accel-Expires: 0"] {
        let upstream = Upstream::with(move |received| match received.cookie("remember-me")? {
            "old" => named("alice", "Set-Cookie: remember-me=new\r\n"),
            _ => named("alice", &format!("{header}\r\n")),
        });
        let (gate, mut browser) = (start(&upstream, ""), browser("remember-me", "old"));
        browser.send(gate.get("/"));
        assert_eq!(browser.0["remember-me"], "new", "{header}");
    }
}

#[test]
fn a_token_is_used_once_and_its_replacement_arrives_whatever_the_configuration_calls_it() {
    for (cookie, token, set, left) in [
        ("'sid'", "remember-me", "=; Max-Age=0", None),
        ("'*'", "remember", "=new", Some("new")),
        ("['sid', 'refresh_token']", "refresh_token", "=new", Some("new")),
        ("'sid'", "refresh_token", "=new", Some("new")),
    ] {
        let uses = AtomicUsize::new(0);
        let upstream = Upstream::with(move |received| {
            if received.cookie(token) == Some("old") && uses.fetch_add(1, SeqCst) == 0 {
                return named(
                    "alice",
                    &format!("Set-Cookie: sid=new\r\nSet-Cookie: {token}{set}\r\n"),
                );
            }
            let is_alice = received.cookie("sid") == Some("new") && uses.load(SeqCst) == 1;
            named(if is_alice { "alice" } else { "" }, "")
        });
        let gate = start_with(&upstream, &WHOAMI.replace("'sid'", cookie));
        let mut browser = browser("sid", "ended");
        browser.0.insert(token.into(), "old".into());
        assert_has(&browser.send(gate.get("/")).body, "alice");
        assert_eq!(browser.0.get(token).map(String::as_str), left, "{cookie} {token}");
    }
}

#[test]
fn a_new_session_brings_the_cookies_that_were_replaced_with_it() {
    let uses = AtomicUsize::new(0);
    let upstream = Upstream::with(move |received| match received.cookie("sid")? {
        "old" if uses.fetch_add(1, SeqCst) == 0 => {
            let deleted = "Set-Cookie: flash=; Max-Age=0\r\n";
            named("alice", &format!("Set-Cookie: sid=new\r\nSet-Cookie: csrf=new\r\n{deleted}"))
        }
        _ => named("", ""),
    });
    let response = start(&upstream, "").get("/").cookie("sid=old; csrf=old; flash=1").send();
    let set: Vec<_> = response.set_cookies().map(|cookie| cookie.to_string()).collect();
    assert_eq!(set, ["sid=new", "csrf=new"]);
}

#[test]
fn a_cookie_that_the_login_does_without_is_dropped_though_it_is_set_only_once() {
    let uses = AtomicUsize::new(0);
    let upstream = Upstream::with(move |_| match uses.fetch_add(1, SeqCst) {
        0 => named("alice", "Set-Cookie: seen=1\r\n"),
        _ => named("alice", ""),
    });
    let gate = start_with(&upstream, &WHOAMI.replace("'sid'", "'*'"));
    assert_eq!(gate.get("/").cookie("sid=1").send().header("set-cookie"), None);
}

#[test]
fn a_remember_me_token_that_is_used_up_and_deleted_leaves_its_session() {
    let uses = AtomicUsize::new(0);
    let upstream = Upstream::with(move |received| {
        let is_first = received.cookie("once").is_some() && uses.fetch_add(1, SeqCst) == 0;
        let set = format!("Set-Cookie: {}\r\nSet-Cookie: once=; Max-Age=0\r\n", session("alice"));
        is_first.then(|| raw_response(200, &set, ""))
    });
    let gate = start_with(&upstream, &format!("{JWT}remember = 'once'\npath = '/me'"));
    let mut browser = browser("once", "1");
    browser.send(gate.get("/"));
    assert!(upstream.last().cookie("token").is_some());
    assert_eq!(browser.0.keys().collect::<Vec<_>>(), ["token"]);
}
