//! The recent posts of a journal, and who may list them.

mod bans;
mod floods;
mod lookups;
mod noting;

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::support::*;

fn label(post: &Value) -> &str {
    post["visitor"].as_str().unwrap()
}

#[test]
fn she_sees_when_where_and_who_and_no_address() {
    let (site, started) = (Site::start(), Timestamp::now().as_second());
    site.publish("alice", site.post("/~alice/1/comments?key=secret").ip(HIS).user("Carol"));
    site.publish("alice", site.comment(HIS));
    let page = site.api("alice").get("/v1/posts?scope=diary/alice");
    let [anonymous, named] = &page["items"].as_array().unwrap()[..] else { panic!("{page}") };
    assert_eq!(
        json!([named["path"], named["user"], named["visitor"], anonymous["user"], page["next"]]),
        json!(["/~alice/1/comments", "Carol", null, null, null])
    );
    let code = label(anonymous).strip_prefix("Visitor ").unwrap();
    assert!(code.len() == 4 && code.chars().all(|c| c.is_ascii_alphanumeric()), "{code}");
    let at: Timestamp = named["at"].as_str().unwrap().parse().unwrap();
    assert!(started <= at.as_second() && at <= Timestamp::now());
    assert!(![HIS, "secret"].iter().any(|hidden| page.to_string().contains(hidden)));
    wait_until("the metric", || site.metric("posts_noted_total") == Some(2.0));
}

#[test]
fn a_label_is_one_address_in_one_journal() {
    let site = Site::start();
    let posted = |site: &Site, journal, address| {
        let request = site.post(&format!("/~{journal}/comments")).ip(address);
        label(&site.publish(journal, request)).to_owned()
    };
    let (his, ipv6) = (posted(&site, "alice", HIS), posted(&site, "alice", "2001:db8:1:2::5"));
    let site = site.restart();
    assert_eq!(posted(&site, "alice", HIS), his);
    assert_eq!(posted(&site, "alice", "::ffff:203.0.113.7"), his);
    assert_eq!(posted(&site, "alice", "2001:db8:1:2:ffff::1"), ipv6);
    let labels = BTreeSet::from([
        his,
        ipv6,
        posted(&site, "alice", "203.0.113.8"),
        posted(&site, "alice", "2001:db8:1:3::5"),
        posted(&site, "bob", HIS),
        // Or anyone could work a label out from a guess.
        posted(&Site::start(), "alice", HIS),
    ]);
    assert_eq!(labels.len(), 6);
}

#[test]
fn the_list_comes_in_pages_newest_first() {
    let site = Site::start();
    let users = ["a", "b", "c", "d", "e"];
    users.iter().for_each(|user| _ = site.publish("alice", site.comment(HIS).user(user)));
    let (alice, mut pages, mut next) = (site.api("alice"), Vec::new(), Some(String::new()));
    while let Some(query) = next {
        let page = alice.get(&format!("/v1/posts?scope=diary/alice&limit=2{query}"));
        pages.push(rows(&page, &["user"]).concat());
        next = page["next"].as_str().map(|next| format!("&next={next}"));
        site.publish("alice", site.comment(HIS).user("latecomer"));
    }
    assert_eq!(pages, ["ed", "cb", "a"]);
    for query in ["scope=diary/alice&next=x", "scope=diary/alice&limit=x"] {
        assert_eq!(alice.request("GET", &format!("/v1/posts?{query}")).status(), 422, "{query}");
    }
}

#[test]
fn only_the_owner_and_her_moderators_see_her_posts() {
    let site = Site::start();
    site.publish("alice", site.comment(HIS).user("carol"));
    site.settle();
    let status = |person, scope| {
        site.api(person).request("GET", &format!("/v1/posts?scope={scope}")).status()
    };
    for (person, expected) in [
        ("alice", 200),
        ("sam", 200),
        ("gina", 200),
        ("bob", 403),
        ("Alice", 403),
        ("root --app", 403),
    ] {
        assert_eq!(status(person, "diary/alice"), expected, "{person}");
    }
    assert_eq!(site.admin("/v1/posts?scope=diary/alice").status(), 401);
    assert_eq!([status("alice", "diary"), status("sam", "other/witness")], [403; 2]);
    for (person, hidden) in [("bob", "carol"), ("sam", "witness"), ("root --app", "carol")] {
        let unscoped = site.api(person).request("GET", "/v1/posts").send();
        assert!(!unscoped.body.contains(hidden), "{person}: {unscoped:?}");
    }
    site.ban("alice", "diary");
    assert_eq!(status("alice", "diary/alice"), 403);
}

#[test]
fn check_warns_of_a_pattern_that_can_match_nothing_and_takes_off_for_a_period() {
    let site =
        Site::with(&[("posts = [", "posts = ['/a ', '/posts/:id/comments', "), ("'24h'", "'off'")]);
    assert_eq!(site.run("check").ok().out.matches("will probably match no request").count(), 2);
    site.ban("troll", "diary/alice");
    site.visit(HIS).user("troll").send();
    site.settle();
    assert_eq!(site.visit(HIS).status(), 200);
}
