//! Banning from a post, and a label as a subject.

use super::*;

/// The query that names the ban on a post's label.
fn naming(post: &Value) -> String {
    format!("scope=diary/alice&visitor={}", label(post).replace(' ', "+"))
}

#[test]
fn banning_a_named_post_bans_its_user_in_her_journal() {
    let site = Site::start();
    let post = site.publish("alice", site.comment(HIS).user("troll"));
    let alice = site.api("alice");
    let made = alice.banning(json!({ "post": post["id"], "reason": "Rude", "for": "7d" })).send();
    assert_eq!(made.status, 201, "{made:?}");
    let bans = alice.get("/v1/bans");
    assert_eq!(rows(&bans, &["scope", "user", "reason"]), ["diary/alice troll Rude"]);
    assert!(bans["items"][0]["until"].is_string() && bans["items"][0].get("visitor").is_none());
    assert_eq!(["/~alice", "/~bob"].map(|to| site.get(to).user("troll").status()), [503, 200]);
    assert_eq!(alice.ban(json!({ "post": post["id"] })), 409);
    assert_eq!(alice.unban(&format!("post={}", post["id"])).status, 200);
    assert_eq!(site.visit(HIS).user("troll").status(), 200);
}

#[test]
fn banning_a_labelled_post_bans_its_address_and_shows_only_the_label() {
    let site = Site::start();
    let alice = site.api("alice");
    for (address, same, neighbour) in
        [(HIS, HIS, "203.0.113.8"), ("2001:db8:1:2::5", "2001:db8:1:2:f::", "2001:db8:1:3::5")]
    {
        let post = site.publish("alice", site.comment(address));
        assert_eq!(alice.ban(json!({ "post": post["id"] })), 201);
        assert_eq!([same, neighbour].map(|from| site.visit(from).status()), [503, 200]);
        assert_eq!(site.form("/comments", "post=1").ip(same).status(), 503);
        let users = ["carol", "alice", "sam"];
        assert_eq!(users.map(|user| site.visit(same).user(user).status()), [503, 200, 200]);
        assert_eq!(site.get("/~bob").ip(same).status(), 200);
        for list in ["bans", "log"] {
            let page = alice.get(&format!("/v1/{list}?{}", naming(&post)));
            assert_eq!(rows(&page, &["visitor"]), [label(&post)]);
            let row = &page["items"][0];
            assert!(row["subject"] == label(&post) && row["user"].is_null() && row["ip"].is_null());
        }
    }
}

#[test]
fn a_ban_on_a_label_takes_the_usual_terms_and_is_edited_and_lifted() {
    let site = Site::start();
    let (post, alice) = (site.publish("alice", site.comment(HIS)), site.api("alice"));
    let code = label(&post).trim_start_matches("Visitor ").to_lowercase();
    let ban = json!({ "visitor": code, "scope": "diary/alice", "posting_only": true, "for": "1d" });
    assert_eq!([alice.ban(ban), alice.ban(json!({ "post": post["id"] }))], [201, 409]);
    assert_eq!([site.visit(HIS).status(), site.comment(HIS).status()], [200, 503]);
    let edit = alice.request("PATCH", &format!("/v1/bans?{}", naming(&post)));
    assert_eq!(edit.body(json!({ "posting_only": false }).to_string()).status(), 200);
    assert_eq!(site.visit(HIS).status(), 503);
    assert_eq!([(); 2].map(|()| alice.unban(&naming(&post)).status), [200, 404]);
    assert_eq!(label(&site.publish("alice", site.comment(HIS))), label(&post));
    assert_eq!(rows(&alice.get("/v1/log"), &["action"]), ["unban", "edit", "ban"]);
}

#[test]
fn a_ban_on_a_label_outlasts_the_post_a_restart_and_the_feature() {
    let site = Site::start();
    let post = site.publish("alice", site.comment(HIS));
    assert_eq!(site.root.ban(json!({ "post": post["id"] })), 201);
    site.change(&[("'7d'", "'1s'")]);
    wait_until("the post to lapse", || site.posts("alice").is_empty());
    assert_eq!(site.root.ban(json!({ "post": post["id"] })), 404);
    site.change(&[("recent_posts = '1s'\nposts =", "#")]);
    let site = site.restart();
    assert_eq!(site.visit(HIS).status(), 503);
    assert_eq!(site.root.unban(&naming(&post)).status, 200);
    assert_eq!(site.visit(HIS).status(), 200);
    let again = json!({ "visitor": label(&post), "scope": "diary/alice" });
    assert_eq!(site.root.ban(again), 404, "its address went with the ban");
}

#[test]
fn a_label_collides_with_no_typed_address_and_no_user_of_that_name() {
    let site = Site::start();
    let (post, alice) = (site.publish("alice", site.comment(HIS)), site.api("alice"));
    let namesake = || site.visit("198.51.100.1").user(label(&post)).status();
    let ban = |key: &str, value: &str| alice.ban(json!({ key: value, "scope": "diary/alice" }));
    assert_eq!((ban("visitor", label(&post)), namesake()), (201, 200));
    assert_eq!(alice.unban(&format!("ip={HIS}&scope=diary/alice")).status, 404);
    assert_eq!([ban("ip", HIS), ban("user", label(&post))], [201; 2]);
    assert_eq!(rows(&alice.get("/v1/bans"), &[]).len(), 3);

    assert_eq!(alice.unban(&format!("ip={HIS}&scope=diary/alice")).status, 200);
    assert_eq!(site.visit(HIS).status(), 503);
    assert_eq!(alice.unban(&naming(&post)).status, 200);
    assert_eq!([site.visit(HIS).status(), namesake()], [200, 503]);
}

#[test]
fn nobody_bans_from_anothers_post_or_takes_a_label_to_another_scope() {
    let site = Site::start();
    let post = site.publish("alice", site.comment(HIS));
    let moderators = site.publish("alice", site.comment("198.51.100.1").user("sam"));
    let (id, label) = (&post["id"], label(&post));
    for (person, ban, statuses) in [
        ("bob", json!({ "post": id }), &[403, 404][..]),
        ("bob", json!({ "post": id, "scope": "diary/bob" }), &[403, 404, 422]),
        ("bob", json!({ "visitor": label, "scope": "diary/bob" }), &[404]),
        ("bob", json!({ "visitor": label, "scope": "diary/alice" }), &[403]),
        ("root --app", json!({ "post": id }), &[403]),
        ("sam", json!({ "visitor": label, "scope": "diary" }), &[404, 422]),
        ("sam", json!({ "post": id, "scope": "diary" }), &[422]),
        ("alice", json!({ "post": moderators["id"] }), &[403]),
        ("alice", json!({ "post": 999_999 }), &[404]),
        ("alice", json!({ "post": "x" }), &[422]),
        ("alice", json!({ "post": id, "user": "carol" }), &[422]),
        ("alice", json!({ "post": id, "for": "soon" }), &[422]),
        ("alice", json!({ "visitor": HIS, "scope": "diary/alice" }), &[422]),
    ] {
        let response = site.api(person).banning(ban.clone()).send();
        assert!(statuses.contains(&response.status), "{person}, {ban}: {response:?}");
    }
    assert_eq!(site.run("bans --json").json(), json!([]));
}

#[test]
fn a_ban_on_a_label_ends_an_open_stream_and_yields_to_her_exceptions() {
    let site = Site::start();
    let post = site.publish("alice", site.comment(HIS));
    let mut stream = site.get("/~alice/events").ip(HIS).open();
    stream.read_through("data: 1\n\n\r\n");
    assert_eq!(site.root.ban(json!({ "post": post["id"] })), 201);
    assert_eq!(stream.rest(), "");
    site.edit("journals/alice.toml", "allow_users = ['carol']");
    assert_eq!(["carol", "dave"].map(|user| site.visit(HIS).user(user).status()), [200, 503]);
    let explained = site.run(&format!("explain diary.example/~alice --ip {HIS} --json")).json();
    assert_eq!([&explained["verdict"], &explained["subject"]], ["block", label(&post)]);
}
