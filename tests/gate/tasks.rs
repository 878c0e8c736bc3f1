//! The background tasks, and what health says of them.

use std::fs;
use std::process::Command;

use serde_json::json;

use crate::support::*;

fn shell(folder: &Folder, line: &str) {
    assert!(
        Command::new("sh")
            .args(["-c", line])
            .current_dir(folder.path(""))
            .status()
            .unwrap()
            .success()
    );
}

#[track_caller]
fn wait_for_task(gate: &Gate, task: &str, state: &str) {
    wait_until(&format!("{task} to be {state}"), || {
        let health = gate.admin("/healthz").send().json();
        let is_failing = health["failing"].as_array().unwrap().contains(&json!(task));
        health["tasks"][task] == state && is_failing == (state != "ok")
    });
}

#[test]
fn edits_apply_after_a_large_deploy_which_lifts_no_ban() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, ADMIN, "");
    for at in 0..5000 {
        folder.save(&format!("next/j{at}.toml"), "ips = '192.0.2.1'");
    }
    shell(&folder, "rm -r journals && cp -r next journals");
    let gate = folder.start();
    let load = Load::expecting(503, gate.get("/~j4999").ip("192.0.2.1"));
    for round in 2..4 {
        let address = format!("192.0.2.{round}");
        gate.save(&format!("next/new{round}.toml"), format!("ips = '{address}'"));
        shell(&gate, "rm -r journals && cp -r next journals");
        gate.save("global.toml", format!("ips = '198.51.100.{round}'"));
        wait_blocked(&gate, "/", &format!("198.51.100.{round}"));
        wait_blocked(&gate, &format!("/~new{round}"), &address);
        gate.save("journals/j7.toml", format!("ips = '{address}'"));
        wait_blocked(&gate, "/~j7", &address);
    }
    load.finish();
    assert_eq!(gate.admin("/healthz?strict").status(), 200);
}

#[test]
fn a_slow_deploy_lifts_only_the_bans_that_it_leaves_out() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, "", "");
    let ban = "ips = '192.0.2.1'";
    let gate = folder.with("journals/alice.toml", ban).with("journals/bob.toml", ban).start();
    let load = Load::expecting(503, gate.get("/~alice").ip("192.0.2.1"));
    shell(&gate, "rm -r journals && mkdir journals");
    for at in 0..60 {
        fs::write(gate.path(&format!("journals/j{at}.toml")), ban).unwrap();
        // The pace is the fault under test.
        std::thread::sleep(std::time::Duration::from_millis(40));
    }
    fs::write(gate.path("journals/alice.toml"), ban).unwrap();
    wait_until("bob's to lift", || gate.get("/~bob").ip("192.0.2.1").status() == 200);
    load.finish();
}

#[test]
fn a_watcher_that_stalls_shows_in_health_and_is_replaced() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, ADMIN, "").with("journals/bob.toml", "ips = '192.0.2.2'").start();
    wait_for_task(&gate, "watcher", "ok");
    // Opening a pipe waits for a writer, as a read does on a file system that has hung.
    let copy = "state/last-good-v1/journals/diary/alice.toml";
    shell(&gate, &format!("mkfifo {copy}"));
    gate.save("journals/alice.toml", "ips = '192.0.2.1'");
    wait_for_task(&gate, "watcher", "stalled");
    shell(&gate, &format!("rm {copy} journals/bob.toml"));
    wait_blocked(&gate, "/~alice", "192.0.2.1");
    wait_until("the deletion", || gate.get("/~bob").ip("192.0.2.2").status() == 200);
    wait_for_task(&gate, "watcher", "ok");
    assert!(gate.metric(r#"task_restarts_total{task="watcher"}"#) >= Some(1.0));
}

#[test]
fn a_log_that_cannot_be_written_shows_in_health() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, &format!("access_log = 'all'\n{ADMIN}"), "");
    let mut command = folder.command(&["run"]);
    command.stdout(fs::File::create("/dev/full").unwrap());
    let gate = folder.start_as(command);
    let load = Load::expecting(200, gate.get("/"));
    wait_for_task(&gate, "access log", "dead");
    gate.says("access log: No space left");
    load.finish();
}

#[test]
fn a_control_socket_that_is_lost_shows_in_health_and_is_opened_again() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, ADMIN, "").start();
    shell(&gate, "rm -r state/gates && touch state/gates");
    wait_for_task(&gate, "control socket", "dead");
    shell(&gate, "rm state/gates");
    wait_for_task(&gate, "control socket", "ok");
    gate.run("ban --ip 192.0.2.1").ok();
    assert_eq!(gate.get("/").ip("192.0.2.1").status(), 503);
}
