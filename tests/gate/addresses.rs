//! Whose address it is, and where the request is going.

use serde_json::Value;

use crate::support::*;

#[test]
fn an_untrusted_peer_cannot_claim_another_address() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "[client]", "").with("global.toml", "ips = ['127.0.0.2']").start();
    assert_eq!(gate.get("/").peer("127.0.0.2").ip("198.51.100.9").status(), 503);
    assert!(upstream.received().is_empty());
    assert_eq!(gate.get("/").ip("127.0.0.2").status(), 200);
}

#[test]
fn an_untrusted_peers_headers_reach_neither_verdict_nor_upstream() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").with("global.toml", "ips = ['203.0.113.7']").start();
    let request = gate.get("/").peer("127.0.0.2").ip("203.0.113.7");
    let request = ["X-Real-IP", "X_Real_IP", "CF-Connecting-IP", "X-Forwarded-Host"]
        .iter()
        .fold(request, |request, name| request.header(name, "203.0.113.7"))
        .header("Forwarded", "for=203.0.113.7")
        .header("X-Forwarded-Proto", "https")
        .header("Connection", "X-Real-IP");
    assert_eq!(request.status(), 200);
    let received = upstream.last();
    assert!(!format!("{received:?}").contains("203.0.113.7"), "{received:?}");
    assert_eq!(received.header("x-real-ip"), Some("127.0.0.2"));
    assert_eq!(received.header("x-forwarded-host"), Some("diary.example"));
    assert_eq!(received.header("x-forwarded-proto"), Some("http"));
}

#[test]
fn mapped_addresses_are_ipv4_and_a_bare_ipv6_address_is_its_64() {
    let upstream = Upstream::start();
    let bans = "ips = ['203.0.113.0/24', '::ffff:198.51.100.0/120', '2001:db8:1:2::5']";
    let gate = diary(&upstream, "", "").with("global.toml", bans).start();
    for banned in ["::ffff:203.0.113.7", "198.51.100.7", "2001:db8:1:2::6"] {
        assert_eq!(gate.get("/").ip(banned).status(), 503, "{banned}");
    }
    assert!(upstream.received().is_empty());
    assert_eq!(gate.get("/").ip("2001:db8:1:3::5").status(), 200);
}

#[test]
fn every_spelling_of_a_journal_is_that_journal() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").with("journals/alice.toml", "ips = '203.0.113.7'").start();
    let visit = |target| gate.get(target).ip("203.0.113.7");
    for host in ["ALICE.diary.example", "alice.diary.example:80", "alice.diary.example."] {
        assert_eq!(visit("/").host(host).status(), 503, "{host}");
    }
    for target in [
        "/%7Ealice/",
        "//users/alice",
        "/users/bob/../alice/",
        "/users/%61lice",
        "users/alice",
        "http://diary.example/~alice",
        "/read?x=1&journal=Alice",
    ] {
        assert_eq!(visit(target).status(), 503, "{target}");
    }
    assert!(upstream.received().is_empty());
    for target in ["/users/alice2", "/~bob", "/"] {
        assert_eq!(visit(target).status(), 200, "{target}");
    }
}

#[test]
fn a_feed_that_holds_the_trusted_proxy_warns_and_blocks_no_visitor() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "feeds = ['bogons']", "").with("bogons", "127.0.0.0/8").start();
    gate.says("warning: bogons:1: 127.0.0.0/8 covers the trusted proxy");
    assert_eq!(gate.get("/").ip("203.0.113.7").status(), 200);
}

#[test]
fn an_exception_holds_in_its_own_scope_only() {
    let upstream = Upstream::start();
    let bans = "ips = ['203.0.113.0/24']\nallow_ips = ['203.0.113.85']";
    let gate = diary(&upstream, "", "").with("diary.toml", bans).start();
    assert_eq!(gate.get("/").ip("203.0.113.85").status(), 200);
    assert_eq!(gate.get("/").ip("203.0.113.86").status(), 503);
    gate.edit("global.toml", "ips = ['203.0.113.85']");
    assert_eq!(gate.get("/").ip("203.0.113.85").status(), 503);
}

#[test]
fn terms_of_a_ban_hold_and_the_log_gives_its_reason() {
    let upstream = Upstream::start();
    let bans = "[[ban]]\nip = '192.0.2.1'\nposting_only = true\nreason = 'Floods'
                [[ban]]\nip = '192.0.2.2'\nuntil = 2001-01-01";
    let gate = diary(&upstream, "", "").with("diary.toml", bans).start();
    assert_eq!(gate.get("/").ip("192.0.2.1").status(), 200);
    assert_eq!(gate.post("/").ip("192.0.2.1").status(), 503);
    assert_eq!(gate.get("/").ip("192.0.2.1").header("Upgrade", "websocket").status(), 503);
    assert_eq!(gate.post("/").ip("192.0.2.2").status(), 200);
    let line = gate.logged("method", "POST");
    assert_eq!([&line["reason"], &line["source"]], ["Floods", "diary.toml:2"]);
}

#[test]
fn a_dry_run_logs_and_touches_nothing() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, "", &format!("dry_run = true\n{JWT}"));
    let gate = folder.with("diary.toml", "users = ['troll']").start();
    let response = gate.get("/").user("troll").send();
    assert_eq!((response.status, response.header("set-cookie")), (200, None));
    assert_eq!(gate.logged("user", "troll")["dry_run"], true);
    gate.get("/").cookie("token=junk").send();
    assert_eq!(upstream.last().cookie("token"), Some("junk"));
}

#[test]
fn every_client_address_case_holds() {
    let cases: Vec<Value> =
        serde_json::from_str(include_str!("../fixtures/client-address.json")).unwrap();
    assert_eq!(cases.len(), 48);
    let upstream = Upstream::start();
    for case in cases {
        let text = |key: &str| case[key].as_str().unwrap();
        let client =
            format!("[client]\ntrusted_proxies = {}\nheader = {}", case["trusted"], case["header"]);
        let folder = diary(&upstream, &client, "");
        if text("peer").contains(':') && std::net::TcpListener::bind("[::1]:0").is_ok() {
            let both = folder.read("quietgate.toml").replace("127.0.0.1:0", "[::ffff:127.0.0.1]:0");
            folder.save("quietgate.toml", both);
        }
        let gate = folder.start();
        let mut request = gate.get("/").peer(text("peer").trim_start_matches("::ffff:"));
        for header in case["request_headers"].as_array().unwrap() {
            request = request.header(header[0].as_str().unwrap(), header[1].as_str().unwrap());
        }
        assert_eq!(request.status(), 200, "{case}");
        assert_eq!(upstream.last().header("x-real-ip"), Some(text("expect")), "{case}");
    }
}

#[test]
fn an_address_through_nat64_is_the_ipv4_address_that_it_carries() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "feeds = ['bogons']", "")
        .with("bogons", "64:ff9b::/96\n64:ff9b::c633:6401")
        .with("diary.toml", "ips = ['192.0.2.1', '64:ff9b::192.0.2.2']")
        .start();
    gate.run("ban --ip 64:ff9b::203.0.113.7").ok();
    for (banned, status) in [
        ("203.0.113.7", 503),
        ("192.0.2.1", 503),
        ("192.0.2.2", 503),
        ("198.51.100.1", 503),
        ("203.0.113.8", 200),
    ] {
        for address in [banned.into(), format!("64:ff9b::{banned}")] {
            assert_eq!(gate.get("/").ip(&address).status(), status, "{address}");
        }
    }
    gate.run("ban --ip 64:ff9b::/96").refused("would do nothing");
    gate.run("unban --ip 203.0.113.7").ok();
    // As the first release stored the ban above.
    gate.run("ban --ip 64:ff9b::/64 --force").ok();
    assert_has(&gate.run("bans").out, "blocks nobody");
}
