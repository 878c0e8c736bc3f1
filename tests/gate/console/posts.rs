//! Recent posts, their Ban buttons, and bans on labels.

use super::*;

/// The part of a page's list that is about this poster.
#[track_caller]
fn row<'p>(page: &'p str, poster: &str) -> &'p str {
    let mut rows = page.split("<li class=\"poster\">").skip(1);
    let row = rows.find(|row| row.split("</li>").next().unwrap().contains(&format!(">{poster}<")));
    row.unwrap_or_else(|| panic!("no {poster} in:\n{page}")).split("</li>").next().unwrap()
}

#[test]
fn a_site_without_recent_posts_shows_and_promises_none() {
    let upstream = Upstream::start();
    let gate = start(&upstream);
    let alice = Person(&gate, "alice");
    let page = alice.get("").body;
    assert!(!page.contains("Recent posts") && !page.contains("also stops"), "{page}");
    assert_eq!([alice.get("/posts").status, alice.get("/ban?user=troll").status], [404, 404]);
    assert_eq!(alice.post(&[("action", "ban"), ("who", "Visitor K7Q2")]).status, 200);
}

#[test]
fn a_poster_is_banned_on_her_terms_and_a_second_press_changes_nothing() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    let alice = Person(&gate, "alice");
    comment(&gate, Some("troll"), "203.0.113.5");
    assert_has(&alice.get("/ban?user=troll").body, "for 24 hours after its last use");
    assert_eq!(gate.post("/~alice").user("troll").status(), 200);
    let terms = [("length", "7d"), ("reason", "Rude"), ("posting_only", "on")];
    let ban = [&[("action", "ban_poster"), ("user", "troll")], &terms[..]].concat();
    let page = alice.post(&ban).body;
    assert_has(&page, "troll is banned from posting.");
    assert_has(row(&page, "troll"), "Banned from posting");
    let made = gate.run("bans --json").json()[0].take();
    assert!(made["until"].is_string() && made["reason"] == "Rude" && made["posting_only"] == true);
    let again = alice.post(&ban);
    assert_eq!(again.status, 409);
    assert_has(&again.body, "troll is already banned.");
}

#[test]
fn the_ban_page_promises_no_autoblock_that_will_not_happen() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    let (alice, config) = (Person(&gate, "alice"), gate.read("quietgate.toml"));
    comment(&gate, Some("troll"), "203.0.113.5");
    for (setting, sentence) in [
        ("autoblock = '1s'", "no address is stopped until they come back"),
        ("", "In a private window or another browser they still get in"),
        ("autoblock = '24h'\ndry_run = true", "stops nobody yet"),
    ] {
        gate.edit("quietgate.toml", config.replace("autoblock = '24h'", setting));
        wait_until(sentence, || alice.get("/ban?user=troll").body.contains(sentence));
        assert_eq!(alice.get("").body.contains("also stops"), setting.contains("1s"));
    }
    let page = alice.post(&[("action", "ban_poster"), ("user", "troll")]).body;
    assert_has(row(&page, "troll"), "not yet stopped");
    assert!(!page.contains("troll is banned"));
}

#[test]
fn only_those_whom_she_can_still_ban_have_a_button() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    let posters = [
        ("alice", "You"),
        ("sam", "Staff"),
        ("gina", "Staff"),
        ("bore", "Banned"),
        ("Gina", "Ban"),
    ];
    for (number, (user, _)) in posters.iter().enumerate() {
        comment(&gate, Some(user), &format!("203.0.113.{number}"));
    }
    gate.edit("journals/alice.toml", "users = ['bore']");
    let page = Person(&gate, "alice").get("/posts").body;
    for (user, shown) in posters {
        assert_has(row(&page, user), &format!(">{shown}<"));
        assert_eq!(row(&page, user).contains("<button"), shown == "Ban", "{user}");
    }
    let page = Person(&gate, "sam").get("/posts?scope=diary/alice").body;
    assert_has(row(&page, "alice"), "Owns this journal");
}

#[test]
fn a_flood_hides_no_other_poster_and_does_not_spoil_the_flooders_button() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    let alice = Person(&gate, "alice");
    comment(&gate, Some("carol"), "203.0.113.4");
    let label = comment(&gate, None, "203.0.113.5");
    let button = row(&alice.get("").body, &label).to_owned();
    for _ in 0..220 {
        gate.post("/~alice/comments").ip("203.0.113.5").send();
    }
    gate.post("/~alice/comments/last").ip("203.0.113.5").send();
    let page = wait_for("the flood", || Some(alice.get("").body).filter(|p| p.contains("/last")));
    assert_has(row(&page, "carol"), "<button");
    assert_eq!(page.matches("<time").count(), 2);
    assert_eq!(alice.get("/posts").body.matches("<time").count(), 200);
    alice.post(&[("action", "ban_poster"), ("visitor", &field(&button, "visitor"))]);
    assert_eq!(gate.get("/~alice").ip("203.0.113.5").status(), 503);
}

#[test]
fn a_ban_on_a_label_can_be_found_edited_lifted_and_restored() {
    // On PostgreSQL, whose searches mind letter case.
    let (upstream, postgres) = (Upstream::start(), Postgres::start());
    let gate = folder_with_posts(&upstream, &postgres.table()).start();
    let (alice, label) = (Person(&gate, "alice"), comment(&gate, None, "203.0.113.5"));
    let (visitor, query) = (("visitor", &*label), encoded(&label));
    let reads = || gate.get("/~alice").ip("203.0.113.5").status();
    let banned = alice.post(&[("action", "ban_poster"), visitor]).body;
    assert_has(row(&banned, &label), ">Banned<");
    assert_eq!(reads(), 503);
    for search in [&query, &label["Visitor ".len()..].to_lowercase()] {
        assert_has(&alice.get(&format!("?q={search}")).body, &format!("Unban {label}"));
        assert_has(&alice.get(&format!("/why?q={search}")).body, "</bdi> is blocked");
    }
    alice.post(&[("action", "edit"), visitor, ("posting_only", "on")]);
    assert_eq!(reads(), 200);
    let lifted = alice.post(&[("action", "unban"), visitor]).body;
    assert_eq!(gate.post("/~alice").ip("203.0.113.5").status(), 200);
    alice.post(&[("action", "undo"), ("entry", &field(&lifted, "entry"))]);
    assert_eq!(gate.post("/~alice").ip("203.0.113.5").status(), 503);
    assert_eq!(alice.get("/history").body.matches(">not logged in<").count(), 4);
}

#[test]
fn a_member_named_like_a_label_does_not_pass_for_one() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    let (alice, label) = (Person(&gate, "alice"), comment(&gate, None, "203.0.113.5"));
    comment(&gate, Some(&label), "203.0.113.6");
    let page = alice.get("").body;
    assert_has(row(&page, &label), ">member<");
    assert_has(row(&page, &label), "name=\"user\"");
    let page = alice.post(&[("action", "ban_poster"), ("user", &label)]).body;
    assert_has(&page, &format!("@{label} (a member) is banned."));
    assert_has(&page, &format!("<button name=\"visitor\" value=\"{label}\""));
    assert_eq!(gate.get("/~alice").ip("203.0.113.5").status(), 200);
    assert!(!alice.get("/history").body.contains("not logged in"));
    assert_has(&alice.get(&format!("/why?q={}", encoded(&label))).body, "No ban that you manage");
    assert_has(&alice.get(&format!("/why?q=@{}", encoded(&label))).body, "</bdi> is blocked");
}

#[test]
fn a_label_typed_into_the_ban_field_is_not_banned_as_a_name() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    let (alice, label) = (Person(&gate, "alice"), comment(&gate, None, "203.0.113.5"));
    let (code, lower) = (&label["Visitor ".len()..], label.to_lowercase());
    let copied = format!("{label} not logged in");
    for typed in [&label, &lower, code, &code.to_lowercase(), &label.replace(' ', ""), &copied] {
        let page = alice.post(&[("action", "ban"), ("who", typed)]);
        assert_eq!(page.status, 422, "{typed}");
        assert_has(&page.body, "Use the Ban button beside their post");
    }
    let of_site = [("action", "ban"), ("who", &label)];
    assert_eq!(Person(&gate, "sam").posting("?scope=diary", &of_site).status(), 422);
    alice.post(&[("action", "ban"), ("who", &format!("@{label}, DAVE, 4827, visitor_jane"))]);
    assert_eq!(
        rows(&gate.run("bans --json").json(), &["user"]),
        [&label, "DAVE", "4827", "visitor_jane"]
    );
    assert_has(&alice.get("/why?q=DAVE").body, "is blocked");
}

#[test]
fn a_posts_path_is_text_and_never_a_link() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    gate.post("//evil.example/comments'&lt;?journal=alice").user("troll").send();
    let alice = Person(&gate, "alice");
    wait_until("the post", || alice.get("").body.contains("evil.example"));
    for page in ["", "/posts", "/ban?user=troll"].map(|page| alice.get(page).body) {
        assert_has(&page, "<bdi>//evil.example/comments&#39;&#38;lt;</bdi>");
        assert_eq!(page.matches("evil.example").count(), 1);
    }
}

#[test]
fn a_post_that_has_lapsed_or_is_anothers_bans_nobody() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    let (alice, label) = (Person(&gate, "alice"), comment(&gate, None, "203.0.113.5"));
    let (ban, bob) = ([("action", "ban_poster"), ("visitor", &label)], Person(&gate, "bob"));
    assert_eq!(bob.post(&ban).status, 404);
    assert_eq!(bob.posting("?scope=diary/alice", &ban).status(), 403);
    assert_eq!(bob.get("/posts?scope=diary/alice").status, 403);

    gate.edit("quietgate.toml", gate.read("quietgate.toml").replace("'7d'", "'1s'"));
    wait_until("the post to lapse", || alice.get("").body.contains("No posts"));
    for page in [alice.get(&format!("/ban?visitor={}", encoded(&label))), alice.post(&ban)] {
        assert_eq!(page.status, 404);
        assert_has(&page.body, "That post is no longer kept.");
    }
    assert_eq!(gate.run("bans --json").json(), serde_json::json!([]));
}

#[test]
fn lifting_a_ban_on_a_label_whose_posts_have_lapsed_offers_no_undo() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    let (alice, label) = (Person(&gate, "alice"), comment(&gate, None, "203.0.113.5"));
    alice.post(&[("action", "ban_poster"), ("visitor", &label)]);
    gate.edit("quietgate.toml", gate.read("quietgate.toml").replace("'7d'", "'1s'"));
    wait_until("the post to lapse", || alice.get("").body.contains("No posts"));
    let page = alice.post(&[("action", "unban"), ("visitor", &label)]).body;
    assert_has(&page, "This cannot be undone");
    assert!(!page.contains(">Undo<"));
}

#[test]
fn a_store_that_is_down_is_not_shown_as_no_posts() {
    let (upstream, mut postgres) = (Upstream::start(), Postgres::start());
    let gate = folder_with_posts(&upstream, &postgres.table()).start();
    comment(&gate, Some("troll"), "203.0.113.5");
    let ban = [("action", "ban_poster"), ("user", "troll")];
    let people = ["alice", "gina"].map(|name| Person(&gate, name));
    let bans = people.each_ref().map(|person| person.posting("?scope=diary/alice", &ban));
    postgres.kill();
    for (person, ban) in people.iter().zip(bans) {
        for page in [person.get("/posts?scope=diary/alice"), ban.send()] {
            assert_has(&page.body, "cannot be reached just now");
            assert!(!page.body.contains("No posts") && !page.body.contains("is banned"));
        }
    }
}

#[test]
fn a_poster_who_is_banned_from_the_site_can_still_be_banned_from_the_journal() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    comment(&gate, Some("troll"), "203.0.113.5");
    let page = || Person(&gate, "sam").get("?scope=diary/alice").body;
    gate.run("ban --user troll --scope diary").ok();
    assert_has(row(&page(), "troll"), "<button");
    gate.run("ban --user troll --scope diary/alice").ok();
    assert_has(row(&page(), "troll"), "Banned");
}

#[test]
fn she_is_warned_where_the_site_may_see_everybody_at_one_address() {
    let upstream = Upstream::start();
    let gate = folder_with_posts(&upstream, "").start();
    let target = format!("/ban?visitor={}", encoded(&comment(&gate, None, "203.0.113.5")));
    for (own, is_warned) in [("127.0.0.1", true), ("10.0.0.1", true), ("198.51.100.1", false)] {
        let page = Person(&gate, "alice").request("GET", &target).ip(own).send().body;
        assert_eq!(page.contains("will stop all your readers"), is_warned, "{own}");
    }
}
