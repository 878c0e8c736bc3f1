//! Both directions flow at once, and neither waits for the other.

use std::io::{self, Read, Write};
use std::thread;

use crate::support::*;
use crate::upgrades::{UPGRADE, switching_to};

const LARGE: usize = 32 << 20;

#[test]
fn a_response_body_flows_while_the_request_body_does() {
    let script = Script::start();
    let mut client = script.send(raw("POST / HTTP/1.1", CHUNKED, ""));
    let mut incoming = script.receive();
    incoming.write(raw_ok(CHUNKED, "").as_bytes());
    assert_eq!(client.read_header().unwrap().status, 200);
    for chunk in ["3\r\none\r\n", "3\r\ntwo\r\n", "0\r\n\r\n"] {
        client.write(chunk.as_bytes());
        assert_eq!(incoming.read_through(chunk), chunk);
        incoming.write(chunk.as_bytes());
        assert_eq!(client.read_through(chunk), chunk);
    }
}

#[test]
fn a_response_body_flows_while_the_request_body_does_over_http2() {
    let script = Script::start();
    let client = script.http2();
    let (mut stream, mut incoming) = (client.upload(&[]), script.receive());
    incoming.write(raw_ok(CHUNKED, "").as_bytes());
    let (_, mut body) = stream.read_header().unwrap();
    for word in ["one", "two"] {
        stream.write(word);
        let chunk = incoming.read_through(&format!("{word}\r\n"));
        incoming.write(chunk.as_bytes());
        assert_eq!(stream.read(&mut body), word);
    }
}

#[test]
fn a_slow_response_flows_to_a_client_that_has_closed_its_half() {
    let script = Script::start();
    let (mut client, mut incoming) = (script.gate.get("/").open(), script.receive());
    client.socket().shutdown(std::net::Shutdown::Write).unwrap();
    incoming.write(raw_ok("Content-Length: 9\r\n", "").as_bytes());
    assert_eq!(client.read_header().unwrap().status, 200);
    for piece in ["one", "two", "end"] {
        incoming.write(piece.as_bytes());
        assert_eq!(client.read_through(piece), piece);
    }
}

#[test]
fn an_early_413_arrives_while_the_upload_is_blocked() {
    let script = Script::start();
    let mut client =
        script.send(raw("POST / HTTP/1.1", &format!("Content-Length: {LARGE}\r\n"), ""));
    let mut incoming = script.receive();
    client.fill(LARGE);
    incoming.write(raw_response(413, "", "too large").as_bytes());
    let got = client.read_response().unwrap();
    assert_eq!((got.status, &*got.body), (413, "too large"));
    script.assert_clean();
}

#[test]
fn an_early_413_arrives_while_the_upload_is_blocked_over_http2() {
    let script = Script::start();
    let client = script.http2();
    let mut stream = client.upload(&[("content-length", &LARGE.to_string())]);
    let mut incoming = script.receive();
    stream.fill(LARGE);
    incoming.write(raw_response(413, "", "too large").as_bytes());
    let got = stream.read_response().unwrap();
    assert_eq!((got.status, &*got.body), (413, "too large"));
    script.assert_clean();
}

#[test]
fn an_upload_goes_on_to_its_end_after_an_early_success() {
    let script = Script::start();
    let mut client = script.send(raw("POST / HTTP/1.1", "Content-Length: 6\r\n", "one"));
    let mut incoming = script.receive();
    incoming.write(raw_response(202, "", "go on").as_bytes());
    assert_eq!(client.read_response().unwrap().body, "go on");
    script.assert_clean();
    client.write(b"two");
    assert_eq!(incoming.read_body().unwrap(), "onetwo");
}

#[test]
fn an_upload_goes_on_to_its_end_after_an_early_success_over_http2() {
    let script = Script::start();
    let client = script.http2();
    let (mut stream, mut incoming) = (client.upload(&[]), script.receive());
    stream.write("one");
    incoming.write(raw_response(202, "", "go on").as_bytes());
    let (_, mut body) = stream.read_header().unwrap();
    assert_eq!(stream.read(&mut body), "go on");
    script.assert_clean();
    stream.end("two");
    assert_eq!(incoming.read_body().unwrap(), "onetwo");
}

/// The upstream echoes in large blocks, and reads nothing while it writes one.
fn assert_echoes(size: usize, request: &str, response: &str) {
    let script = Script::start();
    let (mut client, mut incoming) = (script.send(request), script.receive());
    incoming.write(response.as_bytes());
    client.read_header().unwrap();
    let sent: Vec<u8> = (0..251).cycle().take(size).collect();
    let (mut sender, mut upstream, mut echo) = (client.socket(), incoming.socket(), vec![0; size]);
    let buffers = socket2::SockRef::from(&upstream);
    buffers.set_send_buffer_size(64 << 10).unwrap();
    buffers.set_recv_buffer_size(128 << 10).unwrap();
    sender.set_write_timeout(Some(PATIENCE)).unwrap();
    thread::scope(|threads| {
        threads.spawn(|| sender.write_all(&sent));
        threads.spawn(|| -> io::Result<()> {
            let mut block = vec![0; 2 << 20];
            for _ in 0..size / block.len() {
                upstream.read_exact(&mut block)?;
                upstream.write_all(&block)?;
            }
            Ok(())
        });
        client.0.read_exact(&mut echo).expect("the echo stalled");
    });
    assert!(echo == sent);
}

#[test]
fn a_large_websocket_echo_comes_back_whole() {
    assert_echoes(8 << 20, &raw("GET / HTTP/1.1", UPGRADE, ""), &switching_to("websocket"));
}

#[test]
fn a_large_http_echo_comes_back_whole() {
    let length = format!("Content-Length: {LARGE}\r\n");
    assert_echoes(LARGE, &raw("POST / HTTP/1.1", &length, ""), &raw_ok(&length, ""));
}

#[test]
fn a_small_response_arrives_during_an_upload_that_never_pauses() {
    let script = Script::start();
    let mut client = script.send(raw("POST / HTTP/1.1", CHUNKED, ""));
    let incoming = script.receive();
    let (mut reading, mut writing) = (incoming.socket(), incoming.socket());
    thread::spawn(move || io::copy(&mut reading, &mut io::sink()));
    let burst = format!("64\r\n{}\r\n", "x".repeat(100)).repeat(40_000);
    client.write(burst.as_bytes());
    writing.write_all(raw_ok(CHUNKED, "").as_bytes()).unwrap();
    let arrived = (0..LARGE / burst.len()).any(|_| {
        client.write(burst.as_bytes());
        client.state() == State::Readable
    });
    assert!(arrived);
}
