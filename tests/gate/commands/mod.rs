//! `init`, `check`, `explain`, and `run` as a process.

mod applications;
mod cookies;
mod detection;
mod ids;
mod init;
mod posts;

use rustix::process::Signal;

use crate::support::*;

#[test]
fn check_reports_every_problem_with_its_line() {
    let upstream = Upstream::down();
    let folder = diary(&upstream, "acess_log = 'off'\nfeeds = ['feed']", "")
        .with("feed", "192.0.2.1\njunk")
        .with("journals/alice.toml", "\nips = ['192.0.2.300']");
    let ran = folder.run("check");
    assert_has(
        &ran.out,
        "error: quietgate.toml:4: unknown key `acess_log`; did you mean `access_log`?",
    );
    assert_has(&ran.out, "warning: feed:2:");
    ran.refused("error: journals/alice.toml:2: `192.0.2.300` is skipped");
}

#[test]
fn explain_needs_no_running_gate() {
    let upstream = Upstream::down();
    let folder = diary(&upstream, "", JWT).with("journals/alice.toml", "\nusers = ['troll']");
    let told = folder
        .run_with("explain --json http://diary.example/~alice --cookie", &[&session("Troll")]);
    let fields = ["verdict", "user", "scope", "source"].map(|key| told.json()[key].take());
    assert_eq!(fields, ["block", "Troll", "diary/alice", "journals/alice.toml:2"]);
    assert_has(&folder.run("explain diary.example/~bob --user troll").ok().out, "pass");
}

#[test]
fn one_site_needs_no_configuration_file() {
    let (upstream, folder) = (Upstream::start(), Folder::new().with("bans.toml", "#"));
    let mut command =
        folder.command(&["run", "--listen", "127.0.0.1:0", "--blocklist", "bans.toml"]);
    command.args(["--upstream", &upstream.url()]);
    let gate = folder.start_as(command);
    assert_eq!(gate.get("/").status(), 200);
    gate.edit("bans.toml", "ips = ['127.0.0.1']");
    assert_eq!(gate.get("/").status(), 503);
}

#[test]
fn a_port_that_is_taken_is_a_clear_failure() {
    let upstream = Upstream::start();
    let line = format!("run --listen 127.0.0.1:{} --upstream {}", upstream.port(), upstream.url());
    Folder::new().run(&line).refused("stop the program that has this port");
}

#[test]
fn sighup_reloads_and_sigterm_drains() {
    let upstream = Upstream::start();
    let mut gate = diary(&upstream, "[limits]\ndrain_timeout = '1h'", "").start();
    gate.signal(Signal::HUP);
    gate.says("loaded quietgate.toml");
    let (mut idle, mut busy) =
        (Connection::to(gate.address), gate.get("/download?50000000").open());
    idle.send(&gate.get("/"));
    let head = busy.read_header().unwrap();
    gate.signal(Signal::TERM);
    assert_eq!(idle.drain(), 0);
    assert!(busy.body(&head.headers, &mut std::io::sink()).unwrap());
    assert!(gate.exit().success());
}

#[test]
fn the_sample_configuration_is_sound() {
    let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/config/quietgate.toml");
    assert_has(&Folder::new().run_with("check -c", &[sample]).ok().out, "0 errors, 0 warnings");
}

#[test]
fn the_manual_and_completions_know_every_command() {
    let folder = Folder::new();
    folder.run("manual man").ok();
    assert_has(&folder.read("man/quietgate-unban.1"), "only");
    assert_has(&folder.run("completions bash").ok().out, "--posting-only");
    assert_has(&folder.read("man/quietgate-autoblocks.1"), "lift");
    assert_has(&folder.run("completions zsh").ok().out, "--visitor");
}

#[test]
fn a_command_that_reads_no_session_needs_no_session_secret() {
    let upstream = Upstream::down();
    let folder = diary(&upstream, "", &JWT.replace("'test-secret'", "{ env = 'QUIETGATE_UNSET' }"));
    folder.run("ban --user troll").ok();
    assert_has(&folder.run("explain diary.example --user troll").ok().out, "block");
    folder.run("explain diary.example --cookie token=x").refused("is not set");
    folder.run("check").refused("is not set");
}

#[test]
fn no_secret_is_printed_whatever_is_wrong_with_it() {
    let upstream = Upstream::down();
    let store =
        format!("[store]\nurl = 'postgres://gate:hunter2@127.0.0.1:{}/gate", upstream.port());
    for (top, secret) in [
        (format!("{store}'"), "'hunter2'"),
        (format!("{store}?sslmode=hunter2'"), "'hunter2'"),
        (String::new(), "'hunter2"),
        (String::new(), "hunter2"),
        (String::new(), "{ env = 'A', file = 'hunter2' }"),
        (String::new(), "[['hunter2']]"),
    ] {
        let folder = diary(&upstream, &top, &JWT.replace("'test-secret'", secret));
        for command in ["check", "check --json", "bans"] {
            let ran = folder.run(command);
            assert!(!ran.out.contains("hunter2") && !ran.err.contains("hunter2"), "{ran:?}");
        }
        assert_eq!(folder.run("check").code, 1);
    }
}
