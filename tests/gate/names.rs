//! Names and scopes: which are valid, and which a site takes for the same.

use serde_json::json;

use crate::support::*;

#[test]
fn s1_a_name_that_no_journal_can_have_is_refused_and_lifts_no_ban() {
    let upstream = Upstream::start();
    let gate = diary(&upstream, ADMIN, JWT).start();
    gate.run("ban --ip 203.0.113.7").ok();
    let api = gate.api("root");
    for name in ["@", "@ @", "a／b", "＠", "\u{200b}", "a\u{85}b", &"ﷺ".repeat(20)] {
        assert_eq!(
            api.ban(json!({ "user": "troll", "scope": format!("diary/{name}") })),
            422,
            "{name}"
        );
        gate.save(&format!("journals/{name}.toml"), "users = ['troll']");
    }
    gate.says("journals/a／b.toml: none of its bans hold");
    gate.run("check").refused("journals/@.toml: none of its bans hold");
    let gate = gate.kill().start();
    assert_eq!(gate.get("/").ip("203.0.113.7").status(), 503);
    assert_eq!(rows(&gate.run("log --json").ok().json(), &["subject"]), ["203.0.113.7"]);
}

#[test]
fn s13_a_member_called_operator_does_not_pass_for_the_operator() {
    let upstream = Upstream::start();
    let folder = diary(&upstream, "", &format!("moderators = ['Operator', 'quietgate']\n{JWT}"));
    folder.run("ban --user a --scope diary/operator").ok();
    for (user, member) in [("b", "operator"), ("c", "Operator"), ("d", "quietgate")] {
        folder.run(&format!("ban --user {user} --scope diary/operator --as {member}")).ok();
    }
    let actors = ["operator", "@operator", "@Operator", "@quietgate"];
    let moved = diary(&upstream, "", JWT).with("export", folder.run("export --csv").out);
    moved.run("import export").ok();
    for (folder, list) in
        [(&folder, "log --json"), (&folder, "bans --json"), (&moved, "bans --json")]
    {
        assert_eq!(rows(&folder.run(list).json(), &["actor"]), actors);
    }
    folder.run("unban --user b --scope diary/operator --only-mine").refused("made by @operator");
    folder.run("unban --user b --scope diary/operator --only-mine --as operator").ok();
}
