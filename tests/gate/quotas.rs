//! What one owner can make the gate hold.

use serde_json::json;

use crate::support::*;

const SMALL: &str = "[limits]\nowner_quota = '8KB'\nowner_hourly_quota = '16KB'\n";

fn names(count: usize) -> String {
    (0..count).map(|at| format!("troll{at}\n")).collect()
}

fn start(upstream: &Upstream, top: &str) -> Gate {
    diary(
        upstream,
        &format!("{ADMIN}{top}"),
        &format!("moderators = ['sam']\n{JWT}accounts = true"),
    )
    .start()
}

/// Pastes `who` into the console's form.
fn paste(console: impl Fn(&str) -> Request, who: &str, reason: &str) -> Response {
    let page = console("GET").send().body;
    let csrf = page.split("name=\"csrf\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    let fields = [("csrf", csrf), ("action", "ban"), ("who", who), ("reason", reason)];
    let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    console("POST").header("Content-Type", "application/x-www-form-urlencoded").body(form).send()
}

#[test]
fn long_reasons_use_up_the_quota_on_every_route_and_her_bans_stay() {
    let upstream = Upstream::start();
    let gate = start(&upstream, "");
    let (reason, alice) = ("😀".repeat(2000), gate.api("alice"));
    gate.save("names", names(5000));
    let ran =
        gate.run_with("import names --scope diary/alice --as alice --json --reason", &[&reason]);
    let added = ran.json()["added"].as_u64().unwrap();
    assert!((100..1000).contains(&added) && ran.json()["refused"] == 5000 - added, "{ran:?}");
    ran.refused("as many bans as it may hold");

    let ban = json!({ "user": "pest", "scope": "diary/alice", "reason": reason });
    assert_eq!(alice.ban(ban.clone()), 422);
    let page = paste(|method| alice.request(method, "/console"), "a\nb\nc", &reason);
    assert_eq!((page.status, page.body.matches("as many bans as it may hold").count()), (422, 1));

    assert_eq!(gate.get("/~alice").user("troll0").status(), 503);
    assert_eq!(alice.unban("user=troll0&scope=diary/alice").status, 200);
    assert_eq!(alice.ban(ban), 201);
    // Another owner has her own, which holds a long list with an ordinary reason.
    gate.run("import names --scope diary/bob --as bob --reason Spam").ok();
    assert_eq!(gate.get("/~bob").user("troll4999").status(), 503);
}

fn changes_are_limited_and_unbans_are_not(store: &str) {
    let upstream = Upstream::start();
    let gate = start(&upstream, &format!("{store}{SMALL}"));
    gate.save("names", names(200));
    // What the site's moderator does in her journal is not hers.
    gate.run("import names --scope diary/alice --as sam").ok();
    let alice = gate.api("alice");
    let ban = |user: &str| alice.ban(json!({ "user": user, "scope": "diary/alice" }));
    assert_eq!(ban("kept"), 201);
    let made = (0..200).take_while(|_| {
        ban("pest") == 201 && alice.unban("user=pest&scope=diary/alice").status == 200
    });
    assert!((50..80).contains(&made.count()));
    assert_eq!(ban("pest"), 429);
    gate.run("edit --user kept --scope diary/alice --as alice --for 1d").refused("in an hour");
    gate.run("ban --user other --scope diary/alice --as sam").ok();
    assert_eq!(gate.get("/~alice").user("kept").status(), 503);
    assert_eq!(alice.unban("user=kept&scope=diary/alice").status, 200);
}

#[test]
fn changes_are_limited_and_unbans_are_not_on_sqlite() {
    changes_are_limited_and_unbans_are_not("");
}

#[test]
fn changes_are_limited_and_unbans_are_not_on_postgresql() {
    let postgres = Postgres::start();
    changes_are_limited_and_unbans_are_not(&postgres.table());
}

#[test]
fn an_edit_cannot_grow_past_the_quota_and_one_that_shrinks_is_taken() {
    let upstream = Upstream::start();
    let gate = start(&upstream, "");
    gate.save("names", names(40));
    gate.run("import names --scope diary/alice --as alice --reason Spam").ok();
    // She now holds more than she may, as an owner from before the quota could.
    gate.edit("quietgate.toml", gate.read("quietgate.toml") + SMALL);
    let edit = |reason| {
        gate.run_with("edit --user troll1 --scope diary/alice --as alice --reason", &[reason])
    };
    edit("Spam and more").refused("as many bans");
    edit("").ok();
    assert_eq!(gate.get("/~alice").user("troll39").status(), 503);
}

#[test]
fn every_edit_of_her_file_applies_and_what_they_log_is_bounded() {
    let upstream = Upstream::start();
    let gate = start(&upstream, SMALL);
    for round in 0..12 {
        let users: Vec<_> = (0..5).map(|at| format!("r{round}-{at}")).collect();
        gate.edit("journals/alice.toml", format!("users = {users:?}"));
        assert_eq!(gate.get("/~alice").user(&users[4]).status(), 503);
    }
    gate.edit("journals/bob.toml", "users = 'last'");
    let log = || rows(&gate.run("log --json").json(), &["action", "subject"]);
    wait_until("the log", || log().contains(&"ban last".into()));
    assert!(log().len() < 15 && log().contains(&"reload ".into()), "{:?}", log());
}

#[test]
fn a_member_who_has_a_tools_name_has_a_quota_too() {
    let upstream = Upstream::start();
    let top = format!("{SMALL}[staff]\ntools = ['fail2ban']");
    let gate = diary(
        &upstream,
        &top,
        &format!("{JWT}accounts = true\nconsole = '/c'\nconsole_host = '*'"),
    )
    .start();
    let page = paste(|method| gate.request(method, "/c").user("fail2ban"), &names(100), "");
    assert_has(&page.body, "as many bans as it may hold");
}

#[test]
fn a_file_that_repeats_one_name_costs_no_more_than_a_hundred() {
    let upstream = Upstream::start();
    let gate = start(&upstream, "");
    let ban = |at| format!("[[ban]]\nuser = 'a, A'\nposting_only = true\nreason = '{at}'\n");
    gate.edit(
        "journals/alice.toml",
        (0..5000).map(ban).collect::<String>() + "[[ban]]\nuser = 'a'",
    );
    assert_eq!(gate.get("/~alice").user("a").status(), 503);
    assert_eq!(rows(&gate.api("alice").get("/v1/users/a/bans"), &[]).len(), 100);
    gate.run("check").refused("are skipped");
}

#[test]
fn a_file_that_is_emptied_without_end_delays_no_start_and_lifts_no_ban() {
    let upstream = Upstream::start();
    let folder =
        diary(&upstream, "", JWT).with("journals/alice.toml", "users = 'troll'").start().kill();
    let emptied = folder.clone();
    let saves = Load::of(move || emptied.save("journals/alice.toml", ""));
    assert_eq!(folder.start().get("/~alice").user("troll").status(), 503);
    saves.finish();
}
