//! A gate that stops, or is replaced, first finishes the responses that it has begun.

use std::io::Write;
use std::os::unix::net::UnixDatagram;
use std::thread;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::*;

const SIZE: usize = 1_200_000;

/// The link's speed, which makes the download last three seconds.
const TIME_PER_BYTE: Duration = Duration::from_nanos(2500);

/// How much of a download a slow client gets, if `stop` runs as it begins.
fn received(script: &Script, stop: impl FnOnce()) -> usize {
    // A browser's window is larger than the body, so the gate is done long before the client is.
    let mut client = script.frames_with_window(6 << 20);
    client.request(1, "GET", "/", &[]);
    client.flush();
    let mut upstream = script.receive().socket();
    thread::spawn(move || upstream.write_all(raw_response(200, "", &"x".repeat(SIZE)).as_bytes()));
    assert_eq!(client.outcome(1), Event::Response(1, Some(200)));
    stop();
    let mut count = 0;
    while let Ok(event) = client.event() {
        if let Event::Data { stream, length, is_last } = event {
            count += length;
            if is_last {
                break;
            }
            thread::sleep(TIME_PER_BYTE * length as u32);
            client.release(stream, length);
        }
    }
    count
}

#[test]
fn a_slow_http2_download_outlasts_sigterm() {
    let mut script = Script::start();
    assert_eq!(received(&script, || script.gate.signal(Signal::TERM)), SIZE);
    assert!(script.gate.exit().success());
}

#[test]
fn a_slow_http2_download_outlasts_an_upgrade() {
    let sockets = Folder::new();
    let systemd = UnixDatagram::bind(sockets.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let main_process = || {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        let pid = str::from_utf8(&message[..length]).unwrap().split(['=', '\n']).nth(1).unwrap();
        Pid::from_raw(pid.parse().unwrap()).unwrap()
    };
    let mut script = Script::started_by("", "", |folder| {
        let mut command = folder.command(&["run"]);
        command.env("NOTIFY_SOCKET", sockets.path("notify"));
        folder.start_as(command)
    });
    assert_eq!(main_process(), script.gate.pid());
    let mut _successor = None;
    let count = received(&script, || {
        script.gate.signal(Signal::USR2);
        _successor = Some(Successor(main_process()));
    });
    assert_eq!(count, SIZE);
    assert!(script.gate.exit().success());
}

#[test]
fn idle_http2_connections_get_one_goaway_and_hold_up_no_stop() {
    let mut script = Script::start();
    let (mut used, mut unused) = (script.frames(), script.frames());
    used.request(1, "GET", "/", &[("x-forwarded-for", BANNED)]);
    used.outcome(1);
    let mut no_preface =
        script.authority.secure(Connection::to(script.secure), "diary.example", "h2");
    no_preface.write(b"PRI");
    script.gate.signal(Signal::TERM);
    for client in [&mut used, &mut unused] {
        let events = std::iter::from_fn(|| client.event().ok());
        assert_eq!(events.filter(|event| matches!(event, Event::GoAway(_))).count(), 1);
    }
    assert!(script.gate.exit().success());
}

#[test]
fn a_client_that_keeps_its_connection_after_a_download_holds_up_no_stop() {
    let mut script = Script::start();
    let mut client = script.frames_with_window(6 << 20);
    client.request(1, "GET", "/", &[]);
    client.flush();
    let mut upstream = script.receive().socket();
    thread::spawn(move || upstream.write_all(raw_response(200, "", &"x".repeat(SIZE)).as_bytes()));
    while !matches!(client.event().unwrap(), Event::Data { is_last: true, .. }) {}
    script.gate.signal(Signal::TERM);
    assert!(script.gate.exit().success());
}

/// The process that the gate started in its own place. It is killed when dropped.
struct Successor(Pid);

impl Drop for Successor {
    fn drop(&mut self) {
        let _ = kill_process(self.0, Signal::KILL);
    }
}
