//! Which headers and targets cross the gate, and in what form.

use crate::support::*;

/// The header names, without those that the gate writes itself.
fn names(headers: &[(String, String)]) -> Vec<&str> {
    let is_the_gates =
        |name: &str| name.starts_with("X-Forwarded-") || ["X-Real-IP", "Date"].contains(&name);
    let mut names: Vec<_> = headers.iter().map(|(name, _)| &**name).collect();
    names.retain(|name| !is_the_gates(name));
    names.sort();
    names
}

#[test]
fn hop_by_hop_request_headers_and_those_that_connection_names_are_removed() {
    let script = Script::start();
    let headers = "Connection: keep-alive, x-ONE,,\tX-Real-IP\r\nConnection: X-Two\r\nX-One: 1\r\n\
        X-Two: 2\r\nX-Two: 2\r\nKeep-Alive: timeout=5\r\nProxy-Connection: keep-alive\r\n\
        Proxy-Authorization: Basic eDp5\r\nProxy-Authenticate: Basic\r\nTE: trailers\r\n\
        Trailer: X-Sum\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\nX-Kept: 3\r\n";
    let _client = script.send(raw("GET / HTTP/1.1", headers, ""));
    let incoming = script.receive();
    assert_eq!(names(&incoming.request.headers), ["Host", "X-Kept"]);
    assert_eq!(incoming.header("x-real-ip"), Some("127.0.0.1"));
}

#[test]
fn hop_by_hop_response_headers_and_those_that_connection_names_are_removed() {
    let script = Script::start();
    let headers = "Connection: X-One, content-length\r\nConnection: close\r\nX-One: 1\r\n\
        Keep-Alive: timeout=5\r\nProxy-Connection: keep-alive\r\nTE: trailers\r\nX-Kept: 3\r\n";
    let mut client = script.gate.get("/").open();
    script.receive().write(raw_response(200, headers, "hi").as_bytes());
    let response = client.read_response().unwrap();
    assert_eq!(names(&response.headers), ["Connection", "Content-Length", "X-Kept"]);
    assert_eq!((response.header("connection"), &*response.body), (Some("keep-alive"), "hi"));
    script.assert_clean_on(&mut client);
}

#[test]
fn a_connection_header_that_names_too_much_or_is_malformed_gets_400() {
    let script = Script::start();
    for named in [
        "Host",
        "close, x-forwarded-FOR",
        "X-Forwarded-Host",
        "close\r\nConnection: X-Forwarded-Proto",
        "a, b, c, d, e, f, g, h, i, j",
        "a, b, c, d, e\r\nConnection: f, g, h, i, j",
        "\"X-Forwarded-For\"",
        "a b",
        "a;q=1",
        ":authority",
    ] {
        assert_eq!(script.gate.get("/").header("Connection", named).status(), 400, "{named}");
        script.assert_clean();
    }
    let _nine = script.gate.get("/").header("Connection", "a, b, c, d, e, f, g, h, i").open();
    assert_eq!(script.receive().line, "GET / HTTP/1.1");
}

#[test]
fn header_names_keep_their_case_and_repeated_headers_their_order() {
    let script = Script::start();
    let headers = "x-lower: 1\r\nX-UPPER: 2\r\nX-miXed: b\r\nx-MIxED: a\r\n";
    let sent = |headers: &[(String, String)]| {
        let own = headers.iter().filter(|(_, value)| ["1", "2", "a", "b"].contains(&&**value));
        own.map(|(name, value)| format!("{name}: {value}\r\n")).collect::<String>()
    };
    let mut client = script.send(raw("GET / HTTP/1.1", headers, ""));
    let incoming = script.receive();
    assert_eq!(sent(&incoming.request.headers), headers);
    incoming.respond(&raw_response(200, headers, ""));
    assert_eq!(sent(&client.read_response().unwrap().headers), headers);
}

#[test]
fn an_absolute_target_goes_up_as_it_came_and_is_judged_by_its_host_and_path() {
    let script = Script::start();
    script.gate.edit("journals/alice.toml", "ips = ['192.0.2.1']");
    for request in [
        raw("GET http://diary.example/a?b HTTP/1.1", "", ""),
        "GET http://diary.example/a?b HTTP/1.0\r\n\r\n".into(),
    ] {
        let _client = script.send(request);
        let incoming = script.receive();
        assert_eq!(incoming.line, "GET http://diary.example/a?b HTTP/1.1");
        assert_eq!(incoming.header("host"), Some("diary.example"));
    }
    for target in ["http://diary.example/~alice", "http://alice.diary.example/"] {
        let request = format!("GET {target} HTTP/1.0\r\nX-Forwarded-For: 192.0.2.1\r\n\r\n");
        assert_eq!(script.send(request).read_response().unwrap().status, 503, "{target}");
    }
}

#[test]
fn a_target_passes_if_it_is_encoded_and_gets_400_if_it_cannot_be_parsed() {
    let script = Script::start();
    for target in [&b"/a`b"[..], b"/caf\xe9", b"/?q=caf\xe9"] {
        let request = [b"GET ", target, b" HTTP/1.1\r\nHost: diary.example\r\n\r\n"].concat();
        assert_eq!(
            script.send(request).read_response().unwrap().status,
            400,
            "{}",
            target.escape_ascii()
        );
        script.assert_clean();
    }
    for target in ["/a%60b", "/caf%E9?q=caf%E9", "/?q=`a`", "/café?q=é"] {
        let _client = script.gate.get(target).open();
        let incoming = script.receive();
        assert_eq!(incoming.request.target, target);
        incoming.respond(&raw_response(200, "", ""));
    }
}

#[test]
fn early_hints_pass_over_http_1_1_without_their_cookies() {
    let script = Script::start();
    let (mut client, mut incoming) = (script.gate.get("/").open(), script.receive());
    incoming.write(b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\nSet-Cookie: a=1\r\n\r\n");
    let hints = client.read_header().unwrap();
    assert_eq!(hints.status, 103);
    assert_eq!(["link", "set-cookie"].map(|name| hints.header(name)), [Some("</a>"), None]);
    incoming.respond(&raw_response(200, "", "page"));
    assert_eq!(client.read_response().unwrap().body, "page");
    script.assert_clean_on(&mut client);
}

fn gate_for_any_host(upstream: &Upstream, hosts: &str) -> Gate {
    let site = format!("[sites.any]\nhosts = {hosts}\nupstream = '{}'", upstream.url());
    diary(upstream, &site, "").start()
}

fn status_of(gate: &Gate, request: &str) -> u16 {
    let mut client = Connection::to(gate.address);
    client.write(request.as_bytes());
    client.read_response().unwrap().status
}

#[test]
fn http_1_0_without_a_host_goes_up_with_the_sites_host_or_else_the_upstreams() {
    let upstream = Upstream::start();
    for (hosts, host) in [
        ("['*', '*.a.example', 'c.example', 'b.example']", "c.example"),
        ("'*'", &format!("127.0.0.1:{}", upstream.port())),
    ] {
        assert_eq!(status_of(&gate_for_any_host(&upstream, hosts), "GET / HTTP/1.0\r\n\r\n"), 200);
        assert_eq!(upstream.last().header("host"), Some(host));
    }
}

#[test]
fn http_1_1_without_a_host_gets_400() {
    let upstream = Upstream::start();
    let gate = gate_for_any_host(&upstream, "'*'");
    let requests = ["GET / HTTP/1.1\r\n\r\n", "GET / HTTP/1.1\r\nHost: \r\n\r\n"];
    assert_eq!(requests.map(|request| status_of(&gate, request)), [400, 400]);
    assert!(upstream.received().is_empty());
}
