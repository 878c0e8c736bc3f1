//! What an autoblock does, how it is reported, and how it ends.

use super::*;

#[test]
fn it_ends_at_once_with_his_ban() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    assert_eq!(site.visit(HIS).status(), 503);
    assert_eq!(site.root.unban("user=troll&scope=diary/alice").status, 200);
    assert_eq!((site.visit(HIS).status(), state(&site)), (200, "unbanned".into()));

    site.edit("journals/alice.toml", "users = ['troll']");
    assert_eq!(site.visit(HIS).status(), 503);
    site.edit("journals/alice.toml", "[[ban]]\nuser = 'troll'\nuntil = 2020-01-01");
    assert_eq!(site.visit(HIS).status(), 200);
}

#[test]
fn an_address_stands_for_each_banned_name_that_used_it() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    site.ban("pest", "diary/alice");
    site.visit(HIS).user("pest").send();
    assert_eq!(site.autoblocks().len(), 2);
    site.root.unban("user=troll&scope=diary/alice");
    assert_eq!(site.visit(HIS).status(), 503);
    site.root.unban("user=pest&scope=diary/alice");
    assert_eq!(site.visit(HIS).status(), 200);
}

#[test]
fn it_holds_only_in_the_scope_where_it_was_noted() {
    let site = Site::start();
    site.ban("troll", "diary/bob");
    site.autoblock_troll("diary/alice");
    for target in ["/~bob/comments", "/posts/2/comments", "/register"] {
        assert_eq!(site.post(target).ip(HIS).status(), 200, "{target}");
    }
}

#[test]
fn for_a_site_or_global_ban_it_stops_posting_by_visitors_who_are_not_logged_in() {
    for (scope, elsewhere) in [("diary", 200), ("global", 503)] {
        let site = Site::start();
        site.autoblock_troll(scope);
        for request in [
            site.post("/register"),
            site.post("/~bob/comments"),
            site.request("DELETE", "/~bob/1"),
            site.post("/login/../register"),
            site.post("/register").cookie("token=forged"),
            site.get("/register").header("X-HTTP-Method-Override", "POST"),
        ] {
            assert_eq!(request.ip(HIS).status(), 503, "{scope}");
        }
        assert_eq!(site.post("/register").host("other.example").ip(HIS).status(), elsewhere);
        site.run(&format!("unban --user troll --scope {scope}")).ok();
        assert_eq!(site.post("/register").ip(HIS).status(), 200);
    }
}

#[test]
fn it_ends_an_open_stream_from_his_address_and_no_other() {
    let site = Site::start();
    let [mut his, neighbours] = [HIS, "203.0.113.8"].map(|address| {
        let mut stream = site.get("/~alice/events").ip(address).open();
        stream.read_through("data: 1\n\n\r\n");
        stream
    });
    site.autoblock_troll("diary/alice");
    assert_eq!(his.rest(), "");
    assert_eq!(neighbours.state(), State::Silent);
}

#[test]
fn a_dry_run_logs_it_and_blocks_nobody() {
    let site = Site::with(&[("[sites.diary]", "[sites.diary]\ndry_run = true")]);
    site.ban("troll", "diary/alice");
    assert_eq!(site.visit(HIS).user("troll").status(), 200);
    site.wait_autoblock(HIS);
    let response = site.get("/~alice/tried").ip(HIS).send();
    assert_eq!((response.status, response.set_cookies().count()), (200, 0));
    let line = site.logged("path", "/~alice/tried");
    assert_eq!([&line["dry_run"], &line["autoblocked"]], [true, true]);
}

#[test]
fn it_looks_like_an_outage_and_marks_nobody() {
    let upstream = Upstream::with(|received| match received.header("want-outage") {
        Some(_) => Some("Connection: close\r\n\r\n".into()),
        None => blog(received),
    });
    // A notice and a logout are for those who are banned by name.
    let site = Site::new(upstream, None, &[]);
    site.save("banned.html", "You are banned");
    site.change(&[
        ("[sites.diary]", "[sites.diary]\nnotice = 'banned.html'"),
        ("accounts = true", "accounts = true\nlogout = true"),
    ]);
    site.autoblock_troll("diary/alice");
    site.ban("troll", "diary");
    site.get("/").ip(HIS).user("troll").send();
    site.settle();
    for request in [
        site.get("/~alice"),
        site.get("/~alice").user("carol"),
        site.request("HEAD", "/~alice"),
        site.post("/~alice/comments"),
        site.post("/register"),
    ] {
        let outage = request.clone().header("Want-Outage", "yes").send();
        assert_eq!(request.ip(HIS).send().shape(), outage.shape());
    }
    let mut housemate = Browser::default();
    housemate.send(site.get("/login?carol"));
    assert_eq!(housemate.send(site.visit(HIS)).status, 503);
    assert_eq!(housemate.send(site.visit("198.51.100.1")).status, 200);
}

#[test]
fn explain_the_log_line_and_the_metric_give_the_same_reason() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    assert_eq!(site.get("/~alice/private-window").ip(HIS).status(), 503);
    let reason = |said: &Value| {
        json!(["verdict", "scope", "subject", "source", "autoblocked"].map(|key| &said[key]))
    };
    for said in [
        site.logged("path", "/~alice/private-window"),
        site.run(&format!("explain diary.example/~alice --ip {HIS} --json")).json(),
        site.api("gina").get(&format!("/v1/explain?url=diary.example/~alice&ip={HIS}")),
    ] {
        assert_eq!(reason(&said), json!(["block", "diary/alice", "troll", "store", true]));
    }
    assert_has(&site.run(&format!("explain diary.example/~alice --ip {HIS}")).out, "autoblock");

    // He himself is blocked by name.
    site.get("/~alice/himself").ip(HIS).user("troll").send();
    assert_eq!(site.logged("path", "/~alice/himself")["autoblocked"], false);
    assert_eq!(site.metric(r#"autoblocked_requests_total{site="diary"}"#), Some(1.0));
}

#[test]
fn a_global_moderator_lifts_one_address_and_it_stays_lifted() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    site.visit("203.0.113.8").user("troll").send();
    let other = site.wait_autoblock("203.0.113.8");
    let lift = |person, query: &str| {
        site.api(person).request("DELETE", &format!("/v1/autoblocks?{query}")).status()
    };
    for (person, query, status) in [
        ("alice", format!("ip={HIS}&scope=diary/alice"), 403),
        ("sam", format!("ip={HIS}&scope=diary"), 403),
        ("gina --app", format!("ip={HIS}"), 403),
        ("gina", "user=troll".into(), 422),
        ("gina", "ip=203.0.113.300".into(), 422),
        ("gina", "ip=203.0.113.9".into(), 404),
        ("gina", format!("ip={HIS}&user=pest"), 404),
        ("gina", format!("ip={HIS}&scope=diary/bob"), 404),
        ("gina", format!("ip={HIS}"), 200),
    ] {
        assert_eq!(lift(person, &query), status, "{person}: {query}");
    }
    assert_eq!([HIS, "203.0.113.8"].map(|address| site.visit(address).status()), [200, 503]);
    let log = site.run("log --json").json();
    assert_eq!(rows(&log, &["action", "actor", "subject"]).pop().unwrap(), "lift_autoblock gina ");

    assert_eq!(site.visit(HIS).user("troll").status(), 503);
    site.settle();
    assert_eq!((site.visit(HIS).status(), state(&site)), (200, "lifted".into()));
    assert_eq!(lift("gina", &format!("id={}", other["id"])), 200);
    let site = site.restart();
    assert_eq!([HIS, "203.0.113.8"].map(|address| site.visit(address).status()), [200, 200]);
}

#[test]
fn an_address_that_he_posted_and_returned_from_is_lifted_in_one_go() {
    let site = Site::start();
    site.publish("alice", site.comment(HIS).user("troll"));
    site.autoblock_troll("diary/alice");
    assert_eq!(site.root.request("DELETE", &format!("/v1/autoblocks?ip={HIS}")).status(), 200);
    assert_eq!(site.visit(HIS).status(), 200);
    // The owner cannot undo that by banning him anew.
    site.run("unban --user troll --scope diary/alice").ok();
    site.run("ban --user troll --scope diary/alice --as alice").ok();
    site.settle();
    assert_eq!(site.visit(HIS).status(), 200);
}

#[test]
fn a_lifted_address_stays_lifted_however_many_others_he_uses() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    site.run(&format!("autoblocks lift --ip {HIS}")).ok();
    for address in (100..110).map(|last| format!("203.0.113.{last}")) {
        site.visit(&address).user("troll").send();
        site.wait_autoblock(&address);
    }
    site.visit(HIS).user("troll").send();
    site.settle();
    assert_eq!(site.visit(HIS).status(), 200);
}

#[test]
fn a_sites_autoblock_without_login_paths_is_not_said_to_hold() {
    let site = Site::with(&[("login_paths = ['/login', '/logout']", "")]);
    site.autoblock_troll("diary");
    assert_eq!(state(&site), "no_effect");
    site.run(&format!("ban --ip {HIS} --scope diary")).ok();
    let lifted = site.run(&format!("unban --ip {HIS} --scope diary --json")).json();
    assert_eq!(lifted["still_blocked_by"], json!([]));
}
