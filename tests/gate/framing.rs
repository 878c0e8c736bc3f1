//! Where a body ends, each way, for HTTP/1 clients.

use crate::support::*;

/// Every header that frames a body, as `name: value` in lower case.
pub fn framing(headers: &[(String, String)]) -> String {
    let lines = headers.iter().map(|(name, value)| format!("{name}: {value}").to_lowercase());
    let is_framing = |line: &String| {
        line.starts_with("content-length:") || line.starts_with("transfer-encoding:")
    };
    lines.filter(is_framing).collect::<Vec<_>>().join("; ")
}

const LENGTH: &str = "Content-Length: 5\r\n";
const CHUNKS: &str = "2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n";

#[test]
fn a_request_body_keeps_its_framing() {
    let script = Script::start();
    let chunked = "transfer-encoding: chunked";
    for (version, headers, sent, framed, body) in [
        ("1.1", LENGTH, "hello", "content-length: 5", "hello"),
        ("1.0", LENGTH, "hello", "content-length: 5", "hello"),
        ("1.1", "Content-Length: 0\r\n", "", "content-length: 0", ""),
        ("1.1", "", "", "", ""),
        ("1.1", CHUNKED, CHUNKS, chunked, "hello"),
        ("1.1", CHUNKED, "0\r\n\r\n", chunked, ""),
        ("1.1", CHUNKED, "00A\r\n0123456789\r\n000\r\n\r\n", chunked, "0123456789"),
        ("1.1", "transfer-encoding: CHUNKED\r\n", CHUNKS, chunked, "hello"),
        (
            "1.1",
            "Connection: Content-Length\r\nContent-Length: 2\r\n",
            "hi",
            "content-length: 2",
            "hi",
        ),
    ] {
        for method in ["POST", "GET"] {
            let request = raw(&format!("{method} / HTTP/{version}"), headers, sent);
            let (mut client, mut incoming) = (script.send(&request), script.receive());
            assert_eq!(incoming.line, format!("{method} / HTTP/1.1"));
            assert_eq!(framing(&incoming.request.headers), framed, "{request}");
            assert_eq!(incoming.read_body().unwrap(), body, "{request}");
            incoming.respond(&raw_response(200, "", ""));
            assert_eq!(client.read_response().unwrap().status, 200);
            script.assert_clean();
        }
    }
}

#[test]
fn a_response_body_is_framed_as_its_client_can_read_it() {
    let script = Script::start();
    let until_close = ["HTTP/1.0 200 OK\r\n\r\nhello".into(), raw_ok("", "hello")];
    for (response, for_1_1, for_1_0) in [
        (&raw_ok(LENGTH, "hello"), "content-length: 5", "content-length: 5"),
        (&raw_ok(CHUNKED, CHUNKS), "transfer-encoding: chunked", ""),
        (
            &raw_ok(&format!("Content-Length: 2\r\n{CHUNKED}"), CHUNKS),
            "transfer-encoding: chunked",
            "",
        ),
        (&until_close[0], "transfer-encoding: chunked", ""),
        (&until_close[1], "transfer-encoding: chunked", ""),
    ] {
        for (version, framed) in [("1.1", for_1_1), ("1.0", for_1_0)] {
            let mut client = script.send(raw(&format!("GET / HTTP/{version}"), "", ""));
            script.receive().write(response.as_bytes());
            let got = client.read_response().unwrap();
            assert_eq!((&*framing(&got.headers), &*got.body), (framed, "hello"), "{response}");
            match version {
                "1.1" => assert_eq!(got.header("connection"), Some("keep-alive"), "{response}"),
                _ => assert_eq!(client.rest(), ""),
            }
        }
    }
}

#[test]
fn a_response_that_can_have_no_body_keeps_its_headers_and_ends_at_once() {
    let script = Script::start();
    let mut client = Connection::to(script.gate.address);
    for (method, status, headers) in [
        ("HEAD", 200, LENGTH),
        ("HEAD", 200, CHUNKED),
        ("HEAD", 200, ""),
        ("GET", 204, ""),
        ("GET", 304, ""),
        ("GET", 304, LENGTH),
    ] {
        client.write(&script.gate.request(method, "/").bytes());
        script.receive().respond(&format!("HTTP/1.1 {status} X\r\n{headers}\r\n"));
        let got = client.read_header().unwrap();
        assert_eq!((got.status, framing(&got.headers)), (status, headers.trim().to_lowercase()));
        script.assert_clean_on(&mut client);
    }
}

#[test]
fn chunk_extensions_and_trailers_are_dropped_both_ways() {
    let script = Script::start();
    let body = "5;a=\"b\"\r\nhello\r\n0;c\r\nX-Forwarded-For: 192.0.2.1\r\nSet-Cookie: a=1\r\n\r\n";
    let mut client = script.send(raw("POST / HTTP/1.1", CHUNKED, body));
    let mut incoming = script.receive();
    assert_eq!(incoming.read_through("\r\n\r\n"), "5\r\nhello\r\n0\r\n\r\n");
    incoming.respond(&raw_ok(CHUNKED, body));
    client.read_header().unwrap();
    assert_eq!(client.read_through("\r\n\r\n"), "5\r\nhello\r\n0\r\n\r\n");
    script.assert_clean_on(&mut client);
}

#[test]
fn a_chunk_size_that_arrives_without_its_data_does_not_end_the_body() {
    let script = Script::start();
    let mut client = script.send(raw("POST / HTTP/1.1", CHUNKED, "2\r\n"));
    let mut incoming = script.receive();
    let pass = |from: &mut Connection, to: &mut Connection| {
        for (piece, forwarded) in [
            ("he\r\n3", "2\r\nhe\r\n"),
            ("\r\nllo\r", "3\r\nllo\r\n"),
            ("\n1\r\n!\r\n0\r\n", "1\r\n!\r\n"),
            ("\r\n", "0\r\n\r\n"),
        ] {
            from.write(piece.as_bytes());
            assert_eq!(to.read_through(forwarded), forwarded);
        }
    };
    pass(&mut client, &mut incoming);
    incoming.write(raw_ok(CHUNKED, "2\r\n").as_bytes());
    client.read_header().unwrap();
    pass(&mut incoming, &mut client);
    incoming.respond("");
    script.assert_clean_on(&mut client);
}

#[test]
fn a_response_whose_length_is_in_doubt_gets_the_error_page() {
    let script = Script::start();
    for length in ["2\r\nContent-Length: 5", "2, 5", "+5", "-5", "five"] {
        let mut client = script.gate.get("/").open();
        script.receive().respond(&raw_ok(&format!("Content-Length: {length}\r\n"), "hello"));
        assert_eq!(client.read_response().unwrap().status, 503, "{length}");
        script.assert_clean();
    }
}

#[test]
fn a_repeated_length_goes_on_as_one_value_both_ways() {
    let script = Script::start();
    let forwarded = ["Content-Length: 5, 5\r\n", &LENGTH.repeat(2)].map(|headers| {
        let mut client = script.send(raw("POST / HTTP/1.1", headers, "hello"));
        let mut incoming = script.receive();
        assert_eq!(incoming.read_through("hello"), "hello");
        let up = framing(&incoming.request.headers);
        incoming.respond(&raw_ok(headers, "hello"));
        let down = framing(&client.read_header().unwrap().headers);
        assert_eq!(client.read_through("hello"), "hello");
        [up, down]
    });
    assert_eq!(forwarded, [["content-length: 5"; 2]; 2]);
}

#[test]
fn an_http_1_0_client_is_kept_alive_only_while_responses_have_a_length() {
    let script = Script::start();
    let mut client = Connection::to(script.gate.address);
    for (response, connection) in
        [(raw_ok(LENGTH, "hello"), "keep-alive"), (raw_ok(CHUNKED, CHUNKS), "close")]
    {
        client.write(raw("GET / HTTP/1.0", "Connection: keep-alive\r\n", "").as_bytes());
        script.receive().respond(&response);
        assert_eq!(client.read_header().unwrap().header("connection"), Some(connection));
        assert_eq!(client.read_through("hello"), "hello");
    }
    assert_eq!(client.rest(), "");
}

#[test]
fn a_response_whose_coding_is_not_chunked_announces_the_close_that_ends_it() {
    let script = Script::start();
    let (mut client, mut incoming) = (script.gate.get("/").open(), script.receive());
    incoming.write(raw_ok("Transfer-Encoding: identity\r\n", "hi").as_bytes());
    drop(incoming);
    assert_eq!(client.read_header().unwrap().header("connection"), Some("close"));
    assert_eq!(client.rest(), "hi");
}
