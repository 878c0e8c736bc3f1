//! A client or the upstream fails at each step. What was cut short never looks complete.

use std::io::ErrorKind::{ConnectionReset, UnexpectedEof};
use std::io::Write;
use std::net::Shutdown;
use std::time::Duration;

use h2::Reason;

use crate::support::*;

/// Each kind of body with its framing, cut after `hi`.
const CUT_BODIES: [(&str, &str); 5] = [
    ("Content-Length: 5\r\n", "hi"),
    (CHUNKED, "5\r\nhi"),
    (CHUNKED, "2\r\nhi\r\n"),
    (CHUNKED, "2\r\nhi\r\n3"),
    (CHUNKED, "2\r\nhi\r\n0\r\n"),
];

/// Sets whether closing the connection sends a reset instead of a FIN.
fn set_reset(connection: &Connection, resets: bool) {
    let linger = resets.then_some(Duration::ZERO);
    socket2::SockRef::from(connection.0.get_ref()).set_linger(linger).unwrap();
}

#[test]
fn a_client_that_dies_inside_its_header_reaches_no_upstream() {
    let script = Script::start();
    let request = raw("GET / HTTP/1.1", "", "");
    for length in [0, 5, 16, request.len() - 2, request.len() - 1] {
        let mut client = script.send(&request[..length]);
        client.socket().shutdown(Shutdown::Write).unwrap();
        client.drain();
        script.assert_clean();
    }
}

#[test]
fn a_client_that_dies_inside_its_body_leaves_the_upstreams_unfinished() {
    let script = Script::start();
    for (headers, part) in CUT_BODIES {
        for resets in [false, true] {
            let client = script.send(raw("POST / HTTP/1.1", headers, part));
            let mut incoming = script.receive();
            set_reset(&client, resets);
            drop(client);
            let error = incoming.read_body().expect_err(part);
            assert!(matches!(error.kind(), UnexpectedEof | ConnectionReset), "{part:?}: {error}");
        }
    }
    script.assert_clean();
    assert_eq!(script.upstream_failures(), 0.0);
}

#[test]
fn an_http2_upload_that_is_cut_leaves_the_upstreams_body_unfinished() {
    let script = Script::start();
    for headers in [&[("content-length", "5")][..], &[]] {
        // With no reason, the whole connection closes.
        for reason in [Some(Reason::CANCEL), Some(Reason::NO_ERROR), None] {
            let client = script.http2();
            let mut stream = client.upload(headers);
            stream.write("hi");
            let mut incoming = script.receive();
            incoming.read_through("hi");
            match reason {
                Some(reason) => stream.reset(reason),
                None => {
                    drop(stream);
                    drop(client);
                }
            }
            assert_eq!(incoming.rest().trim(), "", "{headers:?} {reason:?}");
        }
    }
    script.assert_clean();
}

#[test]
fn a_client_that_dies_inside_the_response_has_its_upstream_connection_closed() {
    let script = Script::start();
    for (headers, part) in
        [("Content-Length: 99999999\r\n", "hi"), (CHUNKED, "2\r\nhi\r\n"), ("", "hi")]
    {
        let (mut client, mut incoming) = (script.gate.get("/").open(), script.receive());
        incoming.write(raw_ok(headers, part).as_bytes());
        client.read_through("\r\nhi");
        drop(client);
        wait_until("the upstream's connection to close", || {
            incoming.0.get_mut().write_all(part.repeat(1000).as_bytes()).is_err()
        });
    }
    script.assert_clean();
}

#[test]
fn a_cancelled_http2_request_has_its_upstream_connection_closed() {
    let script = Script::start();
    let client = script.http2();
    for response in [None, Some(raw_ok(CHUNKED, "2\r\nhi\r\n"))] {
        let (mut stream, mut incoming) = (client.request("GET", "/", &[]), script.receive());
        if let Some(response) = response {
            incoming.write(response.as_bytes());
            assert_eq!(stream.read_header().unwrap().0.status, 200);
        }
        stream.reset(Reason::CANCEL);
        assert_eq!(incoming.rest(), "");
    }
    assert_eq!(script.upstream_failures(), 0.0);
}

#[test]
fn an_upstream_that_dies_before_its_header_is_whole_gives_the_error_page() {
    let script = Script::start();
    let (client, page) = (script.http2(), script.gate.get("/").ip(BANNED).send());
    for part in
        ["", "HTTP/1.1 2", "HTTP/1.1 200 OK\r\n", "HTTP/1.1 200 OK\r\nSet-Cookie: a=1\r\n\r"]
    {
        for resets in [false, true] {
            let die = || {
                let mut incoming = script.receive();
                incoming.write(part.as_bytes());
                set_reset(&incoming, resets);
            };
            let (mut old, ()) = (script.gate.get("/").open(), die());
            assert_eq!(old.read_response().unwrap().shape(), page.shape(), "{part:?}");
            let (mut stream, ()) = (client.request("GET", "/", &[]), die());
            assert_eq!(stream.read_response().unwrap().body, page.body, "{part:?}");
        }
    }
    assert_eq!(script.upstream_failures(), 16.0);
}

#[test]
fn an_upstream_that_dies_inside_the_requests_body_gives_the_error_page() {
    let script = Script::start();
    for (headers, part) in CUT_BODIES {
        let mut client = script.send(raw("POST / HTTP/1.1", headers, part));
        script.receive().read_through("hi");
        assert_eq!(client.read_response().unwrap().status, 503, "{part:?}");
    }
    let client = script.http2();
    let mut stream = client.upload(&[]);
    stream.write("hi");
    script.receive().read_through("hi");
    assert_eq!(stream.read_response().unwrap().status, 503);
}

#[test]
fn an_upstream_that_dies_inside_its_body_leaves_the_clients_unfinished() {
    let script = Script::start();
    let client = script.http2();
    let cuts = CUT_BODIES.into_iter().flat_map(|cut| [(cut, false), (cut, true)]);
    // A body with no framing ends at a FIN, so only a reset can cut it.
    for ((headers, part), resets) in cuts.chain([(("", "hi"), true)]) {
        let begin = || {
            let mut incoming = script.receive();
            incoming.write(raw_ok(headers, part).as_bytes());
            set_reset(&incoming, resets);
            incoming
        };
        let (mut old, incoming) = (script.gate.get("/").open(), begin());
        let got = old.read_header().unwrap();
        drop(incoming);
        let error = old.body(&got.headers, &mut Vec::new()).expect_err(part);
        assert!(matches!(error.kind(), UnexpectedEof | ConnectionReset), "{part:?}: {error}");

        let (mut stream, incoming) = (client.request("GET", "/", &[]), begin());
        let (_, body) = stream.read_header().unwrap();
        drop(incoming);
        let error = client.finish(body).expect_err(part);
        assert!(error.is_reset() && error.is_remote(), "{part:?}: {error}");
        assert_ne!(error.reason(), Some(Reason::NO_ERROR));
    }
}

#[test]
fn clients_that_leave_a_silent_stream_free_their_places() {
    let script = Script::with("max_connections = 5", "");
    let response =
        raw_ok(&format!("Content-Type: application/x-ndjson\r\n{CHUNKED}"), "3\r\n{}\n\r\n");
    let streams = [(); 5].map(|()| {
        let (mut client, mut incoming) = (script.gate.get("/").open(), script.receive());
        incoming.write(response.as_bytes());
        client.read_through("{}\n\r\n");
        incoming
    });
    wait_until("the places to be freed", || script.gate.metric("connections ") == Some(0.0));
    assert_eq!(streams.map(|mut incoming| incoming.rest()), [""; 5]);
    script.assert_clean();
    assert_eq!((script.upstream_failures(), script.gate.said("failed")), (0.0, 0));
}

#[test]
fn a_client_that_leaves_before_the_response_is_told_from_one_that_closes_its_half() {
    let script = Script::start();
    let response = raw_response(404, "X-A: 1\r\n", "late");
    let open = |version| {
        let request = raw(&format!("GET / HTTP/{version}"), "Connection: close\r\n", "");
        (script.send(request), script.receive())
    };
    let waiting = ["1.1", "1.0"].map(|version| {
        let (client, incoming) = open(version);
        client.socket().shutdown(Shutdown::Write).unwrap();
        (client, incoming)
    });
    // The others wait twice as long as it takes the gate to find that a client has left.
    for version in ["1.1", "1.0"] {
        let (client, mut incoming) = open(version);
        drop(client);
        assert_eq!(incoming.rest(), "");
    }
    let [mut usual, mut late @ ..] = {
        let [first, second] = waiting;
        [open("1.1"), first, second].map(|(mut client, mut incoming)| {
            incoming.write(response.as_bytes());
            client.rest()
        })
    };
    for text in late.iter_mut().chain([&mut usual]) {
        *text = text.split_inclusive('\n').filter(|line| !line.starts_with("Date: ")).collect();
    }
    assert!(usual.starts_with("HTTP/1.1 404 ") && usual.ends_with("\r\n\r\nlate"), "{usual}");
    assert_eq!(late, [&*usual; 2]);
    assert_eq!(script.upstream_failures(), 0.0);
}

#[test]
fn the_log_says_how_to_trust_an_upstreams_self_signed_certificate() {
    let (upstream, server) = (Upstream::down(), self_signed_server("127.0.0.1"));
    let accept = move |socket| {
        rustls::StreamOwned::new(rustls::ServerConnection::new(server.clone()).unwrap(), socket)
    };
    upstream.serve_through(accept, |_| None);
    let folder = diary(&upstream, "", "");
    folder.save("quietgate.toml", folder.read("quietgate.toml").replace("http://", "https://"));
    let gate = folder.start();
    assert_eq!(gate.get("/").status(), 503);
    let message = gate.says("site diary: the upstream");
    assert_has(&message, "certificate");
    assert_has(&message, "SSL_CERT_FILE");
    assert!(!message.contains("local address"), "{message}");
}

#[test]
fn a_client_that_leaves_behind_unread_bytes_is_noticed() {
    let script = Script::start();
    for resets in [false, true] {
        let (mut client, mut incoming) = (script.gate.get("/").open(), script.receive());
        incoming.write(raw_ok(CHUNKED, "").as_bytes());
        client.read_header().unwrap();
        client.write(&[b'x'; 40_000]);
        set_reset(&client, resets);
        drop(client);
        assert_eq!(incoming.rest(), "");
    }
    assert_eq!(script.upstream_failures(), 0.0);
}

#[test]
fn a_client_that_stops_sending_its_body_is_at_fault_and_not_the_upstream() {
    let script = Script::started_by("", "", |folder| {
        let config = folder.read("quietgate.toml");
        folder.save(
            "quietgate.toml",
            config.replace("stall_timeout = '1h'", "stall_timeout = '300ms'"),
        );
        folder.start()
    });
    for (headers, has_begun) in [("", false), ("Expect: 100-continue\r\n", false), ("", true)] {
        let request = raw("POST / HTTP/1.1", &format!("{headers}Content-Length: 5\r\n"), "");
        let (mut client, mut incoming) = (script.send(request), script.receive());
        if has_begun {
            incoming.write(raw_ok(CHUNKED, "").as_bytes());
        }
        assert_eq!(client.read_header().unwrap().status, if has_begun { 200 } else { 408 });
        assert_eq!(incoming.rest(), "");
    }
    assert_eq!(script.upstream_failures(), 0.0);
}
