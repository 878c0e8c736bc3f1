//! Visitors must never notice the gate.

use crate::support::*;

#[test]
fn host_target_body_and_cookies_arrive_unchanged() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", JWT).start();
    let (target, body) =
        ("/a/../b//%7e?q=%2F&x", (0..=255).cycle().take(1 << 20).collect::<Vec<u8>>());
    let cookies = format!("a=\"1 2\";b=%41; {}", session("alice"));
    let request = gate.request("PUT", target).host("Diary.Example:8080").cookie(&cookies);
    let request = request.ip("203.0.113.7").header("X-Forwarded-Proto", "https").body(body.clone());
    assert_eq!(request.send().body, "hello");
    let received = upstream.last();
    assert!(received.target == target && received.body == body);
    assert_eq!(received.header("host"), Some("Diary.Example:8080"));
    assert_eq!(received.header("cookie"), Some(&*cookies));
    assert_eq!(received.header("x-forwarded-for"), Some("203.0.113.7"));
    assert_eq!(received.header("x-forwarded-proto"), Some("https"));
}

#[test]
fn chunked_bodies_and_expect_continue_pass() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").start();
    let request = gate.request("POST", "/").header("Transfer-Encoding", "chunked");
    let mut connection = request.header("Expect", "100-continue").open();
    assert_eq!(connection.read_header().unwrap().status, 100);
    connection.write(b"2\r\nab\r\n1\r\nc\r\n0\r\n\r\n");
    assert_eq!(connection.read_response().unwrap().status, 200);
    assert_eq!(upstream.last().body, b"abc");
    assert_eq!(connection.send(&gate.get("/")).status, 200);
}

#[test]
fn a_response_flows_before_it_is_whole() {
    let upstream =
        Upstream::with(|_| Some("HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nfirst\n".into()));
    let gate = diary(&upstream, "", "").start();
    let mut connection = gate.get("/").open();
    connection.read_header().unwrap();
    assert_eq!(connection.line().unwrap(), "first");
}

#[test]
fn an_http_1_0_client_gets_no_chunks() {
    let chunked = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n";
    let upstream = Upstream::with(|_| Some(chunked.into()));
    let gate = diary(&upstream, "", "").start();
    let mut connection = Connection::to(gate.address);
    connection.write(b"GET / HTTP/1.0\r\nHost: diary.example\r\n\r\n");
    let response = connection.read_response().unwrap();
    assert_eq!((response.header("transfer-encoding"), response.body.as_str()), (None, "hi"));
}

#[test]
fn each_site_has_its_own_upstream_and_bans() {
    let (main, named, sockets) = (Upstream::start(), Upstream::start(), Folder::new());
    let local = Upstream::on_unix_socket(&sockets.path("site.sock"));
    let sites = format!(
        "[sites.named]\nhosts = 'named.example'\nupstream = 'http://localhost:{}'
         [sites.local]\nhosts = '*'\nupstream = '{}'
         [sites.gone]\nhosts = 'gone.example'\nupstream = '{}'",
        named.port(),
        local.url(),
        "unix:absent.sock"
    );
    let gate = diary(&main, &sites, "").with("diary.toml", "ips = ['192.0.2.1']").start();
    let statuses = ["diary.example", "named.example", "any.example", "gone.example"]
        .map(|host| gate.get("/").host(host).ip("192.0.2.1").status());
    assert_eq!(statuses, [503, 200, 200, 503]);
    assert_eq!([main, named, local].map(|upstream| upstream.received().len()), [0, 1, 1]);
}

#[test]
fn a_client_may_close_its_half_and_an_old_one_gets_no_early_hints() {
    let hinted =
        format!("HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n{}", raw_response(200, "", "page"));
    let upstream = Upstream::with(move |_| Some(hinted.clone()));
    let gate = diary(&upstream, "", "").start();
    let mut connection = Connection::to(gate.address);
    connection.write(b"GET / HTTP/1.0\r\nHost: diary.example\r\n\r\n");
    connection.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(connection.read_response().unwrap().body, "page");
}

#[test]
fn the_response_to_a_malformed_request_names_no_server() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").start();
    for (request, status) in [
        (gate.get("/").header("Bad Name", "x"), 400),
        (gate.request("CONNECT", "diary.example"), 405),
    ] {
        let response = request.send();
        assert_eq!((response.status, response.header("server")), (status, None));
    }
}

#[test]
fn what_a_client_sends_before_its_response_waits_its_turn() {
    let (go, held) = std::sync::mpsc::channel();
    let held = std::sync::Mutex::new(held);
    let upstream = Upstream::with(move |received| {
        (received.method == "POST").then(|| held.lock().unwrap().recv().unwrap())
    });
    let gate = diary(&upstream, "", "").start();
    let mut connection = gate.post("/").open();
    wait_until("the upstream to hear it", || !upstream.received().is_empty());
    connection.write(&[b"\r\n", &gate.get("/").bytes()[..]].concat());
    go.send(raw_response(200, "", "first")).unwrap();
    assert_eq!([(); 2].map(|()| connection.read_response().unwrap().body), ["first", "hello"]);
}
