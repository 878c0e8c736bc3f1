//! Upstream connections are shared, so nothing of one exchange may be left for the next.

use crate::support::*;

#[test]
fn visitors_share_an_upstream_connection_until_the_upstream_says_close() {
    let script = Script::start();
    let mut client = Connection::to(script.gate.address);
    let mut visit = |(address, headers)| {
        client.write(&script.gate.get("/").ip(address).bytes());
        let incoming = script.receive();
        let number = incoming.connection_number();
        incoming.respond(&raw_response(200, headers, "hi"));
        assert_eq!(client.read_response().unwrap().body, "hi");
        number
    };
    let visits = [("192.0.2.1", ""), ("192.0.2.2", "Connection: close\r\n"), ("192.0.2.3", "")];
    assert_eq!(visits.map(&mut visit), [0, 0, 1]);
}

#[test]
fn bytes_after_the_end_of_a_response_reach_nobody() {
    let script = Script::start();
    let stray = raw_response(200, "", "someone else's");
    let length = format!("Content-Length: {}\r\n", stray.len());
    for (method, response, body) in [
        ("GET", raw_response(200, "", "hi"), "hi"),
        ("GET", raw_response(200, "", ""), ""),
        ("GET", raw_ok(CHUNKED, "2\r\nhi\r\n0\r\n\r\n"), "hi"),
        ("HEAD", raw_ok(&length, ""), ""),
        ("GET", format!("HTTP/1.1 204 X\r\n{length}\r\n"), ""),
        ("GET", format!("HTTP/1.1 304 X\r\n{length}\r\n"), ""),
    ] {
        for (with, later) in [(&*stray, ""), ("", &*stray)] {
            let (mut client, mut incoming) =
                (script.gate.request(method, "/").open(), script.receive());
            incoming.write(format!("{response}{with}").as_bytes());
            let got = if method == "HEAD" { client.read_header() } else { client.read_response() };
            assert_eq!(got.unwrap().body, body, "{response}");
            incoming.respond(later);
            // No proxy can know of bytes that are still on their way. By now these have arrived.
            assert_eq!(script.gate.get("/").ip(BANNED).status(), 503);
            script.assert_clean_on(&mut client);
        }
    }
}

#[test]
fn a_connection_whose_request_was_left_unfinished_is_closed() {
    let script = Script::start();
    for (headers, part) in [("Content-Length: 50\r\n", "hi"), (CHUNKED, "2\r\nhi\r\n")] {
        for status in [200, 413] {
            let mut client = script.send(raw("POST / HTTP/1.1", headers, part));
            let mut incoming = script.receive();
            incoming.read_through(part);
            incoming.write(raw_response(status, "", "early").as_bytes());
            assert_eq!(client.read_response().unwrap().body, "early");
            drop(client);
            script.assert_clean();
            assert_eq!(incoming.rest(), "");
        }
    }
}

/// A client whose next request will find `count` connections in the pool.
fn with_pool_of(script: &Script, count: usize) -> Connection {
    let exchanges: Vec<_> =
        (0..count).map(|_| (script.gate.get("/").open(), script.receive())).collect();
    let finished = exchanges.into_iter().map(|(mut client, incoming)| {
        incoming.respond(&raw_response(200, "", ""));
        client.read_response().unwrap();
        client
    });
    finished.collect::<Vec<_>>().pop().unwrap()
}

/// The upstream writes `last_words` and closes on each copy of the request, until the client gets
/// the error page. Returns what kind of connection each copy came on.
fn attempts(
    pooled: usize,
    request: impl Fn(&Gate) -> Request,
    last_words: &str,
) -> Vec<&'static str> {
    let (script, mut kinds) = (Script::start(), Vec::new());
    let mut client = if pooled == 0 {
        Connection::to(script.gate.address)
    } else {
        with_pool_of(&script, pooled)
    };
    client.write(&request(&script.gate).bytes());
    let status = wait_for("a final response", || {
        if let Some(mut incoming) = script.try_receive() {
            kinds.push(if incoming.is_reused() { "reused" } else { "new" });
            incoming.read_body().unwrap();
            incoming.write(last_words.as_bytes());
        }
        let status =
            (client.state() != State::Silent).then(|| client.read_response().unwrap().status);
        status.filter(|&status| status >= 200)
    });
    assert_eq!(status, 503);
    kinds
}

#[test]
fn an_idempotent_request_is_replayed_whole_when_a_pooled_connection_closes() {
    for (line, headers, sent, body) in [
        ("GET /a?b HTTP/1.1", "X-A: 1\r\n", "", ""),
        ("PUT /a HTTP/1.1", "Content-Length: 5\r\n", "hello", "hello"),
        ("PUT /a HTTP/1.1", CHUNKED, "2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n", "hello"),
    ] {
        let script = Script::start();
        let mut client = with_pool_of(&script, 1);
        client.write(raw(line, headers, sent).as_bytes());
        let mut first = script.receive();
        assert_eq!((first.is_reused(), &*first.read_body().unwrap()), (true, body));
        let headers = first.request.headers.clone();
        drop(first);
        let mut second = script.receive();
        assert_eq!((&*second.line, &second.request.headers), (line, &headers));
        assert_eq!(second.read_body().unwrap(), body);
        second.respond(&raw_response(200, "", "done"));
        assert_eq!(client.read_response().unwrap().body, "done");
        script.assert_clean_on(&mut client);
        assert_eq!(script.upstream_failures(), 0.0);
    }
}

#[test]
fn a_post_a_large_body_and_a_request_on_a_new_connection_are_sent_once() {
    assert_eq!(attempts(1, |gate| gate.post("/"), ""), ["reused"]);
    assert_eq!(attempts(1, |gate| gate.request("PATCH", "/"), ""), ["reused"]);
    assert_eq!(
        attempts(1, |gate| gate.request("PUT", "/").body("x".repeat(1 << 20)), ""),
        ["reused"]
    );
    assert_eq!(attempts(0, |gate| gate.get("/"), ""), ["new"]);
}

#[test]
fn a_request_is_retried_once_and_on_a_new_connection() {
    assert_eq!(attempts(20, |gate| gate.get("/"), ""), ["reused", "new"]);
}

#[test]
fn a_request_whose_method_is_overridden_is_sent_once() {
    let by_header = attempts(1, |gate| gate.get("/").header("X-HTTP-Method-Override", "POST"), "");
    let by_query = attempts(1, |gate| gate.get("/?_method=POST"), "");
    assert_eq!([by_header, by_query], [["reused"]; 2]);
}

#[test]
fn a_request_is_not_retried_once_a_byte_of_a_response_has_come() {
    let beginnings = ["H", "HTTP/1.1 200 OK\r\n", "HTTP/1.1 103 Early Hints\r\n\r\n"];
    assert_eq!(beginnings.map(|words| attempts(1, |gate| gate.get("/"), words)), [["reused"]; 3]);
}

/// The number of the upstream connection that carries this exchange.
fn carrier(script: &Script, client: &mut Connection, headers: &str, response: &str) -> usize {
    client.write(raw("GET / HTTP/1.1", headers, "").as_bytes());
    let incoming = script.receive();
    let number = incoming.connection_number();
    incoming.respond(response);
    client.read_response().unwrap();
    number
}

#[test]
fn a_connection_that_may_be_logged_in_stays_with_its_client() {
    let ok = raw_response(200, "", "");
    for (headers, response) in [
        ("Authorization: NTLM TlRMTVNTUAAB\r\n", &ok),
        ("Authorization: negotiate YIIG\r\n", &ok),
        ("", &raw_response(401, "WWW-Authenticate: NTLM\r\n", "")),
        (
            "",
            &raw_response(
                401,
                "WWW-Authenticate: Basic\r\nWWW-Authenticate: Negotiate oYGh\r\n",
                "",
            ),
        ),
    ] {
        let script = Script::start();
        let [mut owner, mut stranger] = [(); 2].map(|()| Connection::to(script.gate.address));
        let private = carrier(&script, &mut owner, headers, response);
        for step in ["Authorization: NTLM TlRMTVNTUAAD\r\n", "", ""] {
            assert_ne!(carrier(&script, &mut stranger, "", &ok), private, "{headers}{response}");
            assert_eq!(carrier(&script, &mut owner, step, &ok), private, "{headers}{response}");
        }
        drop(owner);
        wait_until("the owner to leave", || script.gate.metric("connections ") == Some(1.0));
        // Together they take whatever the pool holds.
        let others = [(); 3].map(|()| (script.gate.get("/").open(), script.receive()));
        assert!(others.iter().all(|(_, incoming)| incoming.connection_number() != private));
    }
}

#[test]
fn a_connection_that_an_http2_client_logged_in_is_not_shared() {
    let script = Script::start();
    let owner = script.http2();
    let mut stream = owner.request("GET", "/", &[("authorization", "Negotiate YIIG")]);
    let incoming = script.receive();
    let private = incoming.connection_number();
    incoming.respond(&raw_response(200, "", ""));
    stream.read_response().unwrap();
    let others = [(); 3].map(|()| (script.gate.get("/").open(), script.receive()));
    assert!(others.iter().all(|(_, incoming)| incoming.connection_number() != private));
}

#[test]
fn a_connection_is_not_shared_after_a_body_that_servers_often_leave_unread() {
    let script = Script::start();
    for method in ["GET", "HEAD", "OPTIONS"] {
        let mut client = script.gate.request(method, "/").body("hi").open();
        let mut incoming = script.receive();
        incoming.read_body().unwrap();
        incoming.respond(&raw_response(200, "", ""));
        client.read_header().unwrap();
        client.write(&script.gate.get("/").bytes());
        assert!(!script.receive().is_reused(), "{method}");
    }
}

#[test]
fn a_connection_is_not_shared_after_a_body_larger_than_servers_drain() {
    let script = Script::start();
    for (size, is_reused) in [(64 << 10, true), (100_000, false)] {
        let mut client = script.gate.request("POST", "/").body(vec![b'x'; size]).open();
        let mut incoming = script.receive();
        incoming.read_body().unwrap();
        incoming.respond(&raw_response(401, "", ""));
        client.read_header().unwrap();
        client.write(&script.gate.get("/").bytes());
        let next = script.receive();
        assert_eq!(next.is_reused(), is_reused, "{size}");
        next.respond(&raw_response(200, "", ""));
        client.read_header().unwrap();
    }
}
