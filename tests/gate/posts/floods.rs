//! Many posts at once, and a store that takes none.

use super::*;

fn flood(site: &Site, count: usize, request: impl Fn(usize) -> Request) {
    let mut client = Connection::to(site.address);
    (0..count).for_each(|number| assert_eq!(client.send(&request(number)).status, 200));
}

on_both!(
    Site::on;
    a_flood_from_one_poster_pushes_out_only_his_own_oldest,
    a_flood_from_many_addresses_pushes_out_no_other_journals_posts,
);

fn a_flood_from_one_poster_pushes_out_only_his_own_oldest(site: Site) {
    let carols = site.publish("alice", site.comment("198.51.100.1").user("carol"));
    let strangers = site.publish("alice", site.comment("198.51.100.2"));
    let post = |number| site.post(&format!("/~alice/{number}/comments"));
    // A user is one poster at any address, and so is a /64.
    flood(&site, 300, |number| post(number).ip(&format!("2001:db8:{number}::1")).user("troll"));
    flood(&site, 300, |number| post(number).ip(&format!("2001:db8::{number}")));
    site.settle();
    let posts = site.posts("alice");
    assert_eq!((posts.len(), &posts[..2]), (200, &[carols, strangers][..]));
    let mut his = posts.iter().filter(|post| post["user"] == "troll").map(|post| &post["path"]);
    assert!(his.clone().count() > 90 && his.next_back().unwrap() == "/~alice/299/comments");
    assert_eq!(posts[199]["path"], "/~alice/299/comments");
}

fn a_flood_from_many_addresses_pushes_out_no_other_journals_posts(site: Site) {
    site.publish("bob", site.post("/~bob/comments").user("before"));
    flood(&site, 2000, |number| match number {
        1500 => site.post("/~bob/comments").user("during"),
        _ => site.comment(&format!("2001:db8:{number}::1")),
    });
    site.settle();
    assert_eq!(site.posters("bob"), ["before", "during"]);
    assert_eq!(BTreeSet::from_iter(site.posters("alice")).len(), 200);
    let last = site.posts("alice").pop().unwrap();
    assert_eq!(site.root.ban(json!({ "post": last["id"] })), 201);
    assert_eq!(site.visit("2001:db8:1999::1").status(), 503);
}

#[test]
fn a_store_that_is_down_loses_no_request_and_takes_notes_again_afterwards() {
    let mut site = Site::on(Some(Postgres::start()));
    site.ban("troll", "diary/alice");
    site.postgres.as_mut().unwrap().kill();
    flood(&site, 500, |number| site.comment(&format!("2001:db8:{number}::1")));
    assert_eq!(site.visit(HIS).user("troll").status(), 503);
    wait_until("lost notes", || site.metric("notes_lost_total") > Some(0.0));
    site.postgres.as_mut().unwrap().restart();
    wait_until("health", || site.admin("/healthz?strict").status() == 200);
    wait_until("his address to be noted", || {
        site.visit(HIS).user("troll").send();
        site.visit(HIS).status() == 503
    });
    site.publish("bob", site.post("/~bob/comments"));
}

#[test]
fn a_store_that_is_silent_delays_no_request() {
    let postgres = Postgres::start();
    let (port, cuts) = relay_to(postgres.port());
    let store = format!("[store]\nurl = 'postgres://gate@127.0.0.1:{port}/postgres'\n[client]");
    let site = Site::with(&[("[client]", &store)]);
    site.publish("alice", site.comment(HIS));
    cuts.store(usize::MAX, std::sync::atomic::Ordering::Relaxed);
    // If each waited for the store, they would take hours.
    flood(&site, 2000, |number| site.comment(&format!("2001:db8:{number}::1")));
}
