//! The demo site and its configuration, in a real browser.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::support::*;

const OUTAGE: &str = "This page is not available right now";
const JOURNAL: &str = "The journal of alice";

/// One of the programs in `examples/`. Killed when dropped.
struct Example {
    child: Child,
    url: String,
}

impl Example {
    fn start(name: &str, argument: impl AsRef<OsStr>) -> Self {
        let examples = Path::new(env!("CARGO_BIN_EXE_quietgate")).with_file_name("examples");
        let mut child = Command::new(examples.join(name))
            .arg("127.0.0.1:0")
            .arg(argument)
            .stdout(Stdio::piped())
            .spawn()
            .expect("`cargo test` without a filter on targets builds the examples");
        let url = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { child, url }
    }
}

impl Drop for Example {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

struct Demo {
    households: Example,
    gate: Gate,
    admin: Api,
    _site: Example,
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
        let site = Example::start("journal_site", folder.path("demo.secret"));
        let config = folder
            .read("quietgate.toml")
            .replace(":8080", ":0")
            .replace("http://127.0.0.1:3000", &site.url);
        let gate =
            folder.with("quietgate.toml", config + "[admin]\nlisten = '127.0.0.1:0'").start();
        Self {
            households: Example::start("households", gate.address.to_string()),
            admin: gate.api("root"),
            gate,
            _site: site,
        }
    }

    /// Straight to the gate, from loopback, which is never autoblocked.
    fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.gate.address)
    }

    /// From a household's own address.
    fn at(&self, household: &str, path: &str) -> String {
        self.households.url.replace("127.0.0.1", &format!("{household}.localhost")) + path
    }

    fn log_in(&self, name: &str) -> Chromium {
        let browser = Chromium::start();
        log_in(&browser, &self.url("/"), name);
        browser
    }

    /// Waits until alice's recent posts have so many.
    fn wait_for_posts(&self, count: usize) {
        let posts = || self.admin.get("/v1/posts?scope=diary/alice")["items"].take();
        wait_until("the posts", || posts().as_array().unwrap().len() == count);
    }
}

fn log_in(browser: &Chromium, url: &str, name: &str) {
    browser.open(url).write("[name=name]", name).click("button").shows("You are logged in");
}

#[test]
fn a_ban_from_recent_posts_follows_the_troll_up_the_ladder_and_undo_ends_it() {
    let demo = Demo::start();
    let (home, journal) = (demo.at("troll", "/"), demo.at("troll", "/~alice"));
    let (logout, console) = (demo.at("troll", "/logout"), demo.at("alice", "/_blocklist"));
    let [alice, troll, second_browser] = [(); 3].map(|()| Chromium::start());
    second_browser.open(&journal).shows(JOURNAL);
    log_in(&troll, &home, "troll");
    troll.open(&journal).write("[name=text]", "Boo\u{e007}").shows("troll: Boo");
    demo.wait_for_posts(1);

    log_in(&alice, &demo.at("alice", "/"), "alice");
    alice.open(&console).click("[aria-label='Ban troll']").shows("for 24 hours");
    alice.click("[value=ban_poster]").shows("troll is banned.");
    // Before he has come back, his address is known from his post.
    wait_until("the autoblock", || second_browser.open(&journal).text().contains(OUTAGE));
    troll.open(&journal).shows(OUTAGE).open(&demo.at("troll", "/~bob")).shows("The journal of bob");

    // He logs out, and makes a new account in the same browser.
    troll.open(&logout).shows("Any name").open(&journal).shows(OUTAGE);
    log_in(&troll, &home, "troll2");
    troll.open(&journal).shows(OUTAGE);

    // A private window, and a new account in another browser.
    let private = Chromium::private_window();
    private.open(&home).shows("Any name").open(&journal).shows(OUTAGE);
    log_in(&second_browser, &home, "troll3");
    second_browser.open(&journal).shows(OUTAGE);

    // A new address gets through.
    private.open(&demo.at("cafe", "/~alice")).shows(JOURNAL);

    // Undo lets everyone at his address back in at once.
    alice.click(".notice [value=unban]").shows("The ban on troll is lifted");
    troll.open(&journal).shows(JOURNAL);
    second_browser.open(&journal).shows(JOURNAL);
    alice.click("[value=undo]").shows("troll is banned again");
    wait_until("the autoblock", || private.open(&journal).text().contains(OUTAGE));

    // Enough accounts look like a crowd, and get through. The marked browser and the banned account do not.
    for number in 4..=9 {
        second_browser.open(&logout);
        log_in(&second_browser, &home, &format!("troll{number}"));
        second_browser.open(&journal);
    }
    wait_until("the crowd", || second_browser.open(&journal).text().contains(JOURNAL));
    private.open(&journal).shows(JOURNAL);
    troll.open(&journal).shows(OUTAGE);
    log_in(&private, &home, "troll");
    private.open(&journal).shows(OUTAGE);
}

#[test]
fn an_anonymous_comment_is_banned_by_its_label() {
    let demo = Demo::start();
    let (alice, stranger) = (demo.log_in("alice"), Chromium::start());
    let journal = demo.at("stranger", "/~alice");
    stranger.open(&journal).write("[name=text]", "Boo\u{e007}").shows("A visitor: Boo");
    demo.wait_for_posts(1);
    alice.open(&demo.url("/_blocklist")).shows("not logged in").click("[name=visitor]");
    alice.shows("everyone else at it").click("[value=ban_poster]").shows("is banned.");
    assert!(!alice.text().contains("2001:db8"));
    stranger.open(&journal).shows(OUTAGE);
    Chromium::private_window().open(&journal).shows(OUTAGE);
    stranger.open(&demo.at("neighbour", "/~alice")).shows(JOURNAL);
    alice.click(".notice [value=unban]").shows("is lifted");
    stranger.open(&journal).shows(JOURNAL);
}

#[test]
fn the_pages_of_posts_and_autoblocks_fit_a_phone() {
    let demo = Demo::start();
    let (browser, console) = (demo.log_in("alice"), demo.url("/_blocklist"));
    browser.open(&format!("{console}/posts")).shows("No posts").inspect("posts-empty");
    let (form, long) = ("application/x-www-form-urlencoded", "w".repeat(200));
    let posters =
        ["sam", &long, "Visitor K7Q2", "pest2", "alice", "", "carol", "troll", "troll", "troll"];
    for (count, name) in (1..).zip(posters) {
        let post = |path| {
            let address = format!("203.0.113.{}", 100 + name.len() % 100);
            demo.gate.request("POST", path).ip(&address).header("Content-Type", form)
        };
        let mut visitor = Browser::default();
        if !name.is_empty() {
            visitor.send(post("/login").body(format!("name={name}")));
        }
        assert_eq!(visitor.send(post("/comments").body("post=1&text=Hi")).status, 303);
        demo.wait_for_posts(count);
    }
    let ban = "ban --scope diary/alice --as alice --user pest2 --for 7d --posting-only --reason";
    demo.gate.run_with(ban, &["Forty comments in one evening"]).ok();
    browser.open(&console).shows("3 more posters").inspect("console");
    browser.click("[name=visitor]").shows("For how long?").inspect("ban-label");
    browser.click("[value=ban_poster]").shows("is banned.");
    browser.click("[aria-label='Ban troll']").shows("for 24 hours").inspect("ban-name");
    browser.click("[value=ban_poster]").shows("troll is banned.").inspect("banned");
    browser.open(&format!("{console}/posts")).click(".poster summary").inspect("posts");
    browser
        .open(&format!("{console}/why?q=203.0.113.9"))
        .shows("share an address")
        .inspect("why-hidden");

    let autoblocks = || demo.admin.get("/v1/autoblocks")["items"].take();
    wait_until("the autoblocks", || autoblocks().as_array().unwrap().len() == 2);
    browser.open(&demo.url("/logout"));
    log_in(&browser, &demo.url("/"), "root");
    browser.open(&console).click("nav a:last-child").shows("203.0.113.105").inspect("autoblocks");
    browser.click("[name=id]").shows("no longer blocks").inspect("autoblock-lifted");
    browser.open(&format!("{console}/history?scope=diary/alice"));
    browser.shows("You let an address back in").inspect("history-posts");
}

#[test]
fn an_owner_bans_a_user_who_logs_out_in_vain_and_is_then_unbanned() {
    let demo = Demo::start();
    let (alice, troll, journal) = (demo.log_in("alice"), demo.log_in("troll"), demo.url("/~alice"));
    troll.open(&journal).shows(JOURNAL);
    // By keyboard: the name, Tab twice to the reason, and Enter.
    alice
        .open(&demo.url("/_blocklist"))
        .write("#who", "troll\u{e004}\u{e004}Rude\u{e007}")
        .shows("troll is banned");
    troll.open(&journal).shows(OUTAGE).inspect("outage");
    troll.open(&demo.url("/logout")).shows("Any name").open(&journal).shows(OUTAGE);
    alice.click("[value=unban]").shows("The ban on troll is lifted").inspect("unbanned");
    troll.open(&journal).shows(JOURNAL);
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
        .click("nav [href*=history]")
        .shows("Nothing yet")
        .inspect("history-empty");
    browser.click("nav [href*=why]").shows("Their user name").inspect("why-empty");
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
    browser.open(&console).shows("3 bans").inspect("bans");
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
    browser.write("#token", &demo.admin.token).click("button").shows("Bans on every site");
    browser.click(".scopes summary").inspect("admin").click("button.link").shows("Your token");
}
