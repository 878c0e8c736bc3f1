//! Databases that cannot be written, do not respond, or are behind a pooler.

use std::sync::atomic::Ordering::Relaxed;

use serde_json::json;

use crate::support::*;

fn node(upstream: &Upstream, url: &str) -> Folder {
    diary(upstream, &format!("{ADMIN}[store]\nurl = '{url}'"), JWT)
}

fn plain_url(port: u16) -> String {
    format!("postgres://gate@127.0.0.1:{port}/postgres")
}

#[track_caller]
fn wait_failing(gate: &Gate, failing: &[&str]) {
    wait_until("health", || gate.admin("/healthz").send().json()["failing"] == json!(failing));
}

#[test]
fn a_gate_on_a_standby_holds_every_ban_and_follows_changes() {
    let (upstream, primary) = (Upstream::start(), Postgres::start());
    let writer = node(&upstream, &primary.url());
    writer.run("ban --user troll").ok();
    writer.run("ban --user gone --for 1ms").ok();
    let standby = primary.standby();
    let gate = node(&upstream, &standby.url()).start();
    assert_eq!(["troll", "gone"].map(|user| gate.get("/").user(user).status()), [503, 200]);
    writer.run("ban --user pest").ok();
    wait_for_status(&gate, "pest", 503);
    wait_failing(&gate, &["store writes"]);
    gate.run("log").ok();
    gate.run("ban --user other").refused("read-only");
    assert_has(&gate.run("check").ok().out, "none can be made or lifted");
}

#[test]
fn a_full_disk_leaves_the_bans_in_force_and_is_named() {
    let upstream = Upstream::start();
    for has_log in [false, true] {
        let folder = diary(&upstream, ADMIN, JWT);
        // A gate that is killed leaves its last changes in SQLite's write-ahead log.
        let writer = has_log.then_some(folder.start());
        folder.run("ban --user troll").ok();
        drop(writer);
        let _ = std::fs::remove_file(folder.path("state/store.sqlite-shm"));
        assert_eq!(folder.path("state/store.sqlite-wal").exists(), has_log);
        let gate = folder.start_on_a_full_disk();
        assert_eq!(gate.get("/").user("troll").status(), 503);
        gate.says("the disk is full");
        wait_failing(&gate, &["store writes"]);
    }
}

#[test]
fn connections_that_go_silent_delay_no_ban_for_long() {
    let (upstream, postgres) = (Upstream::start(), Postgres::start());
    let (elsewhere, (port, cuts)) = (node(&upstream, &postgres.url()), relay_to(postgres.port()));
    let gate = node(&upstream, &plain_url(port)).start();
    let api = gate.api("root");
    assert_eq!(api.ban(json!({ "user": "early" })), 201);
    cuts.store(1, Relaxed);
    elsewhere.run("ban --user troll").ok();
    // TCP's own timeout would outlast the wait. `cargo bench --bench live` measures the time.
    wait_for_status(&gate, "troll", 503);
    wait_until("a change", || matches!(api.ban(json!({ "user": "pest" })), 201 | 409));

    cuts.store(usize::MAX, Relaxed);
    wait_failing(&gate, &["store"]);
    assert_eq!(gate.get("/").user("troll").status(), 503);
    cuts.store(2, Relaxed);
    wait_failing(&gate, &[]);
}

#[test]
fn pgbouncer_works_with_its_defaults_and_check_tries_the_store() {
    let (upstream, postgres) = (Upstream::start(), Postgres::start());
    for mode in ["session", "transaction"] {
        let mut pooler = postgres.pooler(mode);
        let [one, two] = [(); 2].map(|()| node(&upstream, &plain_url(pooler.port())));
        one.run("check").ok();
        let gate = two.start();
        one.run(&format!("ban --user {mode}")).ok();
        wait_for_status(&gate, mode, 503);
        wait_failing(&gate, &[]);
        pooler.kill();
        one.run("check").refused("cannot reach the store");
    }
    node(&upstream, &postgres.url().replace("gate@", "nobody@"))
        .run("check")
        .refused("\"nobody\" does not exist");
}

#[test]
fn sslrootcert_is_verified_and_check_says_that_the_system_is_trusted_too() {
    let (upstream, postgres) = (Upstream::start(), Postgres::start());
    for mode in ["require", "verify-ca"] {
        let url = postgres.url().replace("verify-full", mode);
        assert_has(
            &node(&upstream, &url).run("check").ok().out,
            "authorities that the system trusts",
        );
        let other = format!("{}?sslmode={mode}&sslrootcert=other.pem", plain_url(postgres.port()));
        node(&upstream, &other)
            .with("other.pem", Authority::new().pem())
            .run("bans")
            .refused("certificate");
    }
}

#[test]
fn a_sqlite_file_that_is_removed_lifts_no_ban_and_its_successor_is_followed() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, ADMIN, JWT).start();
    gate.run("ban --user troll").ok();
    let removed = ["-wal", "-shm", ""]
        .map(|end| std::fs::remove_file(gate.path(&format!("state/store.sqlite{end}"))));
    assert!(removed[2].is_ok());
    wait_failing(&gate, &["store"]);
    assert_eq!(gate.get("/").user("troll").status(), 503);
    gate.run("ban --user pest").ok();
    assert_eq!(gate.get("/").user("pest").status(), 503);
}
