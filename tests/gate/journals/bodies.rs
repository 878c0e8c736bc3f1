//! Fields of a body.

use std::io::Write;

use super::*;

const BODIES: &str = "bodies = true\n";

fn edits(title: &str, text: &str) -> [(&'static str, String); 3] {
    [
        (FORM, format!("text={text}&title={title}&end=1")),
        (JSON, json!({ "a": text, "title": title }).to_string()),
        (MULTIPART, multipart(&[("text", text), ("title", title)])),
    ]
}

fn script(keys: &'static str) -> Script {
    Script::started_by("", JWT, |folder| with_journals(folder, keys).start())
}

fn chunked(script: &Script, user: &str, content_type: &str) -> Connection {
    let headers = format!("Cookie: {}\r\nContent-Type: {content_type}\r\n{CHUNKED}", session(user));
    script.send(raw("POST /api.php HTTP/1.1", &headers, ""))
}

fn chunk(text: &str) -> Vec<u8> {
    format!("{:x}\r\n{text}\r\n", text.len()).into()
}

#[test]
fn a_form_that_names_her_journal_never_reaches_the_upstream_and_others_arrive_unchanged() {
    let upstream = Upstream::start();
    let gate = start(&upstream, BODIES);
    for (content_type, body) in edits("User_talk:Alice", "hi") {
        let request = post(&gate, "/api.php", content_type, body.clone());
        let response = request.clone().user("troll").send();
        assert_eq!(response.shape(), gate.get("/~alice").user("troll").send().shape());
        assert!(upstream.received().is_empty(), "{body}");
        assert_eq!(request.user("carol").status(), 200);
        assert_eq!(upstream.last().body, body.as_bytes());
    }
    for (content_type, body) in edits("User_talk:Bob", &"User_talk:Alice".repeat(50_000)) {
        assert_eq!(post(&gate, "/api.php", content_type, body.clone()).user("troll").status(), 200);
        assert!(upstream.last().body == body.as_bytes(), "{content_type}");
    }
    let logged = gate.logged("method", "POST");
    assert_eq!((&logged["scope"], &logged["user"]), (&json!("diary/alice"), &json!("troll")));
}

#[test]
fn bodies_are_not_read_unless_the_site_says_so() {
    let upstream = Upstream::start();
    let gate = start(&upstream, POSTS);
    assert_eq!(post(&gate, "/api.php", FORM, "journal=alice").user("troll").status(), 200);
}

#[test]
fn a_ban_holds_in_a_body_by_address_by_mark_from_the_store_and_not_against_the_owner() {
    let upstream = Upstream::start();
    let gate = start(&upstream, BODIES);
    let comment = || post(&gate, "/comments", FORM, "journal=bob&journal=carol");
    gate.run("ban --ip 203.0.113.0/24 --scope diary/carol --posting-only").ok();
    wait_until("the ban", || comment().ip("203.0.113.7").status() == 503);
    assert_eq!(comment().ip("203.0.113.7").user("carol").status(), 200);
    assert_eq!(comment().ip("198.51.100.7").status(), 200);
    gate.run("unban --ip 203.0.113.0/24 --scope diary/carol").ok();
    wait_until("the unban", || comment().ip("203.0.113.7").status() == 200);

    let mut browser = Browser::default();
    browser.send(gate.get("/login?troll"));
    let comment = || post(&gate, "/comments", FORM, "journal=alice");
    assert_eq!(browser.send(comment()).status, 503);
    browser.send(gate.get("/logout"));
    assert_eq!(browser.send(comment()).status, 503);
}

#[test]
fn the_name_is_kept_from_the_upstream_at_the_end_of_a_long_body_however_it_is_split() {
    let script = script(BODIES);
    for (content_type, body) in edits("User_talk:Alice", &"x".repeat(1 << 20)) {
        let (early, late) = body.split_at(body.find("User_talk").unwrap());
        let mut client = chunked(&script, "troll", content_type);
        let (mut socket, early) = (client.socket(), chunk(early));
        let sender = std::thread::spawn(move || socket.write_all(&early).unwrap());
        let mut incoming = script.receive();
        // The body streams: the upstream has all but the name before the client has sent that.
        incoming.read_through("title");
        sender.join().unwrap();
        for byte in late.as_bytes().chunks(1) {
            let _ = client.0.get_mut().write_all(&chunk(str::from_utf8(byte).unwrap()));
        }
        let rest = incoming.rest();
        assert!(!rest.contains('U') && !rest.ends_with("0\r\n\r\n"), "{rest:?}");
        assert_eq!(client.read_response().unwrap().status, 503);
        script.assert_clean();
    }
}

#[test]
fn over_http2_and_after_a_100_continue_too() {
    let script = script(BODIES);
    let (client, cookie) = (script.http2(), session("troll"));
    let mut stream = client.upload(&[("cookie", &cookie), ("content-type", JSON)]);
    stream.write(r#"{"journal": "al"#);
    stream.end(r#"ice"}"#);
    assert_eq!(stream.read_response().unwrap().status, 503);

    let headers = format!("Cookie: {cookie}\r\nExpect: 100-continue\r\nContent-Length: 13\r\n");
    let mut client = script.send(raw("POST /expecting HTTP/1.1", &headers, ""));
    let mut incoming =
        wait_for("it", || script.try_receive().filter(|one| one.line.contains("/expecting")));
    incoming.write(b"HTTP/1.1 100 Continue\r\n\r\n");
    assert_eq!(client.read_header().unwrap().status, 100);
    client.write(b"journal=alice");
    assert_eq!(client.read_response().unwrap().status, 503);
    assert_eq!(incoming.rest(), "");
}

#[test]
fn a_visitor_who_is_banned_from_no_journal_has_no_byte_held() {
    let script = script(BODIES);
    let mut client = chunked(&script, "carol", FORM);
    client.write(&chunk("journal=alice"));
    assert_has(&script.receive().read_through("alice"), "journal=alice");
}

#[test]
fn a_form_that_was_begun_before_the_ban_is_cut() {
    let script = script(BODIES);
    let mut client = chunked(&script, "pest", FORM);
    client.write(&chunk("text=hi&journal="));
    let mut incoming = script.receive();
    incoming.read_through("journal=");
    script.gate.edit("journals/alice.toml", "users = ['pest']");
    assert_eq!(client.read_response().unwrap().status, 503);
    assert_eq!(incoming.rest(), "\r\n");
}

#[test]
fn a_body_that_the_gate_cannot_read_stops_only_a_visitor_who_is_banned_from_some_journal() {
    let upstream = Upstream::start();
    let gate = start(&upstream, BODIES);
    gate.edit("journals/bob.toml", "ips = ['0.0.0.0/0', '203.0.113.0/24']");
    let unreadable = [
        post(&gate, "/", FORM, "x").header("Content-Encoding", "gzip"),
        post(&gate, "/", "application/json; charset=utf-16", "{}"),
        post(&gate, "/", "text/xml", "<journal>alice</journal>"),
        post(&gate, "/", MULTIPART, multipart(&[("journal", "carol")]).replace('\r', "")),
        post(&gate, "/", "image/png", "journal=alice").header("Content-Type", FORM),
        post(&gate, "/", "image/png", "journal=alice").header("Connection", "Content-Type"),
        post(&gate, "/", "image/png", "journal=alice").header("Content_Type", FORM),
        post(&gate, "/", FORM, format!("journal={}alice", "+".repeat(9000))),
        post(&gate, "/", FORM, "journal=carol&".repeat(10_001)),
    ];
    for (number, request) in unreadable.into_iter().enumerate() {
        assert_eq!(request.clone().user("troll").status(), 503, "{number}");
        assert_eq!(request.clone().ip("203.0.113.7").status(), 503, "{number}");
        // One owner's ban on everybody does not count.
        assert_eq!(request.ip("198.51.100.7").user("carol").status(), 200, "{number}");
    }
    assert_has(gate.logged("user", "troll")["reason"].as_str().unwrap(), "the body is compressed");
    assert_eq!(post(&gate, "/", FORM, "journal=bob").ip("198.51.100.7").status(), 503);
    let essay = format!("journal={}", "Dear+diary.+".repeat(2000));
    assert_eq!(post(&gate, "/", FORM, essay).user("troll").status(), 200);
}

#[test]
fn an_opaque_request_stops_only_a_visitor_who_is_banned_from_some_journal() {
    let upstream = Upstream::start();
    let gate =
        start(&upstream, "opaque = ['/xmlrpc.php', '/api.php?generator=*&prop=*text*', '?p[]=*']");
    for (target, body, status) in [
        ("/xmlrpc.php/", "", 503),
        ("/api.php?prop=info|text&generator", "", 503),
        ("/api.php?generator=all", "a=1&prop=text", 503),
        ("/?p[0]=x", "", 503),
        ("/api.php?generator=all", "prop=info", 200),
        ("/other.php?generator=all&prop=text", "p=1", 200),
    ] {
        assert_eq!(post(&gate, target, FORM, body).user("troll").status(), status, "{target}");
        assert_eq!(post(&gate, target, FORM, body).user("carol").status(), 200, "{target}");
    }
}

#[test]
fn a_dry_run_logs_the_ban_and_passes_the_body_whole() {
    let upstream = Upstream::start();
    let gate =
        with_journals(&diary(&upstream, "", &format!("dry_run = true\n{JWT}")), BODIES).start();
    let body = format!("journal=alice&text={}", "x".repeat(1 << 20));
    assert_eq!(post(&gate, "/", FORM, body.clone()).user("troll").status(), 200);
    assert!(upstream.last().body == body.as_bytes());
    assert_eq!(gate.logged("user", "troll")["scope"], "diary/alice");
}

#[test]
fn turning_bodies_on_in_a_running_gate_applies_the_bans_that_it_has() {
    let upstream = Upstream::start();
    let gate = start(&upstream, "");
    let comment = post(&gate, "/", FORM, "journal=alice").user("troll");
    assert_eq!(comment.status(), 200);
    gate.save("quietgate.toml", gate.read("quietgate.toml") + BODIES);
    wait_until("the ban to hold", || comment.status() == 503);
}
