//! Many gates on one PostgreSQL.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use serde_json::json;

use crate::support::*;

fn node(upstream: &Upstream, postgres: &Postgres) -> Folder {
    diary(upstream, &format!("{ADMIN}{}", postgres.table()), JWT)
}

fn address_copy(gate: &Gate) -> String {
    std::fs::read_to_string(gate.path("state/addresses-v1.jsonl")).unwrap_or_default()
}

#[test]
fn three_gates_agree_after_the_database_is_killed_mid_stream() {
    let (upstream, mut postgres) = (Upstream::start(), Postgres::start());
    let gates = [(); 3].map(|()| node(&upstream, &postgres).start());
    let api = gates[0].api("root");
    let (apis, statuses) =
        (gates.each_ref().map(|gate| api.on(gate)), Arc::new(Mutex::new(Vec::new())));
    let streams = [0, 1, 2].map(|node| {
        let (api, statuses, mut count) = (apis[node].clone(), statuses.clone(), 0);
        Load::of(move || {
            count += 1;
            let user = format!("u{node}-{count}");
            let status = api.ban(json!({ "user": user }));
            let unban = (count % 3 == 0).then(|| api.unban(&format!("user={user}")).status);
            statuses.lock().unwrap().push((user, status, unban));
        })
    });
    let visitors = Load::expecting(200, gates[1].get("/"));
    postgres.kill();
    wait_until("a change to fail loudly", || {
        statuses.lock().unwrap().iter().any(|ban| ban.1 == 503)
    });
    postgres.restart();
    streams.into_iter().chain([visitors]).for_each(Load::finish);
    assert_eq!(api.ban(json!({ "user": "last" })), 201);
    gates.iter().for_each(|gate| wait_for_status(gate, "last", 503));
    let bans = rows(&gates[0].run("bans --json").json(), &["subject"]);
    for (user, status, unban) in statuses.lock().unwrap().iter() {
        match (status, unban) {
            (201, None) => assert!(bans.contains(user), "{user} was lost"),
            (201 | 503, Some(200)) | (503, Some(404)) => {
                assert!(!bans.contains(user), "{user} is still banned");
            }
            // The last change failed, before or after its commit. The gates must still agree.
            (503, None) | (201 | 503, Some(503)) => {}
            statuses => panic!("{user}: the ban and the unban got {statuses:?}"),
        }
        let expected = if bans.contains(user) { 503 } else { 200 };
        assert_eq!(
            gates.each_ref().map(|gate| gate.get("/").user(user).status()),
            [expected; 3],
            "{user}"
        );
    }
}

#[test]
fn serving_requests_makes_no_query() {
    let (upstream, postgres) = (Upstream::start(), Postgres::start());
    let gate = node(&upstream, &postgres).start();
    gate.run("ban --user troll").ok();
    let queries = || postgres.log().matches("LOG:  ").count();
    // The gate's own start, or its rare check of the connection, may fall within one attempt.
    let is_silent = (0..5).any(|_| {
        let before = queries();
        for (user, status) in [("troll", 503), ("alice", 200)].repeat(100) {
            assert_eq!(gate.get("/").user(user).status(), status);
        }
        queries() == before
    });
    assert!(is_silent && queries() > 10, "{}", postgres.log());
}

#[test]
fn a_gate_restarts_from_its_copy_and_marks_hold_on_every_gate() {
    let (upstream, mut postgres) = (Upstream::start(), Postgres::start());
    let [one, two] = [(); 2].map(|()| node(&upstream, &postgres).start());
    for change in ["ban --user gone", "unban --user gone", "ban --user troll"] {
        one.run(change).ok();
    }
    wait_for_status(&two, "troll", 503);
    let mark =
        one.get("/").user("troll").send().set_cookies().next().unwrap().stripped().to_string();
    assert_eq!(two.get("/").cookie(&mark).status(), 503);
    postgres.kill();
    let two = two.kill().start();
    two.says("its last copy is in force");
    assert_eq!(["troll", "gone"].map(|user| two.get("/").user(user).status()), [503, 200]);
    assert_eq!(two.get("/").cookie(&mark).status(), 503);
    assert_eq!(two.metric(r#"source_failing{scope="global",source="store"}"#), Some(1.0));
    two.run("unban --user troll").refused("cannot reach the store");
    postgres.restart();
    one.run("unban --user troll").ok();
    wait_for_status(&two, "troll", 200);
    wait_until("health", || two.admin("/healthz?strict").status() == 200);
}

#[test]
fn a_database_that_was_restored_is_loaded_anew() {
    let (upstream, postgres) = (Upstream::start(), Postgres::start());
    let gate = node(&upstream, &postgres).start();
    gate.run("ban --user early").ok();
    gate.run("ban --user late").ok();
    let back = "DELETE FROM quietgate_bans WHERE id > 1; DELETE FROM quietgate_log WHERE id > 1;
                UPDATE quietgate_head SET last_id = 1";
    execute(&postgres.url(), back);
    gate.run("ban --user new").ok();
    assert_eq!(
        ["early", "late", "new"].map(|user| gate.get("/").user(user).status()),
        [503, 200, 503]
    );
}

#[test]
fn a_sqlite_store_moves_to_postgresql_whole() {
    let (upstream, postgres) = (Upstream::start(), Postgres::start());
    let gate = diary(&upstream, ADMIN, JWT).start();
    for change in ["ban --user gone", "ban --user troll --as gina --for 1d", "unban --user gone"] {
        gate.run(change).ok();
    }
    let (api, mut browser) = (gate.api("gina"), Browser::default());
    browser.send(gate.get("/login?troll"));
    let before = ["bans --json", "log --json"].map(|list| gate.run(list).json());
    let folder = gate.kill();
    folder.run("import state/store.sqlite").refused("own store");
    folder.save("quietgate.toml", folder.read("quietgate.toml") + &postgres.table());
    folder.run("import state/store.sqlite").ok();
    folder.run("import state/store.sqlite").refused("has bans already");
    assert_eq!(["bans --json", "log --json"].map(|list| folder.run(list).json()), before);
    let gate = folder.start();
    assert_eq!(browser.send(gate.get("/")).status, 503);
    assert_eq!(api.on(&gate).unban("user=troll").status, 200);
}

#[test]
fn a_database_that_was_lost_lifts_no_ban_until_it_is_used_again() {
    let (upstream, postgres) = (Upstream::start(), Postgres::start());
    let gate = node(&upstream, &postgres).start();
    gate.run("ban --user troll").ok();
    execute(&postgres.url(), "DROP SCHEMA public CASCADE; CREATE SCHEMA public; NOTIFY quietgate");
    wait_until("it to show", || gate.admin("/healthz?strict").status() == 503);
    let gate = gate.kill().start();
    gate.says("the store is empty");
    assert_eq!(gate.get("/").user("troll").status(), 503);
    gate.run("ban --user pest").ok();
    assert_eq!(["troll", "pest"].map(|user| gate.get("/").user(user).status()), [200, 503]);
}

#[test]
fn two_gates_agree_on_posts_labels_and_autoblocks_and_after_a_restart() {
    let one = Site::on(Some(Postgres::start()));
    let two = one.second_gate();
    let post = one.publish("alice", one.comment("198.51.100.1"));
    assert_eq!(two.publish("alice", two.comment("198.51.100.1"))["visitor"], post["visitor"]);
    two.publish("alice", two.comment("198.51.100.2").user("troll"));
    assert_eq!(two.root.ban(json!({ "post": post["id"] })), 201);
    one.autoblock_troll("diary/alice");
    let blocked = ["198.51.100.1", "198.51.100.2", HIS];
    for (gate, address) in [&one, &two].into_iter().flat_map(|gate| blocked.map(|at| (gate, at))) {
        wait_blocked(gate, "/~alice", address);
    }
    let posts = one.posts("alice");
    let (one, two) = (one.restart(), two.restart());
    let new = one.second_gate();
    for gate in [&one, &two, &new] {
        assert_eq!(blocked.map(|address| gate.visit(address).status()), [503; 3]);
        assert_eq!(gate.posts("alice"), posts);
    }
    assert_eq!(two.root.unban("user=troll&scope=diary/alice").status, 200);
    assert_eq!(two.root.unban(&format!("post={}", post["id"])).status, 200);
    wait_until("the unbans", || blocked.iter().all(|address| one.visit(address).status() == 200));
}

#[test]
fn two_gates_count_one_crowd_and_share_a_lift() {
    let one = Site::on(Some(Postgres::start()));
    let two = one.second_gate();
    one.autoblock_troll("diary/alice");
    wait_blocked(&two, "/~alice", HIS);
    for (gate, users) in [(&one, ["a", "b", "c"]), (&two, ["c", "d", "e"])] {
        users.iter().for_each(|user| _ = gate.visit(HIS).user(user).send());
        gate.settle();
    }
    assert_eq!(one.wait_autoblock(HIS)["others"], 5);
    assert_eq!([&one, &two].map(|gate| gate.visit(HIS).status()), [503; 2]);
    two.visit(HIS).user("f").send();
    wait_until("the crowd", || [&one, &two].iter().all(|gate| gate.visit(HIS).status() == 200));

    two.visit("203.0.113.8").user("troll").send();
    wait_blocked(&one, "/~alice", "203.0.113.8");
    assert_eq!(two.root.request("DELETE", "/v1/autoblocks?ip=203.0.113.8").status(), 200);
    wait_until("the lift", || one.visit("203.0.113.8").status() == 200);
}

#[test]
fn a_gate_that_starts_with_the_database_down_holds_its_autoblocks_and_labels() {
    let mut site = Site::on(Some(Postgres::start()));
    let post = site.publish("alice", site.comment("198.51.100.1"));
    assert_eq!(site.root.ban(json!({ "post": post["id"] })), 201);
    site.autoblock_troll("diary/alice");
    site.visit("203.0.113.8").user("troll").send();
    site.wait_autoblock("203.0.113.8");
    assert_eq!(site.root.request("DELETE", "/v1/autoblocks?ip=203.0.113.8").status(), 200);
    site.visit("203.0.113.9").user("troll").send();
    wait_until("the copy", || address_copy(&site).contains("203.0.113.9"));
    site.postgres.as_mut().unwrap().kill();
    let site = site.restart();
    site.says("its last copy is in force");
    let addresses = ["198.51.100.1", HIS, "203.0.113.8"];
    assert_eq!(addresses.map(|address| site.visit(address).status()), [503, 503, 200]);
}

#[test]
fn a_gate_that_was_cut_off_while_a_ban_on_a_label_was_prolonged_holds_it_again() {
    let one = Site::on(Some(Postgres::start()));
    let postgres = one.postgres.as_ref().unwrap();
    let (port, cuts) = relay_to(postgres.port());
    let two = one.second_gate().restart_after(|folder| {
        let relayed = format!("postgres://gate@127.0.0.1:{port}/postgres");
        folder.save(
            "quietgate.toml",
            folder.read("quietgate.toml").replace(&postgres.url(), &relayed),
        );
    });
    two.autoblock_troll("diary/alice");
    let post = two.publish("alice", two.comment("198.51.100.1"));
    assert_eq!(two.root.ban(json!({ "post": post["id"], "for": "6s" })), 201);
    cuts.store(usize::MAX, Relaxed);
    let prolong = one.root.request("PATCH", &format!("/v1/bans?post={}", post["id"]));
    assert_eq!(prolong.body(r#"{"for": null}"#).status(), 200);
    wait_until("the old end", || two.visit("198.51.100.1").status() == 200);
    // Once the autoblock has left its copy, the gate has erased all that it takes for lapsed.
    two.change(&[("'24h'", "'1s'")]);
    wait_until("erasure", || !address_copy(&two).contains(HIS));
    cuts.store(1, Relaxed);
    wait_blocked(&two, "/~alice", "198.51.100.1");
}

#[test]
fn posts_labels_and_autoblocks_move_from_sqlite_to_postgresql() {
    let (site, postgres) = (Site::start(), Postgres::start());
    let post = site.publish("alice", site.comment("198.51.100.1"));
    let later = site.publish("alice", site.comment("198.51.100.2"));
    assert_eq!(site.root.ban(json!({ "post": post["id"] })), 201);
    site.autoblock_troll("diary/alice");
    let before = (site.posts("alice"), site.autoblocks());
    let site = site.restart_after(|folder| {
        folder.save("quietgate.toml", folder.read("quietgate.toml") + &postgres.table());
        folder.run("import state/store.sqlite").ok();
    });
    assert_eq!(["198.51.100.1", HIS].map(|address| site.visit(address).status()), [503; 2]);
    assert_eq!((site.posts("alice"), site.autoblocks()), before);
    assert_eq!(site.publish("alice", site.comment("198.51.100.2"))["visitor"], later["visitor"]);
    assert_eq!(site.root.ban(json!({ "post": later["id"] })), 201);
    assert_eq!(site.visit("198.51.100.2").status(), 503);
}
