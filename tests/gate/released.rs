//! Two promises: what users stored with a release opens whole in every later one, and scripts
//! written against a release keep working. The fixtures' README says what each file is.

use std::fs;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use crate::support::*;

on_both!(
    |postgres| Install::new("", postgres);
    every_ban_holds_and_can_be_edited_and_lifted,
    all_that_was_printed_is_still_printed,
    exports_import_whole,
    a_store_is_migrated_and_takes_notes,
    only_its_first_note_migrates_a_store,
);
on_both!(|postgres| Install::new("damaged", postgres); a_damaged_row_costs_no_other);

/// The release showed this as an IPv6 address. Later ones show the IPv4 address that it carries.
const NAT64: &str = "64:ff9b::cb00:7107/128";

/// Each ban of the store: what names it in a command, a visit that it blocks, and one like it
/// that passes. A visit is a method, a host and path, and `user` or `ip` with its value.
#[rustfmt::skip]
const STORED: [(&str, &str, &str); 14] = [
    ("--user troll", "GET other.example/ user Troll", "GET other.example/ user troll2"),
    ("--user Zoë_Straße --scope diary", "GET diary.example/ user ZOË_STRASSE", "GET other.example/ user Zoë_Straße"),
    ("--user pest --scope diary/alice", "GET alice.diary.example/ user pest", "GET bob.diary.example/ user pest"),
    ("--user heckler --scope diary/MaryAnn", "GET diary.example/~MaryAnn user heckler", "GET diary.example/~Mary user heckler"),
    ("--user shouter --scope diary", "POST diary.example/ user shouter", "GET diary.example/ user shouter"),
    ("--user 192.0.2.99 --scope other", "GET other.example/ user 192.0.2.99", "GET other.example/ ip 192.0.2.99"),
    ("--ip 192.0.2.1", "GET other.example/ ip 192.0.2.1", "GET other.example/ ip 192.0.2.2"),
    ("--ip 203.0.113.128/25 --scope diary", "GET diary.example/ ip 203.0.113.255", "GET diary.example/ ip 203.0.113.127"),
    ("--ip 192.0.2.10-192.0.2.20 --scope diary/alice", "GET diary.example/~alice ip 192.0.2.20", "GET diary.example/~alice ip 192.0.2.21"),
    ("--ip 2001:db8:1:2::5", "GET diary.example/ ip 2001:db8:1:2:ffff::1", "GET diary.example/ ip 2001:db8:1:3::5"),
    ("--ip 2001:db8:3::7/128 --scope diary", "GET diary.example/ ip 2001:db8:3::7", "GET diary.example/ ip 2001:db8:3::8"),
    ("--ip 64:ff9b::cb00:7107/128", "GET diary.example/ ip 64:ff9b::cb00:7107", "GET diary.example/ ip 64:ff9b::cb00:7108"),
    ("--ip 192.0.2.30 --scope diary", "GET diary.example/ ip 192.0.2.30", "GET other.example/ ip 192.0.2.30"),
    ("--user latecomer --scope diary", "GET diary.example/ user latecomer", "GET other.example/ user latecomer"),
];

/// The same for the files. The first three are in force from their last good copies.
const LISTED: [(&str, &str); 6] = [
    ("GET other.example/ ip 198.51.100.1", "GET other.example/ ip 198.51.100.3"),
    ("GET other.example/ ip 198.51.100.90", "GET other.example/ ip 198.51.100.91"),
    ("GET diary.example/~alice user stalker", "GET diary.example/~alice user lurker"),
    ("GET diary.example/~bob ip 198.51.100.2", "GET diary.example/ ip 198.51.100.2"),
    ("GET diary.example/ ip 198.51.100.21", "GET diary.example/ ip 198.51.100.20"),
    ("POST diary.example/ user ranter", "GET diary.example/ user ranter"),
];

/// A ban that was lifted, and one that expired.
const ENDED: [&str; 2] = ["GET diary.example/ user forgiven", "GET diary.example/ ip 192.0.2.40"];

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/release-1").join(name)
}

fn text(path: PathBuf) -> String {
    fs::read_to_string(path).unwrap()
}

fn recorded(path: PathBuf) -> Value {
    serde_json::from_str(&text(path)).unwrap()
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

/// The files and the database of a site, as the release left them.
struct Install {
    _upstream: Upstream,
    postgres: Option<Postgres>,
    folder: Folder,
    /// The fixtures of this kind of store.
    store: PathBuf,
}

impl Install {
    fn new(fixtures: &str, postgres: Option<Postgres>) -> Self {
        let (upstream, folder) = (Upstream::start(), Folder::new());
        let store = fixture(fixtures).join(if postgres.is_some() { "postgres" } else { "sqlite" });
        copy(&fixture(fixtures).join("site"), &folder.path(""));
        copy(&store.join("state"), &folder.path("state"));
        let mut config = text(fixture("site/quietgate.toml")).replace("UPSTREAM", &upstream.url());
        if let Some(postgres) = &postgres {
            execute(&postgres.url(), text(store.join("dump.sql")).leak());
            config += &postgres.table();
        }
        folder.save("quietgate.toml", config);
        Self { _upstream: upstream, postgres, folder, store }
    }

    fn secrets(&self) -> Value {
        recorded(self.store.join("secrets.json"))
    }

    /// Turns autoblock and recent posts on.
    fn follow_people(&self) {
        let config = self.folder.read("quietgate.toml");
        let config = config.replace("[sites.diary]\n", "[sites.diary]\nautoblock = '24h'\n");
        let posts = "[sites.diary.journals]\nrecent_posts = '7d'\nposts = ['/~*/comments']\n";
        self.folder.save("quietgate.toml", config.replace("[sites.diary.journals]\n", posts));
    }

    /// Whether the store has a table that the release did not know.
    fn is_migrated(&self) -> bool {
        let file = |name| fs::read(self.folder.path(name)).unwrap_or_default();
        let stored = match &self.postgres {
            Some(postgres) => postgres.dump().into_bytes(),
            None => ["state/store.sqlite", "state/store.sqlite-wal"].map(file).concat(),
        };
        memchr::memmem::find(&stored, b"quietgate_posts").is_some()
    }

    /// A visit from a browser that the release marked as `troll`'s.
    fn marked(&self, gate: &Gate) -> u16 {
        gate.get("/").cookie(self.secrets()["mark"].as_str().unwrap()).status()
    }
}

#[track_caller]
fn expect(gate: &Gate, visit: &str, status: u16) {
    let [method, url, kind, who] = visit.split(' ').collect::<Vec<_>>().try_into().unwrap();
    let (host, path) = url.split_at(url.find('/').unwrap());
    let request = gate.request(method, path).host(host).body("");
    let request = if kind == "user" { request.user(who) } else { request.ip(who) };
    assert_eq!(request.status(), status, "{visit}");
}

#[track_caller]
fn assert_every_ban_holds(gate: &Gate) {
    for (blocked, free) in STORED.map(|ban| (ban.1, ban.2)).into_iter().chain(LISTED) {
        expect(gate, blocked, 503);
        expect(gate, free, 200);
    }
    ENDED.iter().for_each(|visit| expect(gate, visit, 200));
}

/// Returns where `now` lacks something of `then`. It may have more fields and more warnings, and
/// sentences for people may be reworded.
fn lacks(now: &Value, then: &Value, at: &str) -> Option<String> {
    let is_one_of = |keys: &[&str]| keys.contains(&at.rsplit('.').next().unwrap());
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => then.iter().find_map(|(key, then)| {
            let at = format!("{at}.{key}");
            now.get(key).map_or(Some(format!("{at} is gone")), |now| lacks(now, then, &at))
        }),
        (Value::Array(now), Value::Array(then)) if is_one_of(&["problems", "notes", "failing"]) => {
            let is_gone = |then: &&Value| now.iter().all(|now| lacks(now, then, "").is_some());
            then.iter().find(is_gone).map(|gone| format!("{at} no longer has {gone}"))
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            (0..now.len()).find_map(|row| lacks(&now[row], &then[row], &format!("{at}[{row}]")))
        }
        (Value::String(_), Value::String(then))
            if then == NAT64 || is_one_of(&["message", "mend", "detail"]) =>
        {
            None
        }
        _ => (now != then).then(|| format!("{at} was {then}, and is {now}")),
    }
}

#[track_caller]
fn assert_keeps(now: &Value, then: &Value, what: &str) {
    assert_eq!(lacks(now, then, ""), None, "in {what}");
}

fn every_ban_holds_and_can_be_edited_and_lifted(install: Install) {
    // The second start opens what the first may have migrated.
    let gate = install.folder.start();
    assert_every_ban_holds(&gate);
    assert_eq!(install.marked(&gate), 503);
    let gate = gate.kill().start();
    assert_every_ban_holds(&gate);
    assert_eq!(install.marked(&gate), 503);
    for (ban, blocked, _) in STORED {
        gate.run(&format!("ban {ban}")).refused("already banned");
        gate.run(&format!("edit {ban} --reason Reviewed")).ok();
        expect(&gate, blocked, 503);
    }
    assert_eq!(rows(&gate.run("bans --json").ok().json(), &["reason"]), ["Reviewed"; STORED.len()]);
    for (ban, blocked, _) in STORED {
        gate.run(&format!("unban {ban}")).ok();
        expect(&gate, blocked, 200);
    }
    assert_eq!(gate.run("bans --json").ok().json(), json!([]));
    assert_eq!(install.marked(&gate), 200);
}

fn all_that_was_printed_is_still_printed(install: Install) {
    let (gate, secrets) = (install.folder.start(), install.secrets());
    assert_keeps(&gate.run("token list --json").ok().json(), &secrets["token list"], "token list");
    assert_keeps(&gate.run("export").ok().json(), &recorded(fixture("export.json")), "export");
    let csv = gate.run("export --csv").ok().out;
    assert_keeps(&cells(&csv), &cells(&text(fixture("export.csv"))), "export --csv");
    for then in recorded(fixture("printed.json")).as_array().unwrap() {
        let what = then["run"].as_str().or(then["call"].as_str()).unwrap();
        let (status, printed) = if then["run"].is_string() {
            let ran = gate.run(what);
            (ran.code, ran.out)
        } else {
            let (method, target) = what.split_once(' ').unwrap();
            let mut request = Request::new(gate.admin_address(), method, target);
            if let Some(person) = then["as"].as_str() {
                let token = secrets["tokens"][person].as_str().unwrap();
                request = request.header("Authorization", &format!("Bearer {token}"));
            }
            if let Some(body) = then.get("body") {
                request = request.header("Content-Type", "application/json").body(body.to_string());
            }
            let response = request.send();
            (response.status.into(), response.body)
        };
        assert_eq!(then["status"], status, "{what}: {printed}");
        if !then["printed"].is_null() {
            assert_keeps(&serde_json::from_str(&printed).unwrap(), &then["printed"], what);
        }
    }
}

/// Each row's cells by their position, so that a column may be added only at the end.
fn cells(csv: &str) -> Value {
    let reader = csv::ReaderBuilder::new().has_headers(false).from_reader(csv.as_bytes());
    let by_position = |row: csv::StringRecord| -> Value {
        row.iter().enumerate().map(|(at, cell)| (at.to_string(), cell)).collect()
    };
    reader.into_records().map(|row| by_position(row.unwrap())).collect()
}

fn exports_import_whole(install: Install) {
    let printed = recorded(fixture("printed.json"));
    let bans = printed.as_array().unwrap().iter().find(|then| then["run"] == "bans --json");
    for export in ["export.json", "export.csv"] {
        match &install.postgres {
            Some(postgres) => {
                execute(&postgres.url(), "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
            }
            None => fs::remove_file(install.folder.path("state/store.sqlite")).unwrap(),
        }
        let folder = install.folder.clone().with(export, text(fixture(export)));
        let told = folder.run(&format!("import {export} --json")).ok().json();
        assert_eq!(told["added"], STORED.len(), "{export}");
        assert_keeps(&folder.run("bans --json").ok().json(), &bans.unwrap()["printed"], export);
    }
    assert_every_ban_holds(&install.folder.start());
}

fn a_store_is_migrated_and_takes_notes(install: Install) {
    install.follow_people();
    let gate = install.folder.start();
    expect(&gate, "POST diary.example/~alice/comments ip 203.0.113.50", 200);
    assert_eq!(gate.get("/~alice").ip("203.0.113.51").user("pest").status(), 503);
    wait_blocked(&gate, "/~alice", "203.0.113.51");
    let token = install.secrets()["tokens"]["alice"].as_str().unwrap().into();
    let alice = Api { address: gate.admin_address(), token };
    let post =
        wait_for("the post", || alice.get("/v1/posts?scope=diary/alice")["items"].get(0).cloned());
    assert_eq!(alice.ban(json!({ "post": post["id"] })), 201);
    let gate = gate.kill().start();
    expect(&gate, "GET diary.example/~alice ip 203.0.113.50", 503);
    expect(&gate, "GET diary.example/~alice ip 203.0.113.51", 503);
    assert_every_ban_holds(&gate);
    assert_eq!(install.marked(&gate), 503);
}

fn only_its_first_note_migrates_a_store(install: Install) {
    install.follow_people();
    let folder = &install.folder;
    let explained = folder.run("explain diary.example/~alice --user pest --json").json();
    assert_eq!([&explained["verdict"], &explained["source"]], ["block", "store"]);
    // The fixture's broken files fail it.
    folder.run("check").refused("global.toml");
    folder.run("ban --user newcomer").ok();
    assert!(!install.is_migrated());
    let gate = folder.start();
    expect(&gate, "POST diary.example/~alice/comments ip 203.0.113.50", 200);
    wait_until("the migration", || install.is_migrated());
}

#[test]
fn a_store_that_cannot_be_migrated_is_still_read() {
    let (mut standby, full) = (Install::new("", Some(Postgres::start())), Install::new("", None));
    let primary = standby.postgres.take().unwrap();
    standby.postgres = Some(primary.standby());
    let (config, url) =
        (standby.folder.read("quietgate.toml"), standby.postgres.as_ref().unwrap().url());
    standby.folder.save("quietgate.toml", config.replace(&primary.url(), &url));
    fs::remove_file(standby.folder.path("state/store-copy-v1.jsonl")).unwrap();
    for (install, start) in
        [(standby, Folder::start as fn(&Folder) -> Gate), (full, Folder::start_on_a_full_disk)]
    {
        install.follow_people();
        let gate = start(&install.folder);
        assert_eq!(gate.get("/~alice").ip("203.0.113.51").user("pest").status(), 503);
        expect(&gate, "POST diary.example/~alice/comments ip 203.0.113.50", 200);
        wait_until("lost notes", || gate.metric("notes_lost_total") > Some(0.0));
        assert_every_ban_holds(&gate);
        assert_eq!(install.marked(&gate), 503);
        let token = install.secrets()["tokens"]["alice"].as_str().unwrap().into();
        let alice = Api { address: gate.admin_address(), token };
        assert_eq!(alice.get("/v1/posts?scope=diary/alice")["items"], json!([]));
        assert!(!install.is_migrated());
    }
}

fn a_damaged_row_costs_no_other(install: Install) {
    let assert_bans_hold = |gate: &Gate| {
        expect(gate, "GET diary.example/ ip 192.0.2.1", 503);
        expect(gate, "GET diary.example/~alice user pest", 503);
        // This one was made after the damage.
        expect(gate, "GET diary.example/ user troll", 503);
        expect(gate, "GET diary.example/~alice user lurker", 503);
        // The damaged rows name these, and must not come to hold in some wider scope.
        for address in ["192.0.2.50", "192.0.2.51", "192.0.2.52"] {
            expect(gate, &format!("GET diary.example/~alice ip {address}"), 200);
        }
    };
    let gate = install.folder.start();
    assert_bans_hold(&gate);
    let listed = |list: &Value| rows(list, &["scope", "subject"]);
    let log = || listed(&gate.run("log --json").ok().json());
    let api = gate.api("root");
    for list in [
        listed(&gate.run("bans --json").ok().json()),
        log(),
        listed(&gate.run("export").ok().json()["bans"]),
        listed(&api.get("/v1/bans")),
        listed(&api.get("/v1/log")),
    ] {
        for ban in ["global 192.0.2.1", "diary/alice pest", "diary troll"] {
            assert!(list.contains(&ban.into()), "no {ban} in {list:?}");
        }
    }
    gate.run("ban --ip 192.0.2.60").ok();
    expect(&gate, "GET diary.example/ ip 192.0.2.60", 503);
    assert_eq!(api.ban(json!({ "ip": "192.0.2.61" })), 201);
    expect(&gate, "GET diary.example/ ip 192.0.2.61", 503);
    gate.edit("journals/bob.toml", "ips = '192.0.2.62'");
    expect(&gate, "GET diary.example/~bob ip 192.0.2.62", 503);
    for entry in ["global 192.0.2.60", "global 192.0.2.61", "diary/bob 192.0.2.62"] {
        wait_until(entry, || log().contains(&entry.into()));
    }
    let gate = gate.kill().start();
    assert_bans_hold(&gate);
    expect(&gate, "GET diary.example/ ip 192.0.2.60", 503);
}

#[test]
fn a_gate_starts_from_its_copy_with_the_database_down() {
    let mut install = Install::new("", Some(Postgres::start()));
    install.postgres.as_mut().unwrap().kill();
    // The fleet's key began as this gate's own, which would open the mark too.
    fs::remove_file(install.folder.path("state/mark-v1.key")).unwrap();
    let gate = install.folder.start();
    assert_every_ban_holds(&gate);
    assert_eq!(install.marked(&gate), 503);
}

#[test]
fn a_gate_with_no_key_takes_the_fleets_from_the_database() {
    let install = Install::new("", Some(Postgres::start()));
    for file in ["mark-v1.key", "mark-shared-v1.key", "store-copy-v1.jsonl"] {
        fs::remove_file(install.folder.path("state").join(file)).unwrap();
    }
    assert_eq!(install.marked(&install.folder.start()), 503);
}

#[test]
fn the_copy_of_a_feed_holds_while_its_url_fails() {
    let (upstream, publisher) =
        (Upstream::start(), Upstream::with(|_| Some(raw_response(500, "", ""))));
    let url = format!("{}/drop.txt", publisher.url());
    let name = BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, url.as_bytes()));
    let gate = diary(&upstream, &format!("feeds = ['{url}']"), "")
        .with(&format!("state/feeds-v1/{name}"), text(fixture("download/DIGEST")))
        .with(&format!("state/feeds-v1/{name}.json"), text(fixture("download/DIGEST.json")))
        .start();
    let asked = wait_for("a fetch", || publisher.received().pop());
    assert_eq!(asked.header("if-none-match"), Some("\"one\""));
    expect(&gate, "GET diary.example/ ip 198.51.100.240", 503);
    expect(&gate, "GET diary.example/ ip 198.51.100.239", 200);
}

#[test]
fn every_flag_route_and_metric_is_still_there() {
    let (install, then) = (Install::new("", None), recorded(fixture("interface.json")));
    let gate = install.folder.start();
    let each = |list: &Value| serde_json::from_value::<Vec<String>>(list.clone()).unwrap();
    for (command, flags) in then["flags"].as_object().unwrap() {
        let help = gate.run(&format!("{command} --help")).ok().out;
        let words: Vec<_> = help.split([' ', ',', '\n']).collect();
        for flag in each(flags) {
            assert!(words.contains(&flag.as_str()), "`{command}` has lost {flag}");
        }
    }
    let paths = &gate.admin("/v1/openapi.json").send().json()["paths"];
    for (route, parameters) in then["routes"].as_object().unwrap() {
        let (method, path) = route.split_once(' ').unwrap();
        let now = &paths[path][method.to_lowercase()];
        assert!(now.is_object(), "{route} is gone");
        for name in each(parameters) {
            assert!(rows(&now["parameters"], &["name"]).contains(&name), "{route} has lost {name}");
        }
    }
    let page = gate.admin("/metrics").send().body;
    for series in each(&then["metrics"]) {
        let words: Vec<_> = series.split(' ').collect();
        let is_it = |line: &str| {
            line.split(['{', ' ']).next() == Some(words[0])
                && words[1..].iter().all(|label| line.contains(&format!("{label}=\"")))
        };
        assert!(page.lines().any(is_it), "no {series} in:\n{page}");
    }
}

#[test]
fn every_key_of_the_configuration_is_still_known() {
    let (upstream, (certificate, key)) =
        (Upstream::start(), Authority::new().issue("diary.example"));
    let config = text(fixture("every-key.toml")).replace("UPSTREAM", &upstream.url());
    let folder = diary(&upstream, "", "")
        .with("quietgate.toml", config)
        .with("diary.pem", certificate)
        .with("diary.key", key)
        .with("public.pem", rcgen::KeyPair::generate().unwrap().public_key_pem())
        .with("secret.txt", "older-secret")
        .with("page.html", "<p>Back soon.</p>")
        .with("list.toml", "ips = '192.0.2.1'")
        .with("addresses.txt", "192.0.2.2")
        .with("proxies.txt", "198.51.100.0/24");
    let checked = folder.command(&["check"]).env("SECRET_KEY", "test-secret").output().unwrap();
    assert!(checked.status.success(), "{checked:?}");
}
