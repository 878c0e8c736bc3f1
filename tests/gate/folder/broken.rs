//! Blocklists with a line that cannot be parsed, and those whose meaning depends on the configuration.

use std::fs;

use super::*;

const GOOD: &str = "users = ['troll', 'pest']";
/// It drops pest, and adds bore.
const PARTLY_BROKEN: &str = "users = ['troll', 'bore']\n= ] =";

fn banned(gate: &Gate) -> Vec<&'static str> {
    ["bore", "pest", "troll"].into_iter().filter(|user| is_banned(gate, "alice", user)).collect()
}

fn logged(gate: &Gate) -> Vec<String> {
    let mut entries = rows(&gate.run("log --json").json(), &["action", "subject"]);
    entries.sort();
    entries
}

#[test]
fn the_other_lines_work_and_no_ban_is_lifted_until_it_is_fixed() {
    let upstream = Upstream::start();
    for (file, source) in
        [("journals/alice.toml", "journals"), ("diary.toml", "diary"), ("global.toml", "global")]
    {
        let gate = site(&upstream, "").with(file, GOOD).start();
        gate.edit(file, PARTLY_BROKEN);
        let all_hold = |gate: &Gate| {
            assert_eq!(banned(gate), ["bore", "pest", "troll"], "{file}");
            assert_has(&gate.admin("/healthz").send().body, &format!("[\"{source}"));
        };
        all_hold(&gate);
        let folder = gate.kill();
        folder.run("check").refused("stays banned");
        let why = folder.run("explain http://diary.example/~alice --user pest --json").json();
        assert_eq!([&why["verdict"], &why["source"]], ["block", file]);
        let gate = folder.start();
        all_hold(&gate);
        // Only a whole version is a last good one.
        gate.edit(file, PARTLY_BROKEN.replace(", 'bore'", ""));
        assert_eq!(banned(&gate), ["pest", "troll"]);
        gate.edit(file, "users = ['bore']");
        assert_eq!(banned(&gate), ["bore"]);
        assert_eq!(gate.admin("/healthz?strict").status(), 200);
    }
}

#[test]
fn what_held_in_part_outlasts_a_restart_with_an_unreadable_file() {
    let upstream = Upstream::start();
    for (first, expected) in [(GOOD, &["bore", "pest", "troll"][..]), ("= ] =", &["bore", "troll"])]
    {
        let gate = site(&upstream, "").with("journals/alice.toml", first).start();
        gate.edit("journals/alice.toml", PARTLY_BROKEN);
        gate.save("journals/alice.toml", "{\\rtf1 troll}");
        alice_is_told(&gate, "still banned");
        let gate = gate.kill().start();
        assert_eq!(banned(&gate), expected);
        rename(&gate, "alice.toml", "alice.txt");
        gate.says("alice.toml was deleted");
        let gate = gate.kill().start();
        assert_eq!(banned(&gate), expected);

        gate.edit("journals/alice.txt", "pest");
        let folder = gate.kill().with("journals/alice.txt", "{\\rtf1 troll}");
        assert_eq!(banned(&folder.start()), ["pest"]);
    }
}

#[test]
fn she_is_told_and_the_log_has_what_was_in_force() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").with("journals/alice.toml", GOOD).start();
    gate.edit("journals/bob.toml", "users = ['first']");
    wait_until("the log", || logged(&gate) == ["ban first"]);
    gate.edit("journals/alice.toml", PARTLY_BROKEN);
    alice_is_told(&gate, "the other lines work");
    alice_is_told(&gate, "stays banned");
    let page = gate.get("/c").user("alice").send().body;
    assert!(page.contains("kept from an earlier version") && !page.contains("line 0"), "{page}");
    wait_until("the log", || logged(&gate) == ["ban bore", "ban first"]);
    let gate = gate.kill().start();
    gate.edit("journals/alice.toml", "users = ['troll', 'bore']");
    wait_until("the log", || logged(&gate) == ["ban bore", "ban first", "unban pest"]);
    wait_all_well(&gate);
}

#[test]
fn no_ban_is_lifted_when_there_is_no_copy() {
    let upstream = Upstream::start();
    let gate = site(&upstream, "").start();
    fs::create_dir(gate.path("state/last-good-v1/journals/diary/alice.toml")).unwrap();
    gate.edit("journals/alice.toml", GOOD);
    gate.edit("journals/alice.toml", PARTLY_BROKEN);
    assert_eq!(banned(&gate), ["bore", "pest", "troll"]);
    gate.edit("journals/alice.toml", PARTLY_BROKEN.replace(", 'bore'", ""));
    assert_eq!(banned(&gate), ["pest", "troll"]);
}

#[test]
fn links_are_read_again_when_hosts_or_patterns_change() {
    let upstream = Upstream::start();
    let links = "https://old.example/~troll\nhttps://diary.example/people/pest\n";
    let gate = site(&upstream, "").with("journals/alice.txt", links).start();
    assert!(banned(&gate).is_empty());
    for (from, to, user) in [
        ("hosts = [", "hosts = ['old.example', ", "troll"),
        ("match = [", "match = ['/people/{journal}', ", "pest"),
    ] {
        gate.edit("quietgate.toml", gate.read("quietgate.toml").replace(from, to));
        wait_until(user, || is_banned(&gate, "alice", user));
        wait_until("the log", || logged(&gate).contains(&format!("ban {user}")));
    }
}

#[test]
fn a_plain_list_serves_wherever_a_blocklist_is_named() {
    let upstream = Upstream::start();
    let folder = site(&upstream, "").with("bans.txt", "troll\n127.0.0.1\n");
    let config = folder.read("quietgate.toml").replace("diary.toml", "bans.txt");
    let gate = folder.with("quietgate.toml", config).start();
    assert_eq!(gate.get("/").ip("192.0.2.1").user("troll").status(), 503);
    assert_eq!(gate.get("/").ip("192.0.2.1").user("carol").status(), 200);

    let (folder, url) = (gate.kill(), upstream.url());
    let flags = ["run", "--listen", "127.0.0.1:0", "--upstream", &url, "--blocklist", "bans.txt"];
    assert_eq!(folder.start_as(folder.command(&flags)).get("/").status(), 503);
}

#[test]
fn the_starter_takes_a_plain_line_or_toml() {
    for line in ["203.0.113.7", "ips = ['203.0.113.7']"] {
        let folder = Folder::new();
        folder.run("init").ok();
        folder.save("blocklist.toml", folder.read("blocklist.toml") + line);
        assert_has(&folder.run("check").ok().out, "1 ban from 1 source, 0 errors, 0 warnings");
    }
}
