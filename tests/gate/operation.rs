//! Feeds by URL, metrics, and upgrades.

use std::sync::{Arc, Mutex};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::*;

/// An upstream that responds with whatever is put in the returned cell.
fn publisher(first: String) -> (Upstream, Arc<Mutex<String>>) {
    let cell = Arc::new(Mutex::new(first));
    let shared = cell.clone();
    (Upstream::with(move |_| Some(shared.lock().unwrap().clone())), cell)
}

#[test]
fn a_feeds_last_good_copy_holds_whatever_its_url_answers() {
    let list = "192.0.2.1\n192.0.2.22\n192.0.2.3\n";
    let (upstream, (publisher, served)) =
        (Upstream::start(), publisher(raw_response(200, "ETag: \"v1\"\r\n", list)));
    let top = format!(
        "feeds = ['{}/list?key=hunter2']\n{ADMIN}[limits]\nfeed_size = '1KB'\nfeed_timeout = '2s'",
        publisher.url().replace("//", "//user:hunter2@")
    );
    let mut gate = diary(&upstream, &top, "").start();
    let closing = "HTTP/1.1 200 OK\r\nConnection: close\r\n";
    for bad in [
        raw_response(500, "", ""),
        raw_response(200, "", "<!doctype html><title>Log in</title><p>192.0.2.9"),
        raw_response(200, "", ""),
        raw_response(200, "", "# rate limited\n"),
        raw_response(200, "", "192.0.2.9 is rate limited\n"),
        raw_response(200, "", &list[..19]),
        raw_response(200, "", &list.repeat(100)),
        format!("{closing}Content-Length: {}\r\n\r\n{}", list.len(), &list[..10]),
        format!("{closing}Transfer-Encoding: chunked\r\n\r\na\r\n{}\r\n", &list[..10]),
        format!("{closing}\r\n{}", &list[..19]),
        "HTTP/1.1 200 OK\r\n".into(),
    ] {
        *served.lock().unwrap() = bad.clone();
        gate = gate.kill().start();
        gate.says("its last good version stays in force");
        assert_eq!(gate.get("/").ip("192.0.2.3").status(), 503, "{bad}");
        assert_eq!(gate.admin("/healthz").send().json()["status"], "degraded");
        assert!(
            gate.said("hunter2") == 0 && !gate.admin("/metrics").send().body.contains("hunter2")
        );
    }
    *served.lock().unwrap() = "HTTP/1.1 304 Not Modified\r\n\r\n".into();
    gate.signal(Signal::HUP);
    wait_until("health", || gate.admin("/healthz?strict").status() == 200);
    assert_eq!(publisher.last().header("if-none-match"), Some("\"v1\""));
}

#[test]
fn feeds_and_trusted_proxies_are_refreshed_on_schedule_and_may_start_out_down() {
    let (upstream, feeds) = (Upstream::start(), Upstream::down());
    let (cdn, served) = publisher(raw_response(200, "", "127.0.0.2\n0.0.0.0/0\n"));
    let top = format!(
        "feeds = ['{}']\nfeed_refresh = '100ms'\n[client]\ntrusted_proxies = ['{}', 'proxies.txt']",
        feeds.url(),
        cdn.url()
    );
    let gate = diary(&upstream, &top, "").with("proxies.txt", "127.0.0.3").start();
    let trusts = |peer| {
        gate.get("/").peer(peer).ip("192.0.2.7").send();
        upstream.last().header("x-real-ip") == Some("192.0.2.7")
    };
    assert_eq!(
        ["127.0.0.2", "127.0.0.3", "127.0.0.4", "127.0.0.5"].map(trusts),
        [true, true, false, false]
    );
    *served.lock().unwrap() = raw_response(200, "", "127.0.0.4\n");
    gate.save("proxies.txt", "127.0.0.5");
    wait_until("the new proxies", || {
        trusts("127.0.0.4") && trusts("127.0.0.5") && !trusts("127.0.0.2")
    });
    feeds.serve(|_| Some(raw_response(200, "", "192.0.2.1\n")));
    wait_until("the feed", || gate.get("/").peer("127.0.0.4").ip("192.0.2.1").status() == 503);
}

#[test]
fn metrics_count_verdicts_and_show_failing_sources_without_naming_a_journal() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, ADMIN, JWT)
        .with("journals/alice.toml", "ips = '192.0.2.1, 192.0.2.2'")
        .start();
    gate.get("/~alice").ip("192.0.2.1").send();
    gate.get("/").cookie("token=forged").send();
    assert_eq!(gate.admin("/healthz").send().json()["status"], "ok");
    gate.save("journals/alice.toml", "ips = [");
    gate.save("quietgate.toml", "listen =");
    let journals = r#"{scope="diary",source="journals"}"#;
    for (series, value) in [
        (r#"requests_total{site="diary",verdict="block"}"#, 1.0),
        (r#"requests_total{site="diary",verdict="pass"}"#, 1.0),
        (r#"unreadable_sessions_total{site="diary"}"#, 1.0),
        (r#"request_duration_seconds_count{site="diary"}"#, 2.0),
        (&format!("source_entries{journals}"), 2.0),
        (&format!("source_failing{journals}"), 1.0),
        ("config_failing", 1.0),
    ] {
        wait_until(series, || gate.metric(series) == Some(value));
    }
    assert!(gate.metric(r#"source_age_seconds{scope="global",source="global.toml"}"#).is_some());
    assert_eq!(
        [gate.admin("/healthz").status(), gate.admin("/healthz?strict").status()],
        [200, 503]
    );
    assert!(
        ["/metrics", "/healthz"].iter().all(|page| !gate.admin(page).send().body.contains("alice"))
    );
}

#[test]
fn an_upgrade_under_load_fails_no_request_and_the_old_gate_keeps_applying_bans() {
    let upstream = Upstream::start();
    let (mut old, authority, secure) = crate::tls::start(&upstream, "");
    let (address, request, mut kept) = (old.address, old.post("/"), None);
    let kept_alive = Load::of(move || {
        let response = kept.get_or_insert_with(|| Connection::to(address)).send(&request);
        assert_eq!(response.status, 200);
        kept.take_if(|_| response.header("connection") == Some("close"));
    });
    let loads = [
        kept_alive,
        Load::expecting(200, old.get("/")),
        Load::expecting(503, old.get("/").user("troll")),
    ];
    let client = authority.http2(secure);
    let (_, events) = client.open("GET", "/events", &[("cookie", &session("pest"))]).unwrap();

    let broken = old.read("quietgate.toml").replace("global.toml", "absent.toml");
    old.save("broken/quietgate.toml", format!("state_dir = '../state'\n{broken}"));
    assert_eq!(old.run("run --upgrade -c broken/quietgate.toml").code, 1);

    let new = old.start_as(old.command(&["run", "--upgrade"]));
    assert_eq!(new.address, old.address);
    old.says("a new process has taken over");
    new.run("ban --user pest").ok();
    assert!(client.finish(events).is_err());
    old.logged("blocked", "stream");
    assert!(old.exit().success());
    loads.into_iter().for_each(Load::finish);
    assert_eq!(authority.http2(secure).send("GET", "/", &[]).status, 200);
}

/// Starts a gate as systemd would. The returned function waits for a process to report itself as
/// the main one.
fn under_systemd(folder: &Folder) -> (Gate, impl Fn() -> Pid + use<>) {
    let systemd = std::os::unix::net::UnixDatagram::bind(folder.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let ready = move || {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        let pid = str::from_utf8(&message[..length]).unwrap().strip_suffix("\nREADY=1").unwrap();
        Pid::from_raw(pid.strip_prefix("MAINPID=").unwrap().parse().unwrap()).unwrap()
    };
    let mut command = folder.command(&["run"]);
    command.env("NOTIFY_SOCKET", folder.path("notify"));
    let gate = folder.start_as(command);
    assert_eq!(ready(), gate.pid());
    (gate, ready)
}

#[test]
fn sigusr2_starts_the_binary_on_disk_and_tells_systemd_its_pid() {
    let upstream = Upstream::start();
    let (mut old, ready) = under_systemd(&diary(&upstream, "", ""));
    old.signal(Signal::USR2);
    let (new, exited) = (ready(), old.exit());
    let response = old.get("/").try_send();
    kill_process(new, Signal::KILL).unwrap();
    assert!(exited.success() && response.unwrap().status == 200);
}

#[test]
fn the_old_gate_serves_again_when_the_new_one_ends() {
    let upstream = Upstream::start();
    // On an address of its own, so that no other test takes its port while it is closed.
    let folder = diary(&upstream, "", JWT);
    folder.save(
        "quietgate.toml",
        folder.read("quietgate.toml").replace("127.0.0.1:0", "127.0.7.1:0"),
    );
    let (mut old, ready) = under_systemd(&folder);
    old.address = old.address_after("listening on http://");
    let mut socket =
        old.get("/socket").header("Connection", "Upgrade").header("Upgrade", "websocket").open();
    assert_eq!(socket.read_header().unwrap().status, 101);
    for (round, signal) in [Signal::KILL, Signal::TERM].into_iter().enumerate() {
        old.signal(Signal::USR2);
        let new = wait_for("the new process", || Some(ready()).filter(|&pid| pid != old.pid()));
        wait_until("the old one to retire", || old.said("has taken over") > round);
        old.run(&format!("ban --user troll{round}")).ok();
        kill_process(new, signal).unwrap();
        assert_eq!(ready(), old.pid());
        let statuses =
            ["carol", &format!("troll{round}")].map(|user| old.get("/").user(user).status());
        assert_eq!(statuses, [200, 503]);
        // The old gate reports ready again once the failed process has been reaped, and another
        // upgrade may begin.
        assert_eq!(ready(), old.pid());
    }
    // The process that exits may be the successor's own successor.
    old.signal(Signal::USR2);
    let second = ready();
    wait_until("the old one to retire", || old.said("has taken over") == 3);
    kill_process(second, Signal::USR2).unwrap();
    let third = ready();
    wait_until("the second to exit", || rustix::process::test_kill_process(second).is_err());
    kill_process(third, Signal::KILL).unwrap();
    assert_eq!((ready(), old.get("/").status()), (old.pid(), 200));
    socket.write(b"still open\n");
    assert_eq!(socket.line().unwrap(), "still open");
}

#[test]
fn the_unit_restarts_the_gate_however_it_ends() {
    let unit = include_str!("../../packaging/systemd/quietgate.service");
    assert!(
        ["Restart=always", "StartLimitIntervalSec=0"]
            .iter()
            .all(|line| unit.lines().any(|own| own == *line))
    );
}
