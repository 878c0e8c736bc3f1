//! Whatever clients and readers do, the gate stays up.

use std::io::Write;
use std::process::{Command, Stdio};

use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};

use crate::support::*;

#[test]
fn two_thousand_tricklers_are_cut_off_and_others_are_served() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let upstream = Upstream::start();
    let gate = diary(&upstream, "[limits]\nheader_timeout = '3s'", "").start();
    let load = Load::expecting(200, gate.get("/"));
    let begin = |_| {
        let mut trickler = Connection::to(gate.address);
        trickler.write(b"GET / HTTP/1.1\r\nX-Slow: ");
        trickler
    };
    let mut tricklers: Vec<_> = (0..2000).map(begin).collect();
    // Neither a per-read timeout nor a size limit would end these connections.
    wait_until("every trickler to be cut off", || {
        std::thread::sleep(std::time::Duration::from_millis(200));
        tricklers.retain_mut(|trickler| trickler.0.get_mut().write(b"x").is_ok());
        tricklers.is_empty()
    });
    load.finish();
}

#[test]
fn a_header_may_be_large_but_not_too_large() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").start();
    let with = |size| gate.get("/").cookie(&"x".repeat(size));
    let mut connection = Connection::to(gate.address);
    let body = gate.request("POST", "/").body(vec![b'x'; 200_000]);
    assert_eq!(
        [with(60_000), body, with(60_000), with(70_000)].map(|r| connection.send(&r).status),
        [200, 200, 200, 431]
    );
    assert_eq!(with(3_000_000).status(), 431);
}

#[test]
fn idle_connections_are_closed_whatever_they_speak() {
    let upstream = Upstream::start();
    let (gate, authority, secure) = crate::tls::start(
        &upstream,
        &format!("{ADMIN}[limits]\nidle_timeout = '500ms'\nheader_timeout = '2s'"),
    );
    let (mut kept, client) = (Connection::to(gate.address), authority.http2(secure));
    assert_eq!([kept.send(&gate.get("/")).status, client.send("GET", "/", &[]).status], [200; 2]);
    let mut no_preface = authority.secure(Connection::to(secure), "diary.example", "h2");
    no_preface.write(b"PRI");
    let _silent = [Connection::to(gate.address), Connection::to(secure)];
    kept.drain();
    no_preface.drain();
    wait_until("the rest to close", || gate.metric("connections ") == Some(0.0));
}

#[test]
fn connections_past_the_limit_are_refused_and_counted() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, &format!("{ADMIN}[limits]\nmax_connections = 3"), "").start();
    let mut open = [(); 3].map(|()| Connection::to(gate.address));
    assert!(open.iter_mut().all(|connection| connection.send(&gate.get("/")).status == 200));
    assert_eq!(Connection::to(gate.address).read_response().unwrap().status, 503);
    assert_eq!(gate.metric("connections_refused_total"), Some(1.0));
    drop(open);
    wait_until("room", || gate.get("/").try_send().is_ok_and(|response| response.status == 200));
}

#[test]
fn running_out_of_file_descriptors_is_survived_and_lifts_no_ban() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, "[limits]\nmax_connections = 1000\nheader_timeout = '1m'", "");
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -n 64; exec \"$0\" run", env!("CARGO_BIN_EXE_quietgate")]);
    command.current_dir(folder.path("")).stdout(Stdio::null()).stderr(Stdio::piped());
    let gate = folder.with("diary.toml", "ips = '192.0.2.1'").start_as(command);
    let crowd: Vec<_> = (0..100).map(|_| Connection::to(gate.address)).collect();
    gate.says("cannot accept connections for now");
    gate.save("diary.toml", "ips = '192.0.2.1, 192.0.2.2'");
    gate.says("diary.toml: its last good version stays in force");
    drop(crowd);
    wait_until("service", || gate.get("/").status() == 200);
    assert_eq!(gate.get("/").ip("192.0.2.1").status(), 503);
    wait_until("the edit that could not be read", || gate.get("/").ip("192.0.2.2").status() == 503);
}

#[test]
fn a_stalled_reader_of_the_log_stalls_no_request() {
    let (upstream, (_unread, pipe)) = (Upstream::start(), std::io::pipe().unwrap());
    let folder = diary(&upstream, &format!("access_log = 'all'\n{ADMIN}"), "");
    let mut command = folder.command(&["run"]);
    command.stdout(pipe);
    let mut gate = folder.start_as(command);
    let (mut connection, request) =
        (Connection::to(gate.address), gate.get(&format!("/{}", "\"".repeat(1000))));
    wait_until("lines to be dropped", || {
        (0..200).for_each(|_| assert_eq!(connection.send(&request).status, 200));
        gate.metric("log_lines_dropped_total") > Some(0.0)
    });
    gate.signal(Signal::TERM);
    assert!(gate.exit().success());
}
