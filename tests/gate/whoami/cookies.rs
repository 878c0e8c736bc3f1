//! A look-up leaves no trace, and loses no login.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};

use super::*;

#[track_caller]
fn assert_untouched(response: &Response) {
    let seen = (response.status, response.header("cache-control"), response.header("set-cookie"));
    assert_eq!(seen, (200, Some("public, max-age=600"), None));
}

#[test]
fn a_flash_message_and_the_previous_url_outlast_a_look_up() {
    // The flash is in the cookie, as in Rails and Phoenix, and any request uses it up. As in
    // Laravel, each GET that is not a script's is where a failed form leads back to.
    let previous = Mutex::new(String::new());
    let upstream = Upstream::with(move |received| {
        let mut previous = previous.lock().unwrap();
        if received.method == "POST" {
            let headers = format!("Location: {previous}\r\nSet-Cookie: sid=alice.flash\r\n");
            return Some(raw_response(302, &headers, ""));
        }
        if received.header("x-requested-with").is_none() {
            previous.clone_from(&received.target);
        }
        let used_up = "Set-Cookie: sid=alice\r\nSet-Cookie: seen=1\r\n";
        match received.target.as_str() {
            "/me" => named("alice", used_up),
            _ => Some(raw_response(200, "Set-Cookie: sid=alice\r\n", received.cookie("sid")?)),
        }
    });
    let (gate, mut browser) = (start(&upstream, ""), browser("sid", "alice"));
    browser.send(gate.get("/form"));
    let failed = browser.send(gate.post("/form"));
    assert_eq!((failed.header("location"), failed.header("cache-control")), (Some("/form"), None));
    assert_eq!(browser.send(gate.get("/form")).body, "alice.flash");
    assert_eq!(browser.0.keys().collect::<Vec<_>>(), ["sid"]);
}

/// `/me` returns what `me` does for the session's cookie. `/slow` meets `turn` before and after.
fn with_slow_page(
    turn: Arc<Barrier>,
    me: impl Fn(&str) -> Option<String> + Send + Sync + 'static,
) -> Upstream {
    Upstream::with(move |received| match received.target.as_str() {
        "/me" => me(received.cookie("sid")?),
        "/slow" => [turn.wait(), turn.wait()].first().and(None),
        "/out" => Some(raw_response(302, "Set-Cookie: sid=; Max-Age=0\r\n", "")),
        "/a.png" => Some(raw_response(200, "", "")),
        "/shared" => Some(raw_response(200, PUBLIC, "")),
        _ => None,
    })
}

/// As Auth.js does, it renews the cookie at each look-up, and the old one stays good.
fn renewing(sid: &str) -> Option<String> {
    named("alice", &format!("Set-Cookie: sid={sid}x\r\n"))
}

/// The first look-up replaces `old` with `new`. After that, `old` names `afterwards`.
fn rotating(afterwards: &'static str) -> impl Fn(&str) -> Option<String> + Send + Sync {
    let uses = AtomicUsize::new(0);
    move |sid| match sid {
        "old" if uses.fetch_add(1, SeqCst) == 0 => {
            named("alice", "Set-Cookie: sid=new\r\nSet-Cookie: seen=1\r\n")
        }
        "old" => named(afterwards, ""),
        _ => named("alice", ""),
    }
}

#[test]
fn a_late_response_never_undoes_a_sign_out() {
    let turn = Arc::new(Barrier::new(2));
    for upstream in
        [with_slow_page(turn.clone(), renewing), with_slow_page(turn.clone(), rotating(""))]
    {
        let (gate, mut browser) = (start(&upstream, ""), browser("sid", "old"));
        let mut slow = gate.get("/slow").cookie("sid=old").open();
        turn.wait();
        browser.send(gate.post("/out"));
        turn.wait();
        assert_eq!(slow.read_response().unwrap().header("set-cookie"), None);
        assert!(browser.0.is_empty());
    }
}

#[test]
fn a_cookie_that_is_only_renewed_reaches_neither_visitor_nor_application() {
    let upstream = with_slow_page(Barrier::new(1).into(), renewing);
    let response = start(&upstream, "").get("/").cookie("sid=old").send();
    assert_eq!((response.header("set-cookie"), response.header("cache-control")), (None, None));
    assert_eq!(upstream.last().cookie("sid"), Some("old"));
}

#[test]
fn a_rotated_login_waits_for_a_response_that_no_shared_cache_keeps() {
    // The old token is dead at once, or, as in Discourse, when the new one has been in use a while.
    for afterwards in ["", "alice"] {
        let upstream = with_slow_page(Barrier::new(1).into(), rotating(afterwards));
        let (gate, mut browser) = (start(&upstream, ""), browser("sid", "old"));
        let mut visits = [(); 5].map(|()| gate.get("/shared").cookie("sid=old").open());
        visits.iter_mut().for_each(|visit| assert_untouched(&visit.read_response().unwrap()));
        assert_eq!(browser.send(gate.get("/a.png")).header("cache-control"), None);
        assert_eq!(browser.0["sid"], "old");
        assert_eq!(browser.send(gate.get("/")).header("cache-control"), Some("private"));
        assert_eq!(browser.0, self::browser("sid", "new").0);
        let (asked, served): (Vec<_>, Vec<_>) =
            upstream.received().into_iter().partition(|received| received.target == "/me");
        assert!(served.iter().all(|received| received.cookie("sid") == Some("new")));
        assert_eq!(asked.len(), 2);
    }
}

#[test]
fn the_error_page_carries_no_rotated_login_and_does_not_lose_it() {
    let upstream = with_slow_page(Barrier::new(1).into(), rotating(""));
    let (gate, mut browser) = (start(&upstream, ""), browser("sid", "old"));
    gate.edit("journals/bob.toml", "users = ['alice']");
    let down = Upstream::down();
    let outage = start(&down, "").get("/~bob").cookie("sid=old").send();
    assert_eq!(browser.send(gate.get("/~bob")).shape(), outage.shape());
    assert_eq!(browser.send(gate.get("/")).status, 200);
    assert_eq!(browser.0["sid"], "new");
}

#[test]
fn a_dry_run_loses_no_rotated_login() {
    let upstream = with_slow_page(Barrier::new(1).into(), rotating(""));
    let gate = start_with(&upstream, &format!("dry_run = true\n{WHOAMI}"));
    let mut browser = browser("sid", "old");
    browser.send(gate.get("/"));
    assert_eq!((upstream.last().cookie("sid"), browser.0["sid"].as_str()), (Some("new"), "new"));
}

#[test]
fn a_remember_me_token_is_never_used_again_once_it_is_replaced() {
    // Spring would take a second use for theft, and end all of the user's logins.
    let jwt = format!("{JWT}remember = ['remember-me']\npath = '/me'");
    for keys in [WHOAMI, &jwt] {
        let upstream = Upstream::with(|received| {
            let started = format!("Set-Cookie: {}\r\n", session("alice"));
            match (received.cookie("remember-me")?, received.target.as_str()) {
                ("old", _) => named("alice", &format!("{started}Set-Cookie: remember-me=new\r\n")),
                (_, "/me") => named("alice", &started),
                (_, "/shared") => Some(raw_response(200, PUBLIC, "")),
                _ => None,
            }
        });
        let (gate, mut browser) = (start_with(&upstream, keys), browser("remember-me", "old"));
        assert_untouched(&browser.send(gate.get("/shared")));
        browser.send(gate.post("/"));
        assert_eq!(browser.0, self::browser("remember-me", "new").0);
        let is_old = |received: &&_| format!("{received:?}").contains("remember-me=old");
        assert_eq!(upstream.received().iter().filter(is_old).count(), 1);
    }
}

#[test]
fn a_session_that_rolls_costs_no_look_up_for_a_picture_and_leaves_it_cacheable() {
    for (user, do_pictures_roll) in [("alice", false), ("alice", true), ("", false), ("", true)] {
        // As in Laravel, both cookies change on each response that passes through the framework.
        let count = AtomicUsize::new(0);
        let upstream = Upstream::with(move |received| {
            let next = count.fetch_add(1, SeqCst);
            let rolled = format!("Set-Cookie: xsrf={next}\r\nSet-Cookie: sid={next}\r\n");
            match (received.target.as_str(), do_pictures_roll) {
                ("/me", _) => named(user, &rolled),
                ("/", _) => Some(raw_response(200, &rolled, "")),
                (_, true) => Some(raw_response(200, &format!("{PUBLIC}{rolled}"), "")),
                (_, false) => Some(raw_response(200, PUBLIC, "")),
            }
        });
        let (gate, mut browser) = (start(&upstream, ""), browser("sid", "first"));
        browser.send(gate.get("/"));
        assert_eq!(look_ups(&upstream), if user.is_empty() { 2 } else { 3 });
        for picture in 0..20 {
            let response = browser.send(gate.get(&format!("/{picture}.png")));
            assert_eq!(response.header("cache-control"), Some("public, max-age=600"));
            assert_eq!(response.set_cookies().count(), if do_pictures_roll { 2 } else { 0 });
        }
        // One is needed each time that a slow machine lets the result grow stale.
        assert!(look_ups(&upstream) <= 2, "{user} {do_pictures_roll}");
    }
}
