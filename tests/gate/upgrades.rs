//! Only a WebSocket becomes a tunnel, and only once the upstream has agreed.

use crate::support::*;

pub const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: websocket\r\n";

pub fn switching_to(protocol: &str) -> String {
    format!(
        "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: {protocol}\r\n\r\n"
    )
}

#[test]
fn only_an_offer_of_a_websocket_over_http_1_1_reaches_the_upstream() {
    let script = Script::start();
    let (passed, dropped) = ([Some("Upgrade"), Some("websocket")], [None, None]);
    for (version, offer, forwarded) in [
        ("1.1", "websocket", passed),
        ("1.1", "WebSocket", passed),
        ("1.0", "websocket", dropped),
        ("1.1", "h2c", dropped),
        ("1.1", "TLS/1.2", dropped),
        ("1.1", "websocket, h2c", dropped),
        ("1.1", "h2c\r\nUpgrade: websocket", dropped),
    ] {
        let headers = format!("Connection: keep-alive, Upgrade\r\nUpgrade: {offer}\r\n");
        let mut client = script.send(raw(&format!("GET / HTTP/{version}"), &headers, ""));
        let incoming = script.receive();
        assert_eq!(
            ["connection", "upgrade"].map(|name| incoming.header(name)),
            forwarded,
            "{offer}"
        );
        incoming.respond(&raw_response(200, "", "page"));
        assert_eq!(client.read_response().unwrap().body, "page");
    }
}

#[test]
fn bytes_that_come_with_the_101_pass_and_either_side_can_close_the_tunnel() {
    let script = Script::start();
    for client_closes in [true, false] {
        let (mut client, mut incoming) =
            (script.send(raw("GET / HTTP/1.1", UPGRADE, "")), script.receive());
        incoming.write((switching_to("websocket") + "first\n").as_bytes());
        let response = client.read_header().unwrap();
        assert_eq!((response.status, response.header("upgrade")), (101, Some("websocket")));
        assert_eq!(response.header("connection").unwrap().to_lowercase(), "upgrade");
        assert_eq!(client.line().unwrap(), "first");
        let (closing, other) = if client_closes {
            (&mut client, &mut *incoming)
        } else {
            (&mut *incoming, &mut client)
        };
        closing.write(b"0\r\n\r\nlast");
        closing.socket().shutdown(std::net::Shutdown::Both).unwrap();
        assert_eq!(other.rest(), "0\r\n\r\nlast");
        script.assert_clean();
    }
}

#[test]
fn what_follows_a_declined_upgrade_never_reaches_the_upstream_unjudged() {
    let script = Script::start();
    let banned = raw("GET /hidden HTTP/1.1", &format!("X-Forwarded-For: {BANNED}\r\n"), "");
    // The banned request is sent with the upgrade request, before the response, or after it.
    for moment in 0..3 {
        let at = |now| if now == moment { &*banned } else { "" };
        let mut client = script.send(raw("GET / HTTP/1.1", UPGRADE, at(0)));
        let incoming = script.receive();
        client.write(at(1).as_bytes());
        script.assert_clean();
        assert_ne!(incoming.state(), State::Readable, "{moment}");
        incoming.respond(&raw_response(200, "", "no"));
        if moment == 2 {
            assert_eq!(client.read_response().unwrap().body, "no");
            client.write(at(2).as_bytes());
        }
        client.drain();
        script.assert_clean();
    }
}

#[test]
fn a_101_that_was_not_asked_for_gets_the_error_page() {
    let script = Script::start();
    let page = script.gate.get("/").ip(BANNED).send().shape();
    let exchanges =
        [("", "websocket"), ("Connection: Upgrade\r\nUpgrade: h2c\r\n", "h2c"), (UPGRADE, "h2c")];
    let outcomes = exchanges.map(|(offer, protocol)| {
        let mut client = script.send(raw("GET / HTTP/1.1", offer, ""));
        let mut incoming = script.receive();
        incoming.write(switching_to(protocol).as_bytes());
        (client.read_response().unwrap(), incoming)
    });
    assert_eq!(outcomes.each_ref().map(|(response, _)| response.status), [503; 3]);
    for (response, mut incoming) in outcomes {
        assert_eq!((response.shape(), incoming.rest()), (page.clone(), String::new()));
    }
}

#[test]
fn an_offer_that_the_gate_drops_does_not_count_as_posting() {
    let upstream = Upstream::start();
    let bans = format!("[[ban]]\nip = '{BANNED}'\nposting_only = true");
    let gate = diary(&upstream, "", "").with("diary.toml", bans).start();
    let status = |offer| {
        gate.get("/").ip(BANNED).header("Connection", "Upgrade").header("Upgrade", offer).status()
    };
    assert_eq!(["websocket", "WebSocket", "TLS/1.2"].map(status), [503, 503, 200]);
    assert_eq!(upstream.last().header("upgrade"), None);
}

#[test]
fn a_426_keeps_the_protocol_that_it_asks_for() {
    let script = Script::start();
    let mut client = script.gate.get("/").open();
    script.receive().respond(&raw_response(
        426,
        "Connection: Upgrade\r\nUpgrade: websocket\r\n",
        "",
    ));
    assert_eq!(client.read_response().unwrap().header("upgrade"), Some("websocket"));
}
