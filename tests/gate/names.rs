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

fn owned(upstream: &Upstream, site: &str, session: &str) -> Folder {
    diary(upstream, ADMIN, &format!("{site}\n{JWT}accounts = true\n{session}"))
}

/// Other people's journals, which ann_b's and alice's are aliases of.
fn neighbours(gate: &Gate) -> [(Request, &'static str); 3] {
    [
        (gate.get("/").host("ann-b.diary.example"), "ann-b"),
        (gate.get("/~alice.js"), "alice.js"),
        (gate.get("/").host("alice.b.diary.example"), "alice.b"),
    ]
}

fn closed_to_all(folder: Folder) -> Gate {
    let everyone = "ips = ['0.0.0.0/0']";
    folder.with("journals/ann_b.toml", everyone).with("journals/alice.toml", everyone).start()
}

#[test]
fn s10_an_address_ban_does_not_reach_another_owner_through_an_alias() {
    let upstream = Upstream::start();
    let gate = closed_to_all(owned(&upstream, "", ""));
    for (request, owner) in neighbours(&gate) {
        assert_eq!([owner, "carol"].map(|user| request.clone().user(user).status()), [200, 503]);
    }
    for target in ["/~alice", "/~alice.json", "/~alice.js?journal=alice", "/~alice.js/../~alice"] {
        assert_eq!(gate.get(target).user("alice.js").status(), 503, "{target}");
    }
    assert_has(&gate.run("check").ok().out, "name_alphabet");
}

#[test]
fn s10_an_alias_is_read_only_where_the_alphabet_rules_the_name_out() {
    let upstream = Upstream::start();
    for (alphabet, status) in [("a-z0-9_.-", 200), ("a-z0-9_", 503)] {
        let gate = closed_to_all(owned(&upstream, &format!("name_alphabet = '{alphabet}'"), ""));
        assert_eq!(neighbours(&gate).map(|(request, _)| request.status()), [status; 3]);
        assert_eq!(["/~Alice", "/~ann_b"].map(|target| gate.get(target).status()), [503; 2]);
        assert!(!gate.run("check").ok().out.contains("name_alphabet"));
    }
}

#[test]
fn a_look_alikes_file_does_not_take_a_journal_from_its_owner() {
    let upstream = Upstream::start();
    let gate = owned(&upstream, "", "").with("journals/ａlice.toml", "users = ['alice']").start();
    assert_eq!(gate.get("/~alice").user("alice").status(), 200);
    gate.run("ban --user troll --scope diary/alice --as ａlice").refused("no role");
}

const WIKI: [&str; 2] = ["name_alike = ' _'", "names = 'first-letter'"];

#[test]
fn on_a_wiki_a_space_is_an_underscore_and_only_the_first_letter_has_no_case() {
    let upstream = Upstream::start();
    let gate =
        owned(&upstream, WIKI[0], WIKI[1]).with("journals/mary_Ann.toml", "users = 'A_b'").start();
    let as_ = |person, line: &str| gate.run_with(line, &["--as", person]);
    as_("Mary Ann", "ban --user Troll_Face --scope diary/Mary_Ann").ok();
    for user in ["Troll Face", "a b"] {
        let targets =
            ["/~Mary_Ann", "/~mary%20Ann", "/?journal=Mary+Ann", "/~MARY_ANN", "/~Mary_ann"];
        assert_eq!(
            targets.map(|target| gate.get(target).user(user).status()),
            [503, 503, 503, 200, 200]
        );
    }
    let blocked = gate.get("/~Mary_Ann").user("Troll Face").send();
    let mark = blocked.set_cookies().next().unwrap().stripped().to_string();
    assert_eq!(gate.get("/~Mary_Ann").cookie(&mark).status(), 503);

    as_("MARY ANN", "unban --user Troll_Face --scope diary/Mary_Ann").refused("no role");
    as_("MARY ANN", "ban --user pest --scope diary/MARY_ANN").ok();
    assert_eq!(
        ["/~MARY_ANN", "/~Mary_Ann"].map(|target| gate.get(target).user("pest").status()),
        [503, 200]
    );
    let root = gate.api("root");
    assert_eq!(root.ban(json!({ "user": "troll face", "scope": "diary/mary Ann" })), 409);
    assert_eq!(root.unban("user=Troll+Face&scope=diary/Mary+Ann").status, 200);
    assert_eq!(gate.get("/~Mary_Ann").user("Troll Face").status(), 200);
}

#[test]
fn new_rules_for_names_lift_no_ban() {
    let upstream = Upstream::start();
    let gate = owned(&upstream, "", "names = 'caseless'")
        .with("journals/Mary Ann.toml", "users = 'pest'")
        .start();
    let as_ = |person, line: &str| {
        gate.run_with(line, &["--as", person, "--scope", &format!("diary/{person}")])
    };
    as_("Mary Ann", "ban --user troll").ok();
    gate.edit("quietgate.toml", owned(&upstream, WIKI[0], WIKI[1]).read("quietgate.toml"));
    assert_eq!(["troll", "pest"].map(|user| gate.get("/~Mary_Ann").user(user).status()), [503; 2]);
    assert!(rows(&as_("MARY ANN", "bans --json").json(), &["subject"]).is_empty());
    as_("MARY ANN", "unban --user troll").refused("not banned");
    assert_eq!(rows(&as_("Mary Ann", "bans --json").json(), &["subject"]), ["troll"]);
    as_("Mary Ann", "unban --user troll").ok();
    assert_eq!(gate.get("/~Mary_Ann").user("troll").status(), 200);
}
