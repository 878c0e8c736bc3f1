//! TLS, HTTP/2 and the PROXY protocol.

use std::net::SocketAddr;
use std::sync::Arc;

use crate::support::*;

const TLS: &str = "[tls]\nlisten = ['127.0.0.1:0']
    certificates = [{ cert = 'a.pem', key = 'a.key' }, { cert = 'b.pem', key = 'b.key' }]\n";

fn install(folder: &Folder, authority: &Authority, file: &str, name: &str) {
    let (certificate, key) = authority.issue(name);
    folder.save(&format!("{file}.key"), key);
    folder.save(&format!("{file}.pem"), certificate);
}

pub fn start(upstream: &Upstream, top: &str) -> (Gate, Authority, SocketAddr) {
    let (folder, authority) = (diary(upstream, &format!("{TLS}{top}"), JWT), Authority::new());
    install(&folder, &authority, "a", "diary.example");
    install(&folder, &authority, "b", "*.diary.example");
    let gate = folder.with("diary.toml", "users = ['troll']\nips = ['203.0.113.7']").start();
    let address = gate.address_after("listening on https://");
    (gate, authority, address)
}

#[test]
fn certificates_are_chosen_by_name_and_renewed_under_load() {
    let upstream = Upstream::start();
    let (gate, authority, address) = start(&upstream, "");
    let (authority, request) = (Arc::new(authority), gate.get("/"));
    let visit = move |authority: &Authority, name| {
        let mut connection = authority.secure(Connection::to(address), name, "http/1.1");
        assert_eq!(connection.send(&request).status, 200);
        connection.0.get_ref().conn.peer_certificates().unwrap()[0].clone()
    };
    visit(&authority, "alice.diary.example");
    assert_eq!(upstream.last().header("x-forwarded-proto"), Some("https"));
    let (first, visiting, issuer) =
        (visit(&authority, "diary.example"), visit.clone(), authority.clone());
    let load = Load::of(move || drop(visiting(&issuer, "diary.example")));
    let (certificate, key) = authority.issue("diary.example");
    gate.save("a.pem", certificate);
    gate.says("cannot use this certificate with this key");
    gate.save("a.key", key);
    wait_until("the new certificate", || visit(&authority, "diary.example") != first);
    load.finish();
}

#[test]
fn split_cookies_are_judged_and_joined() {
    let upstream = Upstream::start();
    let (_gate, authority, address) = start(&upstream, "");
    let client = authority.http2(address);
    let visit = |user| client.send("GET", "/", &[("cookie", "a=1"), ("cookie", &session(user))]);
    assert_eq!([visit("troll").status, visit("alice").status], [503, 200]);
    let received = upstream.received().remove(0);
    assert_eq!(received.header("cookie"), Some(&*format!("a=1; {}", session("alice"))));
    assert_eq!(received.header("host"), Some("diary.example"));
}

#[test]
fn a_ban_holds_on_an_open_http2_connection_and_cuts_only_its_own_streams() {
    let upstream = Upstream::start();
    let (gate, authority, address) = start(&upstream, "");
    let (client, pest) = (authority.http2(address), session("pest"));
    let (_, events) = client.open("GET", "/events", &[("cookie", &pest)]).unwrap();
    let (_, download) = client.open("GET", "/download?3000000", &[]).unwrap();
    gate.run("ban --user pest").ok();
    assert_eq!(client.finish(download).unwrap().len(), 3_000_000);
    assert!(client.finish(events).unwrap_err().is_reset());
    assert_eq!(client.send("GET", "/", &[("cookie", &pest)]).status, 503);
    assert_eq!(client.send("POST", "/", &[]).status, 200);
    assert_eq!(upstream.last().body, b"text=hi");
}

#[test]
fn a_ban_looks_like_an_outage_over_http2() {
    let upstream = Upstream::down();
    let (_gate, authority, address) = start(&upstream, "");
    let (client, methods) = (authority.http2(address), ["GET", "HEAD", "POST"]);
    let outages = methods.map(|method| client.send(method, "/", &[]).shape());
    upstream.serve(|_| None);
    for banned in [("cookie", &*session("troll")), ("x-forwarded-for", "203.0.113.7")] {
        assert_eq!(methods.map(|method| client.send(method, "/", &[banned]).shape()), outages);
    }
    assert!(
        outages[0].header("set-cookie").unwrap().starts_with("__Host-")
            && outages[1].body.is_empty()
    );
}

#[test]
fn http_is_redirected_but_for_acme_challenges() {
    let upstream = Upstream::start();
    let (gate, _, address) = start(&upstream, "redirect = true");
    let location = format!("https://diary.example:{}/a?b", address.port());
    for (request, status) in
        [(gate.get("/a?b"), 301), (gate.get("/a?b").user("troll"), 301), (gate.post("/a?b"), 308)]
    {
        let response = request.send();
        assert_eq!((response.status, response.header("location")), (status, Some(&*location)));
    }
    assert_eq!(gate.get("/.well-known/acme-challenge/a-1_B").status(), 200);
    assert_eq!(gate.get("/.well-known/acme-challenge/../../a").status(), 301);
    assert_eq!(gate.get("/").header("X-Forwarded-Proto", "https").status(), 200);
}

#[test]
fn a_proxy_header_is_believed_from_a_trusted_peer_only() {
    let upstream = Upstream::start();
    let (gate, authority, secure) = start(
        &upstream,
        &format!("{ADMIN}[client]\ntrusted_proxies = '127.0.0.1'\nproxy_protocol = true"),
    );
    assert_eq!(gate.admin("/healthz").status(), 200, "the admin listener takes no header");
    let v1 = |last: u8| format!("PROXY TCP4 203.0.113.{last} 192.0.2.1 4000 80\r\n").into_bytes();
    let v2 = |last: u8| {
        [
            &b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c"[..],
            &[203, 0, 113, last, 192, 0, 2, 1, 1, 1, 0, 80],
        ]
        .concat()
    };
    let begin = |peer: &str, to, header: &[u8]| {
        let mut connection = Connection::between(peer.parse().ok(), to).unwrap();
        header.chunks(7).for_each(|part| connection.write(part));
        connection
    };
    let request = gate.get("/").ip("198.51.100.9");
    for (header, status) in [(v1(7), 503), (v2(7), 503), (v1(8), 200), (v2(8), 200)] {
        assert_eq!(begin("", gate.address, &header).send(&request).status, status);
        let mut connection =
            authority.secure(begin("", secure, &header), "diary.example", "http/1.1");
        assert_eq!(connection.send(&request).status, status);
    }
    assert!(
        upstream
            .received()
            .iter()
            .all(|received| received.header("x-real-ip") == Some("203.0.113.8"))
    );
    assert_eq!(begin("", gate.address, b"PROXY UNKNOWN\r\n").send(&gate.get("/")).status, 200);
    assert_eq!(gate.get("/").peer("127.0.0.2").status(), 200);
    upstream.received();
    let mut stranger = begin("127.0.0.2", gate.address, &[]);
    stranger.write(&[v1(8), request.bytes()].concat());
    stranger.drain();
    assert!(request.try_send().is_err() && upstream.received().is_empty());
    gate.says("sent no PROXY header");
}

#[test]
fn an_https_upstream_must_have_a_trusted_certificate() {
    let (upstream, authority) = (Upstream::down(), Authority::new());
    let server = authority.server("localhost");
    let accept = move |socket| {
        rustls::StreamOwned::new(rustls::ServerConnection::new(server.clone()).unwrap(), socket)
    };
    upstream.serve_through(accept, |received| {
        (received.target == "/feed").then(|| raw_response(200, "", "192.0.2.1\n"))
    });
    let url = format!("https://localhost:{}", upstream.port());
    for (trusted, statuses) in [(authority, [200, 503]), (Authority::new(), [503, 503])] {
        let folder =
            diary(&upstream, &format!("feeds = ['{url}/feed']"), "").with("ca.pem", trusted.pem());
        folder.save("quietgate.toml", folder.read("quietgate.toml").replace(&upstream.url(), &url));
        let mut command = folder.command(&["run"]);
        command.env("SSL_CERT_FILE", "ca.pem").env_remove("SSL_CERT_DIR");
        let gate = folder.start_as(command);
        gate.says(if statuses[0] == 200 { "/feed: 1 ban" } else { "cannot fetch it" });
        assert_eq!(["192.0.2.2", "192.0.2.1"].map(|ip| gate.get("/").ip(ip).status()), statuses);
    }
}
