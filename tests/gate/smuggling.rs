//! Requests that two parsers could read differently. The upstream gets only what was judged.

use crate::framing::framing;
use crate::support::*;

fn hidden() -> String {
    raw("GET /hidden HTTP/1.1", "", "")
}

/// Each request gets this status and a close, and neither it nor what follows it reaches the upstream.
#[track_caller]
fn assert_refused(status: u16, requests: impl IntoIterator<Item = String>) {
    let script = Script::start();
    for request in requests {
        let mut client = script.send(request.clone() + &hidden());
        wait_until("a response", || {
            assert!(script.try_receive().is_none(), "the upstream got {request:?}");
            client.state() != State::Silent
        });
        assert_eq!(client.read_response().unwrap().status, status, "{request:?}");
        client.socket().shutdown(std::net::Shutdown::Write).ok();
        assert_eq!(client.rest(), "", "{request:?}");
        script.assert_clean();
    }
}

fn post(header: &str) -> String {
    raw("POST / HTTP/1.1", &format!("{header}\r\n"), "0\r\n\r\n")
}

#[test]
fn a_length_that_is_not_one_plain_number_gets_400() {
    let lengths = [
        "5\r\nContent-Length: 6",
        "5, 6",
        "+5",
        "-5",
        "0x5",
        "5 5",
        "5.0",
        "",
        "18446744073709551621",
    ];
    assert_refused(400, lengths.map(|length| post(&format!("Content-Length: {length}"))));
}

#[test]
fn a_transfer_encoding_that_does_not_end_in_chunked_or_comes_over_http_1_0_gets_400() {
    let codings = [
        "gzip",
        "identity",
        "chunked, gzip",
        "chunked\r\nTransfer-Encoding: identity",
        "xchunked",
        "\"chunked\"",
        "identity\r\nContent-Length: 5",
        "",
    ];
    let requests = codings.map(|coding| post(&format!("Transfer-Encoding: {coding}")));
    assert_refused(400, requests.into_iter().chain([raw("POST / HTTP/1.0", CHUNKED, "0\r\n\r\n")]));
}

#[test]
fn any_transfer_encoding_but_a_single_chunked_gets_400() {
    let codings = [
        "gzip, chunked",
        "chunked, chunked",
        "identity\r\nTransfer-Encoding: chunked",
        "chunked\r\nTransfer-Encoding: chunked",
    ];
    assert_refused(400, codings.map(|coding| post(&format!("Transfer-Encoding: {coding}"))));
}

#[test]
fn a_malformed_header_line_gets_400() {
    let lines = [
        "Content-Length : 5",
        "Transfer-Encoding : chunked",
        "Transfer-Encoding\t: chunked",
        "Transfer-Encoding:\r\n chunked",
        "X-A: 1\r\n\tContent-Length: 5",
        "X-A: 1\rContent-Length: 5",
        "X-A: \0",
        "Transfer-Encoding: \x0bchunked",
        ": 1",
        "Content-Length",
    ];
    assert_refused(400, lines.map(post));
}

#[test]
fn a_request_with_two_hosts_gets_400() {
    assert_refused(
        400,
        [
            raw("GET / HTTP/1.1", "Host: alice.diary.example\r\n", ""),
            raw("GET / HTTP/1.1", "Host: diary.example\r\n", ""),
            raw("GET http://alice.diary.example/ HTTP/1.1", "", ""),
            raw("GET http://alice@diary.example/ HTTP/1.1", "", ""),
            "GET / HTTP/1.1\r\nHost: alice.diary.example@diary.example\r\n\r\n".into(),
        ],
    );
}

#[test]
fn connect_gets_405_and_no_tunnel() {
    let connect = |host| format!("CONNECT {host} HTTP/1.1\r\nHost: {host}\r\n\r\n");
    assert_refused(405, ["diary.example:443", "diary.example"].map(connect));
}

#[test]
fn with_both_framings_the_chunks_count_and_the_connection_closes() {
    let script = Script::start();
    let body = format!("2\r\nhi\r\n0\r\n\r\n{}", hidden());
    for length in [3, body.len()] {
        let headers = format!("Content-Length: {length}\r\n{CHUNKED}");
        let mut client = script.send(raw("POST / HTTP/1.1", &headers, &body));
        let mut incoming = script.receive();
        assert_eq!(framing(&incoming.request.headers), "transfer-encoding: chunked");
        assert_eq!(incoming.read_body().unwrap(), "hi");
        incoming.respond(&raw_response(200, "", ""));
        assert_eq!(client.read_response().unwrap().header("connection"), Some("close"));
        assert_eq!(client.rest(), "");
        script.assert_clean();
    }
}

#[test]
fn a_malformed_chunk_gets_400_and_leaves_the_upstreams_body_unfinished() {
    let script = Script::start();
    for chunk in ["g", "-1", "+0", "0x0", " 0", "0 0", "10000000000000000", "0\n", "0\rx"] {
        let mut client = script.send(raw("POST / HTTP/1.1", CHUNKED, "2\r\nhi\r\n"));
        let mut incoming = script.receive();
        incoming.read_through("hi\r\n");
        client.write(format!("{chunk}\r\n\r\n{}", hidden()).as_bytes());
        wait_until(chunk, || incoming.state() != State::Silent);
        assert_eq!(incoming.state(), State::Closed, "{chunk:?}");
        assert_eq!(client.read_response().unwrap().status, 400, "{chunk:?}");
        script.assert_clean();
    }
}

#[test]
fn a_chunk_that_is_longer_than_its_size_gets_400() {
    let script = Script::start();
    let mut client = script.send(raw("POST / HTTP/1.1", CHUNKED, "2\r\nhi"));
    let mut incoming = script.receive();
    incoming.read_through("hi\r\n");
    client.write(format!("..0\r\n\r\n{}", hidden()).as_bytes());
    assert_eq!(incoming.rest(), "");
    assert_eq!(client.read_response().unwrap().status, 400);
}

#[test]
fn the_body_of_a_blocked_request_is_never_taken_for_a_request() {
    assert_refused(
        503,
        [raw(
            "POST / HTTP/1.1",
            &format!("X-Forwarded-For: {BANNED}\r\nContent-Length: {}\r\n", hidden().len()),
            "",
        )],
    );
}

#[test]
fn pipelined_requests_are_each_judged_and_answered_in_order() {
    let upstream = Upstream::with(|received| {
        Some(raw_response(
            200,
            "",
            &format!("{} {}", received.target, received.body.escape_ascii()),
        ))
    });
    let gate = diary(&upstream, "", "").with("diary.toml", format!("ips = '{BANNED}'")).start();
    let mut client = Connection::to(gate.address);
    let requests = [
        gate.get("/1").bytes(),
        gate.get("/2").bytes(),
        gate.post("/3").bytes(),
        raw("POST /4 HTTP/1.1", CHUNKED, "2\r\nhi\r\n0\r\n\r\n").into(),
        gate.request("POST", "/5").body("").bytes(),
        gate.get("/6").ip(BANNED).bytes(),
        gate.get("/7").bytes(),
    ];
    client.write(&requests.concat());
    for body in ["/1 ", "/2 ", "/3 text=hi", "/4 hi", "/5 "] {
        assert_eq!(client.read_response().expect(body).body, body);
    }
    assert_eq!((client.read_response().unwrap().status, client.drain()), (503, 0));
    assert_eq!(upstream.received().len(), 5);
}

#[test]
fn a_long_pipeline_is_served_to_its_end() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").start();
    let (mut client, count) = (Connection::to(gate.address), 2000);
    let requests = gate.get("/").header("X-Filler", &"x".repeat(1000)).bytes().repeat(count);
    let mut writing = client.socket();
    std::thread::spawn(move || std::io::Write::write_all(&mut writing, &requests));
    (0..count).for_each(|at| assert_eq!(client.read_response().unwrap().status, 200, "{at}"));
}
