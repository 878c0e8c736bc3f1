//! HTTP/2 requests on their way to an HTTP/1.1 upstream, and the responses on their way back.

use h2::Reason;

use crate::framing::framing;
use crate::support::*;

#[test]
fn the_host_comes_from_the_authority_and_the_target_is_a_path() {
    let script = Script::start();
    let (authority, host) =
        ((":authority", "A.diary.example:8443"), ("host", "A.diary.example:8443"));
    for fields in [&[authority][..], &[authority, host], &[host]] {
        let mut client = script.frames();
        let start = [(":method", "GET"), (":scheme", "https"), (":path", "/a/../%7e?`b`")];
        client.headers(1, &[&start, fields, &[("te", "trailers")]].concat(), true);
        client.flush();
        let incoming = script.receive();
        assert_eq!(incoming.line, "GET /a/../%7e?`b` HTTP/1.1");
        let hosts = incoming.request.headers.iter().filter(|h| h.0.eq_ignore_ascii_case("host"));
        assert_eq!(hosts.map(|(_, value)| value).collect::<Vec<_>>(), [host.1]);
        assert_eq!((incoming.header("te"), &*framing(&incoming.request.headers)), (None, ""));
    }
}

#[test]
fn a_malformed_request_is_refused_and_reaches_no_upstream() {
    let script = Script::start();
    let (reset, bad) = (Event::Reset(1, Reason::PROTOCOL_ERROR), Event::Response(1, Some(400)));
    let cases: [(_, &[_], _); 10] = [
        ("/", &[("host", "alice.diary.example")], &bad),
        ("/", &[("host", "diary.example"), ("host", "diary.example")], &bad),
        ("/", &[("transfer-encoding", "chunked")], &reset),
        ("/", &[("connection", "x-real-ip")], &reset),
        ("/", &[("upgrade", "websocket")], &reset),
        ("/", &[("content-length", "5")], &reset),
        ("/", &[("content-length", "+0")], &reset),
        ("/ HTTP/1.1\r\nX-A: 1", &[], &reset),
        ("/a b", &[], &reset),
        ("/a`b", &[], &reset),
    ];
    let outcomes = cases.map(|(path, fields, _)| {
        let mut client = script.frames();
        client.request(1, "GET", path, fields);
        client.outcome(1)
    });
    assert_eq!(outcomes.each_ref(), cases.map(|case| case.2));
    script.assert_clean();
}

#[test]
fn connect_gets_405() {
    let script = Script::start();
    assert_eq!(script.http2().request("CONNECT", "", &[]).read_response().unwrap().status, 405);
    script.assert_clean();
}

#[test]
fn a_body_that_differs_from_its_length_never_looks_complete() {
    let script = Script::start();
    for last in ["", "ll", "lloGET /hidden HTTP/1.1\r\n\r\n"] {
        let mut client = script.frames();
        client.request(1, "POST", "/", &[("content-length", "5")]);
        client.data(1, "he", false);
        client.flush();
        let mut incoming = script.receive();
        incoming.read_through("he");
        client.data(1, last, true);
        assert_eq!(client.outcome(1), Event::Reset(1, Reason::PROTOCOL_ERROR));
        assert_eq!(incoming.rest(), "", "{last:?}");
    }
}

/// Sends `pieces` as DATA frames, and then ends the stream with `last` or else with a trailer.
#[track_caller]
fn assert_uploads(length: Option<&str>, pieces: &[&str], last: Option<&str>) {
    let script = Script::start();
    let client = script.http2();
    let mut stream = client.upload(length.map(|length| ("content-length", length)).as_slice());
    let mut incoming = script.receive();
    pieces.iter().for_each(|piece| stream.write(piece));
    match last {
        Some(last) => stream.end(last),
        None => stream.end_with_trailer("x-forwarded-for", "192.0.2.1"),
    }
    let framed =
        length.map_or("transfer-encoding: chunked".into(), |n| format!("content-length: {n}"));
    assert_eq!(framing(&incoming.request.headers), framed);
    assert_eq!(incoming.read_body().unwrap(), pieces.concat() + last.unwrap_or_default());
    incoming.respond(&raw_response(200, "", "done"));
    assert_eq!(stream.read_response().unwrap().body, "done");
    script.assert_clean();
}

#[test]
fn an_upload_keeps_its_length_or_else_goes_in_chunks() {
    for length in [Some("5"), None] {
        assert_uploads(length, &["he"], Some("llo"));
        assert_uploads(length, &["", "he", "", ""], Some("llo"));
        assert_uploads(length, &["hello"], None);
    }
    assert_uploads(Some("5"), &["hello"], Some(""));
}

#[test]
fn an_upload_that_ends_with_an_empty_frame_gets_one_last_chunk() {
    assert_uploads(None, &["ab"], Some(""));
    assert_uploads(None, &[], Some(""));
}

#[test]
fn a_response_keeps_its_length_and_loses_the_rest_of_its_http_1_framing() {
    let script = Script::start();
    let client = script.http2();
    let hop = "Connection: X-One\r\nX-One: 1\r\nKeep-Alive: timeout=5\r\nUpgrade: h2c\r\n";
    for (method, status, headers, sent, length, body) in [
        ("GET", 200, "Content-Length: 2\r\n", "hi", Some("2"), "hi"),
        ("GET", 200, "Content-Length: 0\r\n", "", Some("0"), ""),
        ("GET", 200, CHUNKED, "1;a\r\nh\r\n1\r\ni\r\n0\r\nX-Sum: 1\r\n\r\n", None, "hi"),
        ("GET", 200, CHUNKED, "0\r\n\r\n", None, ""),
        ("GET", 200, "", "hi", None, "hi"),
        ("HEAD", 200, "Content-Length: 2\r\n", "", Some("2"), ""),
        ("GET", 204, "Content-Length: 2\r\n", "", None, ""),
        ("GET", 304, "", "", None, ""),
    ] {
        let mut stream = client.request(method, "/", &[]);
        let response =
            format!("HTTP/1.1 {status} X\r\nConnection: close\r\n{hop}{headers}\r\n{sent}");
        script.receive().write(response.as_bytes());
        let mut got = stream.read_response().expect(&response);
        got.headers.retain(|(name, _)| name != "date");
        let headers = length.map(|length| ("content-length".into(), length.into()));
        assert_eq!(got, Response { status, headers: Vec::from_iter(headers), body: body.into() });
    }
}

#[test]
fn the_final_response_arrives_after_an_informational_one() {
    let script = Script::start();
    let client = script.http2();
    let (mut stream, mut incoming) =
        (client.upload(&[("expect", "100-continue")]), script.receive());
    incoming.write(b"HTTP/1.1 100 Continue\r\n\r\n");
    stream.end("hello");
    assert_eq!(incoming.read_body().unwrap(), "hello");
    incoming.write(b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n");
    incoming.respond(&raw_response(201, "", "made"));
    let got = stream.read_response().unwrap();
    assert_eq!((got.status, got.header("link"), &*got.body), (201, None, "made"));
    script.assert_clean();
}
