//! Which addresses are noted, and for how long.

use super::*;

#[test]
fn a_banned_users_request_closes_her_journal_to_his_private_window() {
    let site = Site::start();
    site.ban("troll", "diary/alice");
    assert_eq!(site.visit(HIS).status(), 200);
    assert_eq!(site.visit(HIS).user("Troll").status(), 503);
    wait_blocked(&site, "/~alice", HIS);
    assert_eq!(site.visit(HIS).user("fresh").status(), 503);
    assert_eq!(site.get("/").host("alice.diary.example").ip(HIS).status(), 503);
    let listed = site.wait_autoblock(HIS);
    let fields = ["scope", "ip", "from", "state"].map(|field| &listed[field]);
    assert_eq!(fields, ["diary/alice", HIS, "request", "active"]);
    assert_eq!(time(&listed["until"]).duration_since(time(&listed["last_used"])).as_hours(), 24);
}

#[test]
fn it_is_noted_however_his_request_names_her_journal() {
    let site = Site::start();
    site.ban("troll", "diary/alice");
    let requests = [
        site.get("/?journal=alice"),
        site.form("/comments", "text=hi&journal=alice"),
        site.get("/posts/1"),
        site.form("/comments", "post=1"),
        site.get("/tomatoes").header("Want-Journal", "alice"),
    ];
    for (number, request) in requests.into_iter().enumerate() {
        let address = format!("203.0.113.{number}");
        assert_eq!(request.clone().ip(&address).user("troll").status(), 503);
        wait_until(&address, || request.clone().ip(&address).status() == 503);
        assert_eq!(request.ip("198.51.100.1").status(), 200);
    }
}

#[test]
fn a_read_that_a_posting_only_ban_lets_pass_is_noted_and_stops_only_posting() {
    let site = Site::start();
    mute(&site, "troll", "diary/alice");
    assert_eq!(site.visit(HIS).user("troll").status(), 200);
    wait_until("the autoblock", || site.comment(HIS).status() == 503);
    assert_eq!(site.comment(HIS).user("fresh").status(), 503);
    assert_eq!(site.visit(HIS).status(), 200);
    // It follows the ban's terms.
    site.run("edit --user troll --scope diary/alice --posting-only false").ok();
    assert_eq!(site.visit(HIS).status(), 503);
}

#[test]
fn a_refused_login_is_noted() {
    let site = Site::start();
    site.ban("troll", "diary");
    assert_eq!(site.post("/login?troll").ip(HIS).status(), 503);
    wait_until("the autoblock", || site.post("/register").ip(HIS).status() == 503);
    assert_eq!(site.autoblocks(), [format!("diary troll {HIS}")]);
}

#[test]
fn each_way_to_ban_him_notes_the_addresses_of_his_posts_there() {
    let site = Site::start();
    let address = |number| format!("203.0.113.{number}");
    let posts = [0, 1, 2, 3, 4].map(|number| {
        site.publish("alice", site.comment(&address(number)).user(&format!("troll{number}")))
    });
    site.publish("bob", site.post("/~bob/comments").ip("198.51.100.1").user("troll0"));
    site.ban("Troll0", "diary/alice");
    assert_eq!(site.api("alice").ban(json!({ "post": posts[1]["id"] })), 201);
    site.run("ban --user troll2 --scope diary/alice --as alice").ok();
    site.save("names", "troll3");
    site.run("import names --scope diary/alice --as alice").ok();
    site.edit("journals/alice.toml", "users = ['troll4']");
    for (number, post) in posts.iter().enumerate() {
        wait_blocked(&site, "/~alice", &address(number));
        let listed = site.wait_autoblock(&address(number));
        assert_eq!([&listed["from"], &listed["last_used"]], [&json!("post"), &post["at"]]);
    }
    assert_eq!(site.autoblocks().len(), 5, "his post to bob is none of her business");
}

#[test]
fn a_ban_made_while_no_gate_runs_notes_his_posts_too() {
    let site = Site::start();
    site.publish("alice", site.comment(HIS).user("troll"));
    site.publish("alice", site.comment("203.0.113.8").user("pest"));
    let site = site.restart_after(|folder| {
        folder.run("ban --user troll --scope diary/alice").ok();
        folder.save("journals/alice.toml", "users = ['pest']");
    });
    wait_blocked(&site, "/~alice", HIS);
    wait_blocked(&site, "/~alice", "203.0.113.8");
}

#[test]
fn a_site_or_global_ban_notes_his_posts_in_every_journal() {
    for scope in ["diary", "global"] {
        let site = Site::start();
        site.publish("alice", site.comment(HIS).user("troll"));
        site.publish("bob", site.post("/~bob/comments").ip("203.0.113.8").user("troll"));
        site.ban("troll", scope);
        for address in [HIS, "203.0.113.8"] {
            wait_until(address, || site.post("/register").ip(address).status() == 503);
        }
    }
}

#[test]
fn she_cannot_follow_him_about_the_site_by_banning_him() {
    let site = Site::start();
    assert_eq!(site.visit(HIS).user("troll").status(), 200);
    site.ban("troll", "diary/alice");
    for request in [
        site.get("/"),
        site.get("/~bob"),
        site.get("/posts/2"),
        site.post("/~bob/comments"),
        site.get("/~alice").host("other.example"),
    ] {
        assert_eq!(request.ip(HIS).user("troll").status(), 200);
    }
    // This one is stopped only because the gate cannot tell whose it is.
    assert_eq!(site.get("/posts/broken").ip(HIS).user("troll").status(), 503);
    assert_eq!(site.autoblocks(), [""; 0]);
    assert_eq!(site.visit(HIS).status(), 200);
}

#[test]
fn neither_a_mark_nor_an_address_ban_nor_an_autoblock_notes_an_address() {
    let (site, mut browser) = (Site::start(), Browser::default());
    site.autoblock_troll("diary/alice");
    for target in ["/login?troll", "/~alice", "/logout"] {
        browser.send(site.get(target).ip(HIS));
    }
    assert_eq!(browser.send(site.visit("203.0.113.8")).status, 503);
    browser.send(site.get("/login?fresh"));
    assert_eq!(browser.send(site.visit("203.0.113.9")).status, 503);

    site.run("ban --ip 203.0.113.10 --scope diary/alice").ok();
    for address in ["203.0.113.10", HIS] {
        assert_eq!(site.visit(address).user("carol").status(), 503);
    }
    assert_eq!(site.visit("203.0.113.11").user("carol").status(), 200);
    assert_eq!(site.autoblocks(), [format!("diary/alice troll {HIS}")]);
}

#[test]
fn a_name_that_anyone_can_claim_notes_nothing() {
    let verified =
        "SESSION\naccounts = true\nconsole = '/_blocklist'\nconsole_host = 'my.diary.example'";
    let site = Site::with(&[(verified, "kind = 'plain'\ncookie = 'user'")]);
    let post = site.publish("alice", site.comment(HIS).cookie("user=troll"));
    assert!(post["user"].is_null() && post["visitor"].is_string(), "{post}");
    site.ban("troll", "diary/alice");
    assert_eq!(site.visit(HIS).cookie("user=troll").status(), 503);
    assert_eq!(site.autoblocks(), [""; 0]);
    assert_has(&site.run("check").ok().out, "autoblock");
}

#[test]
fn nothing_is_noted_on_a_site_without_autoblock() {
    let site = Site::with(&[("autoblock = '24h'", "")]);
    site.publish("alice", site.comment(HIS).user("troll"));
    for scope in ["diary/alice", "diary", "global"] {
        site.ban("troll", scope);
        assert_eq!(site.visit(HIS).user("troll").status(), 503);
    }
    assert_eq!(site.autoblocks(), [""; 0]);
    assert_eq!(site.comment(HIS).status(), 200);
}

#[test]
fn an_ipv6_address_counts_by_its_64_and_a_wrapped_ipv4_one_as_itself() {
    let site = Site::start();
    site.ban("troll", "diary/alice");
    for address in
        ["2001:db8:1:2::5", "2001:db8:1:2::6", "::ffff:203.0.113.7", "64:ff9b::cb00:7108"]
    {
        site.visit(address).user("troll").send();
    }
    let noted = ["2001:db8:1:2::/64", "203.0.113.7", "203.0.113.8"];
    assert_eq!(site.autoblocks(), noted.map(|address| format!("diary/alice troll {address}")));
    for (address, status) in [
        ("2001:db8:1:2:ffff::1", 503),
        ("2001:db8:1:3::5", 200),
        ("64:ff9b::cb00:7107", 503),
        ("203.0.113.8", 503),
        ("64:ff9b::cb00:7109", 200),
        ("::ffff:203.0.113.9", 200),
    ] {
        assert_eq!(site.visit(address).status(), status, "{address}");
    }
}

#[test]
fn the_newest_eight_of_his_requests_and_the_newest_eight_of_his_posts_are_kept() {
    let site = Site::start();
    let ten = |network| (0..10).map(move |number| format!("{network}.{number}"));
    for address in ten("198.51.100") {
        site.publish("alice", site.comment(&address).user("troll"));
    }
    site.ban("troll", "diary/alice");
    site.wait_autoblock("198.51.100.9");
    for address in ten("203.0.113") {
        site.visit(&address).user("troll").send();
    }
    assert_eq!(site.autoblocks().len(), 16);
    for network in ["198.51.100", "203.0.113"] {
        let statuses: Vec<_> = ten(network).map(|address| site.visit(&address).status()).collect();
        assert_eq!(statuses, [200, 200, 503, 503, 503, 503, 503, 503, 503, 503], "{network}");
    }
}

#[test]
fn his_many_addresses_push_out_nobody_elses() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    site.ban("troll", "diary/bob");
    site.ban("pest", "diary/alice");
    for address in (0..50).map(|number| format!("198.51.100.{number}")) {
        site.get("/~bob").ip(&address).user("troll").send();
        site.visit(&address).user("pest").send();
    }
    assert_eq!(site.autoblocks().len(), 1 + 8 + 8);
    assert_eq!(site.visit(HIS).status(), 503);
}

#[test]
fn it_lasts_from_his_last_use_and_other_visitors_do_not_prolong_it() {
    let site = Site::with(&[("'24h'", "'2s'")]);
    site.ban("troll", "diary/alice");
    let listed = || site.root.get(&format!("/v1/autoblocks?ip={HIS}"))["items"].get(0).cloned();
    let trying = Load::expecting(503, site.visit(HIS).user("troll"));
    let first_end = time(&wait_for("the autoblock", listed)["until"]);
    wait_until("it to outlast its first end", || {
        Timestamp::now() > first_end && site.visit(HIS).status() == 503
    });
    trying.finish();
    wait_until("it to lapse", || site.visit(HIS).user("carol").status() == 200);
    wait_until("it to leave the list", || listed().is_none());
}

#[test]
fn a_post_older_than_an_autoblock_lasts_gives_none() {
    let site = Site::with(&[("'24h'", "'1s'")]);
    let post = site.publish("alice", site.comment(HIS).user("troll"));
    wait_until("the post to age", || {
        Timestamp::now().duration_since(time(&post["at"])).as_secs() > 0
    });
    site.ban("troll", "diary/alice");
    assert_eq!(site.visit(HIS).status(), 200);
    assert_eq!(site.autoblocks(), [""; 0]);
}
