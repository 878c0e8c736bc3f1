//! What a new ban does to connections that are already open.

use crate::support::*;

fn websocket(request: Request) -> Connection {
    let mut socket = request.header("Connection", "Upgrade").header("Upgrade", "websocket").open();
    assert_eq!(socket.read_header().unwrap().status, 101);
    socket
}

#[track_caller]
fn assert_echoes(socket: &mut Connection) {
    socket.write(b"ping\n");
    assert_eq!(socket.line().unwrap(), "ping");
}

#[test]
fn a_ban_holds_on_a_connection_that_is_kept_alive() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", JWT).start();
    let (mut connection, request) = (Connection::to(gate.address), gate.get("/").user("troll"));
    assert_eq!(connection.send(&request).status, 200);
    gate.edit("diary.toml", "users = ['troll']");
    assert_eq!(connection.send(&request).status, 503);
}

#[test]
fn a_ban_closes_that_visitors_idle_websocket_and_no_other() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", JWT).start();
    let [mut troll, mut alice] = ["troll", "alice"].map(|u| websocket(gate.get("/socket").user(u)));
    assert_echoes(&mut troll);
    gate.edit("diary.toml", "users = ['troll']");
    assert_eq!(troll.drain(), 0);
    (0..100).for_each(|at| gate.save(&format!("journals/j{at}.toml"), "users = ['alice']"));
    wait_until("the edits", || gate.said("loaded journals/j") >= 100);
    assert_echoes(&mut alice);
    assert_eq!(gate.logged("blocked", "stream")["user"], "troll");
}

#[test]
fn a_ban_ends_event_streams_and_downloads_in_its_scope() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").start();
    let visit = |target| gate.get(target).ip("192.0.2.1");
    let [mut events, mut download] =
        ["/~alice/events", "/~alice/download?100000000000"].map(|target| visit(target).open());
    let mut elsewhere = websocket(visit("/~bob/socket"));
    assert!(
        events.read_header().unwrap().status == 200
            && download.read_header().unwrap().status == 200
    );
    gate.edit("journals/alice.toml", "ips = ['192.0.2.1']");
    events.drain();
    gate.logged("path", "/~alice/download");
    assert!(download.drain() < 100 << 20);
    assert_echoes(&mut elsewhere);
}

#[test]
fn silent_streams_outlive_every_time_limit() {
    let upstream = Upstream::start();
    let limits =
        ["header", "idle", "stall", "upstream"].map(|name| format!("{name}_timeout = '1s'\n"));
    let gate = diary(&upstream, &format!("[limits]\n{}", limits.concat()), "").start();
    let (mut socket, mut events) = (websocket(gate.get("/socket")), gate.get("/events").open());
    events.read_header().unwrap();
    // Each of these waits out `upstream_timeout`.
    (0..2).for_each(|_| assert_eq!(gate.get("/hang").status(), 503));
    assert_echoes(&mut socket);
    while events.line().unwrap() != "data: 1" {}
    events.0.get_ref().set_nonblocking(true).unwrap();
    let silence = std::iter::repeat_with(|| events.line()).find_map(Result::err).unwrap();
    assert_eq!(silence.kind(), std::io::ErrorKind::WouldBlock);
}

#[test]
fn a_ban_while_the_upstream_thinks_gives_the_error_page() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", JWT).start();
    let request = gate.get("/hang").user("troll");
    let mut waiting = request.open();
    wait_until("the upstream to hear it", || !upstream.received().is_empty());
    gate.run("ban --user troll").ok();
    assert_eq!(waiting.read_response().unwrap().shape(), request.send().shape());
}

#[test]
fn websockets_open_however_quickly_the_upstream_answers() {
    let sockets = Folder::new();
    for upstream in [Upstream::start(), Upstream::on_unix_socket(&sockets.path("site.sock"))] {
        let gate = diary(&upstream, "", "").start();
        std::thread::scope(|threads| {
            for _ in 0..4 {
                threads.spawn(|| {
                    (0..250).for_each(|_| assert_echoes(&mut websocket(gate.get("/socket"))))
                });
            }
        });
    }
}

#[test]
fn an_upgrade_that_is_declined_or_never_answered_is_an_ordinary_request() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "[limits]\nupstream_timeout = '1s'", "").start();
    let status = |path| {
        gate.get(path).header("Connection", "Upgrade").header("Upgrade", "websocket").status()
    };
    assert_eq!(["/", "/", "/hang"].map(status), [200, 200, 503]);
}

#[test]
fn ending_a_dry_run_gives_a_waiting_visitor_the_error_page() {
    let upstream = Upstream::start();
    let gate =
        diary(&upstream, "", "dry_run = true").with("diary.toml", "ips = '192.0.2.1'").start();
    let mut waiting = gate.get("/hang").ip("192.0.2.1").open();
    wait_until("the upstream to receive it", || !upstream.received().is_empty());
    gate.save("quietgate.toml", gate.read("quietgate.toml").replace("dry_run = true", ""));
    assert_eq!(waiting.read_response().unwrap().status, 503);
    assert_eq!(gate.logged("path", "/hang")["dry_run"], false);
}
