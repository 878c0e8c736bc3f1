//! Sessions that only the upstream can read.

mod cookies;
mod headers;
mod logins;
mod rotation;
mod warnings;

use std::collections::HashMap;
use std::sync::Mutex;

use crate::support::*;

const WHOAMI: &str =
    "[sites.diary.session]\nkind = 'whoami'\npath = '/me'\nfield = 'name'\ncookie = 'sid'\n";

const PUBLIC: &str = "Cache-Control: public, max-age=600\r\n";

fn browser(name: &str, value: &str) -> Browser {
    Browser([(name.to_owned(), value.to_owned())].into())
}

/// A session's id is its user's name, until `/as?NAME` logs it in without changing its cookie.
fn application() -> Upstream {
    let logins = Mutex::new(HashMap::new());
    Upstream::with(move |received| {
        let (sid, mut logins) =
            (received.cookie("sid").unwrap_or_default(), logins.lock().unwrap());
        let user = logins.get(sid).map_or(sid, String::as_str).to_owned();
        match (received.target.split_once('?').unwrap_or((&received.target, "")), user.as_str()) {
            (("/as", name), _) => logins.insert(sid.to_owned(), name.to_owned()).and(None),
            (("/new", name), _) => {
                Some(raw_response(302, &format!("Set-Cookie: sid={name}\r\n"), ""))
            }
            (("/me", _), "slow") => Some(String::new()),
            (("/me", _), status) if status.len() == 3 => {
                Some(raw_response(status.parse().ok()?, "", ""))
            }
            (("/me", _), _) => named(&user, ""),
            _ => None,
        }
    })
}

fn start(upstream: &Upstream, top: &str) -> Gate {
    diary(upstream, top, WHOAMI).with("diary.toml", "users = ['troll']").start()
}

fn start_with(upstream: &Upstream, session: &str) -> Gate {
    diary(upstream, "", session).with("diary.toml", "users = ['troll']").start()
}

/// A who-am-I response. An empty name is nobody's.
fn named(user: &str, headers: &str) -> Option<String> {
    Some(raw_response(200, headers, &format!(r#"{{"name":"{user}"}}"#)))
}

/// How many have come since the last call.
fn look_ups(upstream: &Upstream) -> usize {
    upstream.received().iter().filter(|received| received.target == "/me").count()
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
fn a_new_session_is_judged() {
    let upstream = application();
    let gate = start(&upstream, "");
    assert_eq!(["/new?troll", "/new?alice"].map(|to| gate.post(to).status()), [503, 302]);
}

#[test]
fn nothing_cached_is_used_for_a_post() {
    let upstream = application();
    let gate = start(&upstream, "");
    for cookie in ["sid=401", "sid=alice"] {
        assert_eq!(gate.get("/").cookie(cookie).status(), 200);
        // The session is logged in behind the gate's back.
        Request::new(([127, 0, 0, 1], upstream.port()).into(), "GET", "/as?troll")
            .cookie(cookie)
            .send();
        assert_eq!(gate.post("/").cookie(cookie).status(), 503, "{cookie}");
    }
}

#[test]
fn a_login_that_only_the_api_accepts_hides_no_other() {
    let upstream = Upstream::with(|received| match received.target.as_str() {
        "/me" => {
            let mut logins = ["bot", "sid", "remember-me"].into_iter();
            named(logins.find_map(|name| received.cookie(name))?, "")
        }
        "/in" => Some(raw_response(302, "Set-Cookie: sid=troll\r\n", "")),
        _ => None,
    });
    let gate = start_with(&upstream, &format!("{WHOAMI}api_cookies = ['bot']"));
    for cookies in ["bot=troll", "bot=troll; sid=a", "bot=a; sid=troll", "bot=a; remember-me=troll"]
    {
        assert_eq!(gate.get("/").cookie(cookies).status(), 503, "{cookies}");
    }
    assert_eq!(gate.post("/in").cookie("bot=a").status(), 503);
    assert_eq!(gate.get("/").cookie("bot=a; sid=b").status(), 200);
}

#[test]
fn a_bot_passwords_session_is_judged_under_any_prefix() {
    let upstream = Upstream::with(|received| match received.target.split_once('?')? {
        ("/api.php", "meta=userinfo") => named(received.cookie("my_wiki_BPsession")?, ""),
        ("/api.php", _) => Some(raw_response(200, "Set-Cookie: my_wiki_BPsession=troll\r\n", "")),
        _ => None,
    });
    let session = WHOAMI.replace("/me", "/api.php?meta=userinfo");
    for cookie in ["'*'", "['*_session', '*_BPsession']"] {
        let gate = start_with(&upstream, &session.replace("'sid'", cookie));
        assert_eq!(gate.post("/api.php?action=login").status(), 503);
        let edit = |user| gate.post("/edit").cookie(&format!("my_wiki_BPsession={user}")).status();
        assert_eq!(["troll", "alice"].map(edit), [503, 200]);
    }
}
