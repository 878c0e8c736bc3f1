//! Names and scopes: which are valid, and which a site takes for the same.

use serde_json::json;

use crate::support::*;

#[test]
fn a_name_that_no_journal_can_have_is_refused_and_lifts_no_ban() {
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
fn a_member_called_operator_does_not_pass_for_the_operator() {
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
fn an_address_ban_does_not_reach_another_owner_through_an_alias() {
    let upstream = Upstream::start();
    let gate = closed_to_all(owned(&upstream, "", ""));
    for (request, owner) in neighbours(&gate) {
        let users = [owner, &owner.to_uppercase(), "carol"];
        assert_eq!(users.map(|user| request.clone().user(user).status()), [200, 200, 503]);
    }
    for target in ["/~alice", "/~alice.json", "/~alice.js?journal=alice", "/~alice.js/../~alice"] {
        assert_eq!(gate.get(target).user("alice.js").status(), 503, "{target}");
    }
    assert_has(&gate.run("check").ok().out, "name_alphabet");
}

#[test]
fn an_alias_is_read_only_where_the_alphabet_rules_the_name_out() {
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

#[test]
fn an_owner_outside_a_new_alphabet_can_still_lift_her_bans() {
    let upstream = Upstream::start();
    let folder = owned(&upstream, "", "");
    folder.run("ban --user troll --scope diary/ann-b --as ann-b").ok();
    folder.save(
        "quietgate.toml",
        owned(&upstream, "name_alphabet = 'a-z_'", "").read("quietgate.toml"),
    );
    folder.run("ban --user pest --scope diary/ann-b").refused("name_alphabet");
    folder.run("unban --user troll --scope diary/ann-b --as ann-b").ok();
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
    gate.save("journals/old name.toml", "#");
    let warnings = gate.run("check").ok().out;
    assert_has(&warnings, "a host cannot tell");
    assert_has(&warnings, "old name.toml: it holds on `Old_name` alone");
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

/// Text made of what trimming, folding, CSV, JSON, SQL and paths each treat in a way of their own.
fn odd_text(random: &mut fastrand::Rng) -> String {
    let pieces = [
        "a",
        "B",
        "@",
        "＠",
        " ",
        "\u{a0}",
        "\u{200b}",
        "\u{feff}",
        "/",
        "／",
        "℀",
        "¨",
        "\u{301}",
        "ß",
        "İ",
        "ǅ",
        "ᾳ",
        "ﷺ",
        "😀",
        "'",
        "\"",
        ",",
        ";",
        "=",
        "-",
        "_",
        "%",
        "\\",
        "#",
        "{",
        "\t",
        "\n",
        "\0",
        "\u{2028}",
        "global",
        "\"quietgate_export\"",
    ];
    (0..random.usize(..5)).map(|_| pieces[random.usize(..pieces.len())]).collect()
}

#[test]
fn any_text_is_refused_or_reads_back_the_same_from_the_store_an_export_and_the_state_folder() {
    let (upstream, mut postgres) = (Upstream::start(), Postgres::start());
    let wiki = format!(
        "[sites.wiki]\nhosts = 'wiki.example'\nupstream = '{}'\n{}\njournals.match = '?journal={{journal}}'\n{}{}\n",
        upstream.url(),
        WIKI[0],
        JWT.replace("diary", "wiki"),
        WIKI[1]
    );
    let node = |store: &str| diary(&upstream, &format!("{ADMIN}{store}{wiki}"), JWT);
    let gate = node(&postgres.table()).start();
    let (api, mut random, mut made) = (gate.api("root"), fastrand::Rng::with_seed(10), Vec::new());
    for _ in 0..400 {
        let (site, journal, user) =
            (["diary", "wiki"][random.usize(..2)], odd_text(&mut random), odd_text(&mut random));
        let response =
            api.banning(json!({ "user": user, "scope": format!("{site}/{journal}") })).send();
        match response.status {
            201 => made.push((response.json(), site, journal, user)),
            status => assert!([409, 422].contains(&status), "{journal:?} {user:?}: {response:?}"),
        }
    }
    assert!((100..350).contains(&made.len()), "{}", made.len());
    let fields = ["scope", "subject"];
    let told = rows(&made.iter().map(|ban| ban.0.clone()).collect(), &fields);
    for list in ["bans --json", "log --json"] {
        assert_eq!(rows(&gate.run(list).ok().json(), &fields), told);
    }
    // Into SQLite, where each is lifted by the words that it was shown in.
    for export in ["export", "export --csv"] {
        let other = node("").with("export", gate.run(export).ok().out);
        other.run("import export").ok();
        assert_eq!(rows(&other.run("bans --json").ok().json(), &fields), told);
        let other = other.start();
        let root = other.api("root");
        for (ban, ..) in &made {
            let which = ["scope", "user"].map(|key| (key, ban[key].as_str().unwrap()));
            let query =
                form_urlencoded::Serializer::new(String::new()).extend_pairs(which).finish();
            assert_eq!(root.unban(&query).status, 200, "{ban}");
        }
    }
    postgres.kill();
    let gate = gate.kill().start();
    gate.says("its last copy is in force");
    for (ban, site, journal, user) in &made {
        let query: String = form_urlencoded::byte_serialize(journal.as_bytes()).collect();
        let request = gate.get(&format!("/?journal={query}")).host(&format!("{site}.example"));
        assert_eq!(request.user(user).status(), 503, "{journal:?} {user:?}: {ban}");
    }
}
