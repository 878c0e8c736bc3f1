//! The demo site and its configuration, in a real browser.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::support::*;

const OUTAGE: &str = "This page is not available right now";

struct Demo {
    site: Child,
    gate: Gate,
}

impl Demo {
    fn start() -> Self {
        let folder = Folder::new();
        let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/config/.");
        assert!(
            Command::new("cp")
                .args(["-R", sample])
                .arg(folder.path(""))
                .status()
                .unwrap()
                .success()
        );
        let _ = std::fs::remove_dir_all(folder.path("state"));
        let binary =
            Path::new(env!("CARGO_BIN_EXE_quietgate")).with_file_name("examples/journal_site");
        let mut site = Command::new(binary)
            .arg("127.0.0.1:0")
            .arg(folder.path("demo.secret"))
            .stdout(Stdio::piped())
            .spawn()
            .expect("`cargo test` without a filter on targets builds the examples");
        let url = BufReader::new(site.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let config = folder
            .read("quietgate.toml")
            .replace(":8080", ":0")
            .replace("http://127.0.0.1:3000", &url);
        Self {
            site,
            gate: folder.with("quietgate.toml", config + "[admin]\nlisten = '127.0.0.1:0'").start(),
        }
    }

    fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.gate.address)
    }

    fn log_in(&self, name: &str) -> Chromium {
        let browser = Chromium::start();
        browser
            .open(&self.url("/"))
            .write("[name=name]", name)
            .click("button")
            .shows("You are logged in");
        browser
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = self.site.kill();
        let _ = self.site.wait();
    }
}

#[test]
fn an_owner_bans_a_user_who_logs_out_in_vain_and_is_then_unbanned() {
    let demo = Demo::start();
    let (alice, troll, journal) = (demo.log_in("alice"), demo.log_in("troll"), demo.url("/~alice"));
    troll.open(&journal).shows("The journal of alice");
    // By keyboard: the name, Tab twice to the reason, and Enter.
    alice
        .open(&demo.url("/_blocklist"))
        .write("#who", "troll\u{e004}\u{e004}Rude\u{e007}")
        .shows("troll is banned");
    troll.open(&journal).shows(OUTAGE).inspect("outage");
    troll.open(&demo.url("/logout")).shows("Any name").open(&journal).shows(OUTAGE);
    alice.click("[value=unban]").shows("The ban on troll is lifted").inspect("unbanned");
    troll.open(&journal).shows("The journal of alice");
    alice.click("[value=undo]").shows("troll is banned again").shows("Rude");
    troll.open(&journal).shows(OUTAGE);
}

#[test]
fn a_ban_stops_a_comment_from_a_page_that_was_already_open() {
    let demo = Demo::start();
    let (alice, troll, journal) = (demo.log_in("alice"), demo.log_in("troll"), demo.url("/~alice"));
    troll.open(&journal).write("[name=text]", "First\u{e007}").shows("troll: First");
    alice.open(&demo.url("/_blocklist")).shows("trace to your posts");
    alice.write("#who", "troll\u{e004}\u{e004}\u{e007}").shows("troll is banned");
    troll.write("[name=text]", "Second\u{e007}").shows(OUTAGE);
    troll.open(&demo.url("/~bob")).write("[name=text]", "Third\u{e007}").shows("troll: Third");
    let page = demo.gate.get("/~alice").send().body;
    assert!(page.contains("First") && !page.contains("Second"), "{page}");
}

#[test]
fn every_page_works_and_fits_a_phone_empty_and_full() {
    let demo = Demo::start();
    let (browser, console) = (demo.log_in("bob"), demo.url("/_blocklist"));
    browser
        .open(&console)
        .inspect("empty")
        .click("nav a:nth-child(3)")
        .shows("Nothing yet")
        .inspect("history-empty");
    browser.click("nav a:nth-child(2)").shows("Their user name").inspect("why-empty");
    for (ban, reason) in [
        ("--user night_owl --for 7d --posting-only", "Forty comments in one evening"),
        ("--ip 203.0.113.7 --for 30d", "The same person, logged out"),
        ("--user troll", "Keeps writing after I asked him to stop"),
    ] {
        demo.gate
            .run_with(&format!("ban --scope diary/bob --as bob {ban} --reason"), &[reason])
            .ok();
    }
    (0..14).for_each(|_| assert_eq!(demo.gate.get("/~bob").ip("203.0.113.7").status(), 503));
    browser.open(&console).shows("3 bans").inspect("console");
    browser
        .write("#who", "2001:db8:1:2::5\n198.18.0.0/15\n192.0.2.300")
        .click("[value=ban]")
        .shows("covers")
        .inspect("confirm");
    browser
        .click("[value=revise]")
        .shows("Ban someone")
        .click("[value=ban]")
        .shows("covers")
        .click("[value=ban]")
        .shows("Some were left out");
    demo.gate.run_with("ban --scope diary/bob --as sam --user", &[&"w".repeat(200)]).ok();
    demo.gate.edit("blocklists/diary/bob.toml", "users = ['bore']\nips = ['198.51.100.777']");
    browser
        .inspect("partly")
        .open(&console)
        .click(".own summary")
        .shows("Leave as it is")
        .inspect("full");
    browser.write("#reason-2", "A household").click("[value=edit]").shows("is changed");
    browser.write("[type=search]", "evening\u{e007}").shows("night_owl").inspect("search");
    browser
        .open(&format!("{console}/why"))
        .write("#q", "night_owl\u{e007}")
        .shows("can read, but cannot post")
        .inspect("why");
    browser
        .open(&format!("{console}/why?q=carol"))
        .shows("No ban that you manage")
        .inspect("why-not");
    browser.open(&format!("{console}/history")).shows("You banned troll").inspect("history");
    browser.open(&format!("{console}?scope=diary")).shows("That did not work").inspect("trouble");
    browser.open(&format!("http://{}", demo.gate.admin_address())).inspect("login");
    browser
        .write("#token", &demo.gate.api("root").token)
        .click("button")
        .shows("Bans on every site");
    browser.click(".scopes summary").inspect("admin").click("button.link").shows("Your token");
}
