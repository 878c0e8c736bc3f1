//! Sessions that only the upstream can read.

use std::collections::HashMap;
use std::sync::Mutex;

use crate::support::*;

const WHOAMI: &str =
    "[sites.diary.session]\nkind = 'whoami'\npath = '/me'\nfield = 'name'\ncookie = 'sid'\n";

/// A session's id is its user's name, until `/as?NAME` logs it in without changing its cookie.
fn application() -> Upstream {
    let logins = Mutex::new(HashMap::new());
    Upstream::with(move |received| {
        let (sid, mut logins) =
            (received.cookie("sid").unwrap_or_default(), logins.lock().unwrap());
        let user = logins.get(sid).map_or(sid, String::as_str).to_owned();
        let named = |headers| Some(raw_response(200, headers, &format!(r#"{{"name":"{user}"}}"#)));
        match (received.target.split_once('?').unwrap_or((&received.target, "")), user.as_str()) {
            (("/as", name), _) => logins.insert(sid.to_owned(), name.to_owned()).and(None),
            (("/new", name), _) => {
                Some(raw_response(302, &format!("Set-Cookie: sid={name}\r\n"), ""))
            }
            (("/me", _), "slow") => Some(String::new()),
            (("/me", _), "rotating") => named("Set-Cookie: sid=rotated\r\n"),
            (("/me", _), status) if status.len() == 3 => {
                Some(raw_response(status.parse().ok()?, "", ""))
            }
            (("/me", _), _) => named(""),
            _ => None,
        }
    })
}

fn start(upstream: &Upstream, top: &str) -> Gate {
    diary(upstream, top, WHOAMI).with("diary.toml", "users = ['troll']").start()
}

#[test]
fn one_look_up_serves_a_session_and_the_upstream_hears_nothing_else_of_a_banned_one() {
    let upstream = application();
    let gate = start(&upstream, "");
    let mut visits: Vec<_> = (0..10).map(|_| gate.get("/").cookie("sid=troll").open()).collect();
    assert!(visits.iter_mut().all(|visit| visit.read_response().unwrap().status == 503));
    assert_eq!(
        upstream.received().iter().map(|received| &received.target).collect::<Vec<_>>(),
        ["/me"]
    );
    assert_eq!(gate.get("/").cookie("theme=dark").status(), 200);
    assert_eq!(upstream.received().len(), 1);
}

#[test]
fn a_refusal_means_anonymous_and_a_failure_the_error_page() {
    let upstream = application();
    let gate = start(&upstream, "[limits]\nlookup_timeout = '2s'");
    let status = |sid| gate.get("/").cookie(&format!("sid={sid}")).status();
    assert_eq!(["204", "302", "401", "403", "404", "alice"].map(status), [200; 6]);
    assert_eq!(["500", "slow"].map(status), [503; 2]);
}

#[test]
fn a_cached_anonymous_never_outlives_a_login() {
    let upstream = application();
    let gate = start(&upstream, "");
    assert_eq!(gate.get("/").cookie("sid=401").status(), 200);
    gate.post("/as?troll").cookie("sid=401").send();
    assert_eq!(gate.get("/").cookie("sid=401").status(), 503);
}

#[test]
fn a_new_session_is_judged_and_the_look_ups_cookies_reach_the_visitor() {
    let upstream = application();
    let (gate, mut browser) = (start(&upstream, ""), Browser::default());
    assert_eq!(Browser::default().send(gate.post("/new?troll")).status, 503);
    browser.0.insert("sid".into(), "rotating".into());
    assert_eq!(browser.send(gate.get("/")).status, 200);
    assert_eq!(browser.0["sid"], "rotated");
    assert_eq!(upstream.last().cookie("sid"), Some("rotated"));
}

#[test]
fn a_journals_ban_does_not_lose_the_login_that_its_look_up_rotated() {
    let upstream = application();
    let (gate, mut browser) = (start(&upstream, ""), Browser::default());
    gate.edit("journals/alice.toml", "users = ['rotating']");
    browser.0.insert("sid".into(), "rotating".into());
    assert_eq!(browser.send(gate.get("/~alice")).status, 503);
    assert_eq!(browser.0["sid"], "rotated");
}

#[test]
fn a_cached_anonymous_is_never_used_for_a_post() {
    let upstream = application();
    let gate = start(&upstream, "");
    assert_eq!(gate.get("/").cookie("sid=401").status(), 200);
    // The session is logged in behind the gate's back.
    Request::new(([127, 0, 0, 1], upstream.port()).into(), "GET", "/as?troll")
        .cookie("sid=401")
        .send();
    assert_eq!(gate.post("/").cookie("sid=401").status(), 503);
}
