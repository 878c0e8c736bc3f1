//! One suite, run against SQLite and against PostgreSQL.

use std::collections::BTreeSet;
use std::thread;

use serde_json::json;

use crate::support::*;

on_both!(
    Setting::new;
    changes_survive_a_kill,
    an_expiry_lifts_only_its_own_ban,
    an_unban_says_what_remains,
    a_role_acts_only_in_its_own_scopes,
    identical_bans_at_once_make_one,
    a_reason_stays_text_and_an_export_loses_nothing,
    edits_of_files_are_logged_once,
    lists_page_and_filter,
    kills_lose_no_acknowledged_ban,
    a_newer_store_is_left_alone,
    a_damaged_row_costs_only_itself_and_is_repaired,
);

on_both!(
    Site::on;
    a_damaged_post_or_address_costs_only_itself_and_is_repaired,
    a_ban_whose_hidden_address_is_damaged_does_not_seem_to_hold_after_a_repair,
);

struct Setting {
    upstream: Upstream,
    postgres: Option<Postgres>,
    folder: Folder,
}

impl Setting {
    fn new(postgres: Option<Postgres>) -> Self {
        let (upstream, store) =
            (Upstream::start(), postgres.as_ref().map(Postgres::table).unwrap_or_default());
        let other =
            format!("[sites.other]\nhosts = 'other.example'\nupstream = '{}'\n", upstream.url());
        let folder = diary(
            &upstream,
            &format!("{ADMIN}{store}{other}"),
            &format!("moderators = ['sam']\n{JWT}accounts = true"),
        );
        Self { upstream, postgres, folder }
    }

    fn execute(&self, statements: &str) {
        let sqlite = format!("sqlite:{}", self.folder.path("state/store.sqlite").display());
        execute(&self.postgres.as_ref().map_or(sqlite, Postgres::url), statements);
    }

    fn log(&self) -> Vec<String> {
        rows(&self.folder.run("log --json").ok().json(), &["action", "subject"])
    }

    fn bans(&self) -> Vec<String> {
        rows(&self.folder.run("bans --json").ok().json(), &["subject"])
    }
}

fn changes_survive_a_kill(setting: Setting) {
    setting.folder.run("ban --ip 192.0.2.2").ok();
    let gate = setting.folder.start();
    assert_eq!(gate.get("/").ip("192.0.2.2").status(), 503);
    gate.run("ban --user troll --scope diary").ok();
    assert_eq!(
        gate.get("/").user("Troll").status(),
        503,
        "a command's ban is in force when it returns"
    );
    let api = gate.api("root");
    assert_eq!(api.ban(json!({ "ip": "192.0.2.1" })), 201);
    assert_eq!(api.unban("ip=192.0.2.2").status, 200);
    let gate = gate.kill().start();
    assert_eq!(["192.0.2.1", "192.0.2.2"].map(|ip| gate.get("/").ip(ip).status()), [503, 200]);
    assert_eq!(setting.log(), ["ban 192.0.2.2", "ban troll", "ban 192.0.2.1", "unban 192.0.2.2"]);
    assert_eq!(gate.run("explain diary.example --user troll --json").json()["source"], "store");
    assert_eq!(setting.upstream.received().len(), 1);
}

fn an_expiry_lifts_only_its_own_ban(setting: Setting) {
    let gate = setting.folder.start();
    gate.run("ban --ip 192.0.2.1 --for 1h").ok();
    gate.run("ban --ip 192.0.2.1 --for 2s --scope diary").ok();
    wait_until("the expiry", || setting.log().contains(&"expire 192.0.2.1".into()));
    assert_eq!(gate.get("/").ip("192.0.2.1").status(), 503);
    gate.run("edit --ip 192.0.2.1 --for 1ms").ok();
    wait_until("the ban to end", || gate.get("/").ip("192.0.2.1").status() == 200);
    gate.run("ban --ip 192.0.2.1").ok();
    assert_eq!(setting.log().iter().filter(|row| row.starts_with("expire")).count(), 2);
}

fn an_unban_says_what_remains(setting: Setting) {
    let folder = setting.folder.clone().with("diary.toml", "\nips = ['203.0.113.0/28']");
    folder.run("ban --ip 203.0.113.0/24").ok();
    folder.run("ban --ip 203.0.113.7 --scope diary/alice --as alice").ok();
    folder.run("unban --ip 203.0.113.8").refused("203.0.113.0/24 is banned in global");
    let told = folder.run("unban --ip 203.0.113.7 --scope diary/alice").ok().out;
    assert_has(&told, "still blocked: 203.0.113.0/24 is banned in global");
    assert_has(&told, "still blocked: 203.0.113.0/28 is banned in diary by diary.toml:2");
    folder.run("ban --ip 203.0.113.7 --scope diary/alice --as alice").ok();
    let told = folder.run("unban --ip 203.0.113.7 --scope diary/alice --as alice").ok().out;
    assert!(!told.contains("203.0.113.0"), "an owner learns nothing of other scopes: {told}");
}

fn a_role_acts_only_in_its_own_scopes(setting: Setting) {
    let gate = setting.folder.start();
    let scopes = ["global", "diary", "diary/alice", "diary/bob", "other"];
    let table = [
        ("root", [201, 201, 201, 201, 201]),
        ("gina", [201, 201, 201, 201, 201]),
        ("sam", [403, 201, 201, 201, 403]),
        ("alice", [403, 403, 201, 403, 403]),
        ("Alice", [403; 5]),
        ("Root", [403; 5]),
        ("carol", [403; 5]),
        ("root --app", [403; 5]),
    ];
    let people = table.map(|(person, _)| gate.api(person));
    for (api, (person, statuses)) in people.iter().zip(table) {
        assert_eq!(
            scopes.map(|scope| api.ban(json!({ "user": "troll", "scope": scope }))),
            statuses,
            "{person}"
        );
        let lifted = scopes.map(|scope| api.unban(&format!("user=troll&scope={scope}")).status);
        assert_eq!(
            lifted,
            statuses.map(|status| if status == 201 { 200 } else { status }),
            "{person}"
        );
    }
    // Each role against the bans of each: the table's first four are in order of rank.
    for (maker, lifter) in (0..4).flat_map(|maker| (0..4).map(move |lifter| (maker, lifter))) {
        people[maker].ban(json!({ "user": "pest", "scope": "diary/alice" }));
        let status = people[lifter].unban("user=pest&scope=diary/alice").status;
        assert_eq!(status, if lifter <= maker { 200 } else { 403 }, "{lifter} lifts {maker}'s");
        people[0].unban("user=pest&scope=diary/alice");
    }
    let [root, gina, sam, alice, ..] = &people;
    assert_eq!(
        ["root", "gina", "Gina"].map(|user| sam.ban(json!({ "user": user, "scope": "diary" }))),
        [403, 403, 201]
    );
    assert_eq!(gina.ban(json!({ "user": "root" })), 403);
    assert_eq!(root.ban(json!({ "user": "root", "scope": "other" })), 201);
    assert_eq!(sam.ban(json!({ "user": "alice", "scope": "diary" })), 201);
    assert_eq!(alice.ban(json!({ "user": "troll", "scope": "diary/alice" })), 403);
    assert_eq!(gina.ban(json!({ "user": "sam", "scope": "diary" })), 201);
    assert_eq!(sam.unban("user=sam&scope=diary").status, 403);
    gate.run("unban --user alice --scope diary --as sam").refused("no powers");
}

fn identical_bans_at_once_make_one(setting: Setting) {
    let gates = [setting.folder.start(), setting.folder.start()];
    let api = gates[0].api("root");
    let ban = |at: usize| {
        api.on(&gates[at % 2]).banning(json!({ "user": if at < 10 { "troll" } else { "TROLL" } }))
    };
    let mut requests: Vec<_> = (0..20).map(|at| ban(at).open()).collect();
    let mut statuses: Vec<_> =
        requests.iter_mut().map(|request| request.read_response().unwrap().status).collect();
    statuses.sort();
    assert_eq!((statuses[0], &statuses[1..]), (201, &[409; 19][..]));
    assert_eq!(api.unban("user=nobody").status, 404);
    assert_eq!(setting.log().len(), 1);
    assert!(gates.iter().all(|gate| gate.get("/").user("troll").status() == 503));
}

fn a_reason_stays_text_and_an_export_loses_nothing(setting: Setting) {
    let reasons = [
        "<script>alert(1)</script>",
        "=1+1",
        "one\nfake line\u{1b}[2J",
        "'; DROP TABLE quietgate_bans; --",
    ];
    let folder = &setting.folder;
    for (at, reason) in reasons.iter().enumerate() {
        folder
            .run_with(
                &format!("ban --user -ü{at} --scope diary --as sam --for 7d --reason"),
                &[reason],
            )
            .ok();
    }
    folder.run("ban --ip 2001:db8::1/128 --scope diary/alice --posting-only").ok();
    folder.run("ban --user 192.0.2.1").ok();
    folder.run("ban --ip 0.0.0.0/0 --force").ok();
    assert_eq!(rows(&folder.run("log --json").json(), &["reason"])[..4], reasons);
    let table = folder.run("log").out;
    assert!(table.lines().count() == 8 && !table.contains('\u{1b}'), "{table}");
    let csv = folder.run("export --csv").ok().out;
    assert_has(&csv, ",'=1+1,");
    for export in [folder.run("export").ok().out, csv] {
        let other = Setting::new(None).folder.with("export", export);
        assert_eq!(other.run("import export --json").ok().json()["added"], 7);
        assert_eq!(other.run("bans --json").json(), folder.run("bans --json").json());
    }
}

fn edits_of_files_are_logged_once(setting: Setting) {
    let config = format!("feeds = ['feed']\n{}", setting.folder.read("quietgate.toml"));
    let folder = setting.folder.clone().with("quietgate.toml", config).with("feed", "192.0.2.1");
    let gates = [folder.start(), folder.start()];
    let mut expected = Vec::new();
    let mut edit = |name, text, logged: &[&str]| {
        let loaded = format!("loaded {name}");
        let before = gates[1].said(&loaded);
        gates[0].edit(name, text);
        wait_until("the other gate", || gates[1].said(&loaded) > before);
        expected.extend(logged.iter().map(|row| row.to_string()));
        wait_until("the log", || setting.log().len() >= expected.len());
    };
    edit("journals/alice.toml", "users = ['a', 'b']", &["ban a", "ban b"]);
    edit(
        "journals/alice.toml",
        "allow_users = 'c'\n[[ban]]\nuser = 'b'\nreason = 'x'",
        &["unban a", "allow c", "edit b"],
    );
    edit("feed", "192.0.2.1\n192.0.2.2\n192.0.2.3", &["reload "]);
    drop(gates);
    let _gate = folder.with("diary.toml", "ips = '192.0.2.9'").start();
    expected.push("ban 192.0.2.9".into());
    wait_until("the edit made while no gate ran", || setting.log().len() >= expected.len());
    assert_eq!(setting.log(), expected);
    assert_eq!(
        rows(&setting.folder.run("log --json --user a").json(), &["actor"]),
        ["journals/alice.toml"; 2]
    );
}

fn lists_page_and_filter(setting: Setting) {
    let names: String = (0..2500).map(|at| format!("user{at}\n")).collect();
    let gate = setting.folder.clone().with("names", names + "USER7\n").start();
    assert_eq!(gate.run("import names --scope diary --json").json()["already_banned"], 1);
    assert_eq!(gate.get("/").user("user2499").status(), 503);
    gate.run("ban --ip 192.0.2.10-192.0.2.20 --scope diary/alice").ok();
    let (api, mut seen, mut next) = (gate.api("sam"), BTreeSet::new(), Some(String::new()));
    while let Some(query) = next {
        let page = api.get(&format!("/v1/bans?limit=1000{query}"));
        seen.extend(rows(&page, &["subject"]));
        next = page["next"].as_str().map(|next| format!("&next={next}"));
    }
    assert_eq!(seen.len(), 2501);
    let found = |query| rows(&api.get(&format!("/v1/bans?{query}")), &["subject"]);
    assert_eq!(found("user=USER12"), ["user12"]);
    assert_eq!(
        [found("ip=192.0.2.15"), found("scope=diary/alice")],
        [["192.0.2.10-192.0.2.20"]; 2]
    );
    assert!(found("ip=192.0.2.21").is_empty());
}

fn kills_lose_no_acknowledged_ban(setting: Setting) {
    // A gate that is killed cannot hurt PostgreSQL's files, so SQLite gets most of the rounds.
    let rounds = if setting.postgres.is_some() { 10 } else { 100 };
    let (mut random, mut acknowledged) = (fastrand::Rng::with_seed(9), Vec::new());
    let mut gate = setting.folder.start();
    let api = gate.api("root");
    for round in 0..rounds {
        let (api, (sender, acks)) = (api.on(&gate), std::sync::mpsc::channel());
        let stream = thread::spawn(move || {
            for user in (0..1000).map(|at| format!("r{round}-{at}")) {
                let Ok(response) = api.banning(json!({ "user": user })).try_send() else { return };
                assert_eq!(response.status, 201, "{response:?}");
                sender.send(user).unwrap();
            }
        });
        acknowledged.extend(acks.iter().take(random.usize(1..4)));
        // The kill lands anywhere in the next ban.
        thread::sleep(std::time::Duration::from_micros(random.u64(..8000)));
        let folder = gate.kill();
        stream.join().unwrap();
        acknowledged.extend(acks);
        gate = folder.start();
        let mut agreed = Vec::new();
        // PostgreSQL may still be committing the dead gate's last ban between the two readings.
        for _ in 0..if setting.postgres.is_some() { 3 } else { 1 } {
            let (bans, log) = (setting.bans(), setting.log());
            if log.iter().map(|row| &row[4..]).eq(bans.iter().map(String::as_str)) {
                agreed = bans;
                break;
            }
        }
        assert!(acknowledged.iter().all(|user| agreed.contains(user)), "round {round}");
        assert_eq!(gate.get("/").user(acknowledged.last().unwrap()).status(), 503);
    }
}

fn a_newer_store_is_left_alone(setting: Setting) {
    setting.folder.run("ban --user troll").ok();
    setting.execute("UPDATE quietgate_head SET version = 99");
    setting.folder.run("ban --user pest").refused("a newer quietgate");
    let gate = setting.folder.start();
    assert_eq!(gate.get("/").status(), 200);
    assert_eq!(gate.admin("/healthz").send().json()["failing"], json!(["store"]));
}

fn a_damaged_row_costs_only_itself_and_is_repaired(setting: Setting) {
    // How a row is damaged, and whether its ban still holds.
    let mut damage = vec![
        ("scope = 'diary/'", false),
        ("subject = 'innocent\nbystander'", false),
        ("lookup = 'a:'", false),
        ("until = -5", true),
        ("until = 9000000000000000000", true),
        ("posting_only = 7", true),
        ("role = 'czar'", true),
        ("until = 5, scope = ''", false),
    ];
    if setting.postgres.is_none() {
        damage.extend([("until = 'soon'", true), ("subject = CAST(x'ff' AS TEXT)", false)]);
    }
    let names: String = (0..damage.len()).map(|at| format!("user{at}\n")).collect();
    let folder = setting.folder.clone().with("names", format!("first\n{names}last"));
    folder.run("import names").ok();
    for (at, (change, _)) in damage.iter().enumerate() {
        setting.execute(&format!("UPDATE quietgate_bans SET {change} WHERE subject = 'user{at}'"));
    }
    let gate = folder.start();
    let api = gate.api("root");
    let holds = |gate: &Gate| {
        for (at, (change, holds)) in damage.iter().enumerate() {
            assert_eq!(
                gate.get("/").user(&format!("user{at}")).status() == 503,
                *holds,
                "{change}"
            );
        }
        assert_eq!(
            ["first", "last", "innocent"].map(|user| gate.get("/").user(user).status()),
            [503, 503, 200]
        );
    };
    holds(&gate);
    let health = gate.admin("/healthz").send().json();
    assert_eq!(
        (&health["failing"], &health["damaged_rows"]),
        (&json!(["store rows"]), &json!(damage.len()))
    );
    let (mut listed, mut next) = (0, Some(String::new()));
    while let Some(query) = next {
        let page = api.get(&format!("/v1/bans?limit=1{query}"));
        (listed, next) = (
            listed + rows(&page, &[]).len(),
            page["next"].as_str().map(|next| format!("&next={next}")),
        );
    }
    assert_eq!(listed, 2 + damage.iter().filter(|(_, holds)| *holds).count());

    // A change whose log entry is damaged arrives all the same.
    setting.execute(
        "DELETE FROM quietgate_bans WHERE subject = 'last';
         INSERT INTO quietgate_log VALUES (500, 1, 'x', '', '/', '', '', '', 0, 0, 'unban', 0)",
    );
    wait_until("the change", || gate.get("/").user("last").status() == 200);
    assert_eq!(api.ban(json!({ "user": "last" })), 201);

    assert_has(&folder.run("check").ok().out, "a row of quietgate_bans has a damaged `scope`");
    assert_eq!(folder.run("repair --json").ok().json().as_array().unwrap().len(), damage.len() + 1);
    assert_eq!(gate.admin("/healthz?strict").status(), 200);
    holds(&gate);
    assert_has(&folder.run("repair --dry-run").out, "found 0");
}

fn a_damaged_post_or_address_costs_only_itself_and_is_repaired(site: Site) {
    let mut damage = vec![
        "scope = 'diary/'",
        "address = 'nowhere'",
        // An autoblock is never on more than one address.
        "address = '0.0.0.0/0'",
        "subject = 'innocent\nbystander'",
        "until = -5",
        "until = 0",
    ];
    if site.postgres.is_none() {
        damage.push("address = CAST(x'ff' AS TEXT)");
    }
    // The first and the last stay whole.
    let addresses: Vec<_> = (0..damage.len() + 2).map(|at| format!("203.0.113.{at}")).collect();
    for (at, address) in addresses.iter().enumerate() {
        site.publish("alice", site.comment(address).user(&format!("user{at}")));
        site.ban(&format!("user{at}"), "diary/alice");
        site.wait_autoblock(address);
    }
    for (at, change) in damage.iter().enumerate() {
        for table in ["quietgate_posts", "quietgate_addresses"] {
            site.execute(&format!("UPDATE {table} SET {change} WHERE subject = 'user{}'", at + 1));
        }
    }
    let site = site.restart();
    let the_rest_holds = || {
        let ends = [&addresses[0], addresses.last().unwrap(), "198.51.100.1"];
        assert_eq!(ends.map(|address| site.visit(address).status()), [503, 503, 200]);
        let posters = site.posters("alice");
        assert!(posters[0] == "user0" && posters.contains(&format!("user{}", damage.len() + 1)));
        site.publish("alice", site.comment("198.51.100.1"));
    };
    the_rest_holds();
    assert_eq!(site.admin("/healthz").send().json()["failing"], json!(["store rows"]));
    let checked = site.run("check").ok().out;
    assert_has(&checked, "a row of quietgate_posts has a damaged");
    assert_has(&checked, "a row of quietgate_addresses has a damaged");
    let repaired = site.run("repair --json").ok().json();
    assert_eq!(repaired.as_array().unwrap().len(), 2 * damage.len(), "{repaired}");
    wait_until("health", || site.admin("/healthz?strict").status() == 200);
    the_rest_holds();
    assert_eq!(site.autoblocks().len(), 2);
    assert_has(&site.run("repair --dry-run").out, "found 0");
}

fn a_ban_whose_hidden_address_is_damaged_does_not_seem_to_hold_after_a_repair(site: Site) {
    let posts = [HIS, "203.0.113.8"].map(|address| site.publish("alice", site.comment(address)));
    let ban = |post: &serde_json::Value| site.root.ban(json!({ "post": post["id"] }));
    assert_eq!(posts.each_ref().map(ban), [201; 2]);
    site.execute(&format!("UPDATE quietgate_addresses SET address = '?' WHERE address = '{HIS}'"));
    site.run("repair").ok();
    assert_eq!([HIS, "203.0.113.8"].map(|address| site.visit(address).status()), [200, 503]);
    assert_eq!(posts.each_ref().map(ban), [201, 409]);
    assert_eq!(site.visit(HIS).status(), 503);
}
