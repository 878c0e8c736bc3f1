//! Auth.js's encrypted token, as the library makes it.

use super::{banning, explained, fixture};
use crate::support::*;

const TROLL: &str = "troll@mail.example";
const AUTHJS: &str = "kind = 'authjs'\nsecret = ['newer', 'test-secret']\n";

fn cookie(name: &str) -> String {
    fixture(include_str!("../../fixtures/authjs.json"), name)
}

fn value(name: &str) -> String {
    cookie(name).split_once('=').unwrap().1.into()
}

#[test]
fn the_token_of_every_release_is_judged_whole_split_or_ended() {
    let upstream = Upstream::start();
    let gate = banning(&upstream, TROLL, AUTHJS);
    for name in [
        "authjs-troll",
        "authjs-secure",
        "authjs-split",
        "authjs-half-a-pair",
        "authjs-ended",
        "authjs-0.12",
        "nextauth-4",
    ] {
        assert_eq!(gate.get("/").cookie(&cookie(name)).status(), 503, "{name}");
    }
    let bearer = format!("Bearer %65{}", &value("authjs-secure")[1..]);
    assert_eq!(gate.get("/").header("Authorization", &bearer).status(), 503);
    assert!(upstream.received().is_empty());
    let gate = banning(&upstream, TROLL, &format!("{AUTHJS}cookie = 'diary'"));
    assert_eq!(gate.get("/").cookie(&cookie("authjs-own-name")).status(), 503);
}

#[test]
fn an_innocent_users_cookies_arrive_as_they_were_sent() {
    let upstream = Upstream::start();
    let gate = banning(&upstream, "somebody", AUTHJS);
    let split = cookie("authjs-split");
    let (first, second) = split.split_once("; ").unwrap();
    let sent = format!("{second}; authjs.csrf-token=a%7Cb; {first}");
    gate.get("/").cookie(&sent).header("Authorization", &format!("Bearer {}", token("api"))).send();
    let received = upstream.last();
    assert_eq!(received.header("cookie"), Some(&*sent));
    assert!(received.header("authorization").is_some());
}

#[test]
fn no_other_way_of_splitting_a_token_gets_it_to_the_application() {
    let upstream = Upstream::start();
    let gate = banning(&upstream, TROLL, AUTHJS);
    let troll = value("authjs-troll");
    let (start, end) = troll.split_at(200);
    for [a, b] in [["", ".0"], [".1", ".2"], [".0", ".7"], ["x", "y"], [".-1", ".0"], [".0", ".1x"]]
    {
        let name = "authjs.session-token";
        gate.get("/").cookie(&format!("{name}{a}={start}; a=1; {name}{b}={end}")).send();
        assert_eq!(upstream.last().header("cookie"), Some("a=1"), "{a} {b}");
    }
    gate.get("/").cookie(&format!("authjs.session-token-2={troll}")).send();
    assert_eq!(upstream.last().header("cookie"), None);
    gate.get("/").header("Authorization", &format!("Bearer {start}\t{end}")).send();
    assert_eq!(upstream.last().header("authorization"), None);
}

#[test]
fn a_token_with_any_part_changed_is_removed() {
    let upstream = Upstream::start();
    let gate = banning(&upstream, TROLL, AUTHJS);
    let alice = cookie("authjs-alice");
    let parts = alice.rmatch_indices('.').take(3).map(|(dot, _)| dot + 1);
    let changed = parts.map(|at| {
        let other = if alice[at..].starts_with('A') { "B" } else { "A" };
        [&alice[..at], other, &alice[at + 1..]].concat()
    });
    let no_tag = alice[..=alice.rfind('.').unwrap()].to_owned();
    for cookie in changed.chain([no_tag, cookie("authjs-other-secret")]) {
        gate.get("/").cookie(&cookie).send();
        assert_eq!(upstream.last().header("cookie"), None, "{cookie}");
    }
}

#[test]
fn a_split_login_is_refused_and_logout_expires_every_piece() {
    let upstream = Upstream::with(|_| {
        let split = cookie("authjs-split");
        let set = split.split("; ").map(|piece| format!("Set-Cookie: {piece}; Path=/\r\n"));
        let cleared = "Set-Cookie: authjs.session-token=; Max-Age=0\r\n";
        Some(raw_response(302, &format!("{cleared}{}", set.collect::<String>()), ""))
    });
    let gate = banning(&upstream, TROLL, &format!("{AUTHJS}logout = true\nmark = false"));
    let refused = gate.post("/auth/callback/credentials").send();
    assert_eq!((refused.status, refused.header("set-cookie")), (503, None));
    let blocked = gate.get("/").cookie(&cookie("authjs-split")).send();
    for piece in ["authjs.session-token.0", "authjs.session-token.1"] {
        assert!(blocked.set_cookies().any(|set| set.name() == piece && set.value().is_empty()));
    }
}

#[test]
fn a_set_up_that_reads_no_user_is_told_the_cause() {
    let upstream = Upstream::start();
    let as_jwt = "kind = 'jwt'\nsecret = 'test-secret'\ncookie = 'authjs.session-token'";
    let in_database = "authjs.session-token=7c9e6679-7425-40de-944b-e07fc1f90ae7";
    for (session, cookie, advice) in [
        (as_jwt, cookie("authjs-troll"), "use kind = \"authjs\""),
        (as_jwt, cookie("authjs-split"), "use kind = \"authjs\""),
        (AUTHJS, format!("authjs.session-token={}", token("ann")), "use kind = \"jwt\""),
        (AUTHJS, in_database.into(), "use kind = \"whoami\""),
        (AUTHJS, cookie("authjs-no-email"), "check `field`"),
    ] {
        assert_has(&explained(&upstream, session, &cookie), advice);
    }
}
