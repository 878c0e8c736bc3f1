//! Whom an autoblock leaves alone.

use super::*;

fn others(site: &Site) -> Value {
    site.settle();
    site.root.get(&format!("/v1/autoblocks?ip={HIS}"))["items"][0]["others"].take()
}

#[test]
fn it_spares_his_neighbours_the_owner_moderators_and_staff() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    assert_eq!(["203.0.113.6", "203.0.113.8"].map(|next| site.comment(next).status()), [200; 2]);
    for (user, status) in
        [("Alice", 503), ("alice", 200), ("sam", 200), ("gina", 200), ("root", 200)]
    {
        assert_eq!(site.comment(HIS).user(user).status(), status, "{user}");
    }
    assert_eq!(site.visit(HIS).status(), 503);
}

#[test]
fn it_spares_the_exceptions_of_its_own_scope() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    site.edit("journals/alice.toml", "allow_users = ['carol']");
    site.edit("journals/bob.toml", format!("allow_users = ['dave']\nallow_ips = ['{HIS}']"));
    assert_eq!(["carol", "dave"].map(|user| site.visit(HIS).user(user).status()), [200, 503]);
    site.edit("journals/alice.toml", "allow_ips = ['203.0.113.0/24']");
    assert_eq!([site.visit(HIS).status(), site.visit(HIS).user("troll").status()], [200, 503]);
}

#[test]
fn it_spares_an_address_at_which_more_than_five_other_accounts_are_seen() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    for number in 1..=5 {
        assert_eq!(site.visit(HIS).user(&format!("student{number}")).status(), 503);
    }
    assert_eq!((others(&site), site.visit(HIS).status()), (json!(5), 503));
    // Anywhere on the site will do.
    site.get("/~bob").ip(HIS).user("student6").send();
    wait_until("the crowd to be spared", || site.visit(HIS).status() == 200);
    assert_eq!(site.visit(HIS).user("troll").status(), 503);
    site.settle();
    let site = site.restart();
    assert_eq!((site.visit(HIS).status(), state(&site)), (200, "crowd".into()));
}

#[test]
fn one_account_counts_once_and_neither_he_nor_a_stranger_counts() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    for user in ["carol", "troll"].repeat(6) {
        site.visit(HIS).user(user).send();
        site.visit(HIS).send();
    }
    site.visit(HIS).cookie("token=forged").send();
    site.visit("203.0.113.8").user("dave").send();
    assert_eq!(others(&site), 1);
    let site = site.restart();
    site.visit(HIS).user("carol").send();
    assert_eq!((others(&site), site.visit(HIS).status()), (json!(1), 503));
}

#[test]
fn accounts_in_his_marked_browser_are_no_crowd() {
    let (site, mut browser) = (Site::start(), Browser::default());
    site.autoblock_troll("diary/alice");
    browser.send(site.get("/login?troll").ip(HIS));
    browser.send(site.visit(HIS));
    for number in 1..=7 {
        browser.send(site.get(&format!("/login?sock{number}")).ip(HIS));
        assert_eq!(browser.send(site.get("/~bob").ip(HIS)).status, 200);
        assert_eq!(browser.send(site.visit(HIS)).status, 503);
    }
    assert_eq!((others(&site), site.visit(HIS).status()), (json!(0), 503));
}

#[test]
fn accounts_that_are_banned_there_too_are_no_crowd() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    for (number, scope) in ["diary/alice", "diary", "global"].iter().cycle().take(9).enumerate() {
        site.ban(&format!("sock{number}"), scope);
        site.get("/~bob").ip(HIS).user(&format!("sock{number}")).send();
    }
    site.settle();
    let his = site.root.get("/v1/autoblocks?user=troll");
    assert_eq!((&his["items"][0]["others"], site.visit(HIS).status()), (&json!(0), 503));
}

#[test]
fn banning_the_accounts_of_a_false_crowd_closes_the_address_again() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    let socks = [1, 2, 3, 4, 5, 6, 7].map(|number| format!("sock{number}"));
    socks.iter().for_each(|sock| _ = site.get("/").ip(HIS).user(sock).send());
    wait_until("the crowd to be spared", || site.visit(HIS).status() == 200);
    socks.iter().for_each(|sock| _ = site.publish("alice", site.comment(HIS).user(sock)));
    socks.iter().for_each(|sock| site.ban(sock, "diary/alice"));
    site.settle();
    socks.iter().for_each(|sock| _ = site.visit(HIS).user(sock).send());
    site.settle();
    assert_eq!(site.visit(HIS).status(), 503);
}

#[test]
fn accounts_that_were_there_before_him_are_no_crowd() {
    let site = Site::start();
    (1..=7).for_each(|number| _ = site.visit(HIS).user(&format!("student{number}")).send());
    site.autoblock_troll("diary/alice");
    assert_eq!((others(&site), site.visit(HIS).status()), (json!(0), 503));
}

#[test]
fn a_sites_autoblock_spares_readers_members_and_logging_in() {
    for scope in ["diary", "global"] {
        let (site, mut member) = (Site::start(), Browser::default());
        site.autoblock_troll(scope);
        assert_eq!(site.visit(HIS).status(), 200);
        assert_eq!(member.send(site.comment(HIS)).status, 503);
        assert_eq!(member.send(site.post("/login?carol").ip(HIS)).status, 302);
        assert_eq!(member.send(site.comment(HIS)).status, 200, "{scope}");
    }
}

#[test]
fn a_sites_autoblock_does_nothing_where_members_would_have_no_way_to_log_in() {
    let site = Site::with(&[("login_paths = ['/login', '/logout']", "")]);
    for scope in ["diary", "global"] {
        site.ban("troll", scope);
    }
    for host in ["diary.example", "other.example"] {
        assert_eq!(site.get("/").host(host).ip(HIS).user("troll").status(), 503);
    }
    wait_until("the other site", || site.post("/").host("other.example").ip(HIS).status() == 503);
    assert_eq!(site.comment(HIS).status(), 200);
}

/// These addresses are only ever named in the trusted proxy's header.
#[test]
fn it_spares_trusted_proxies_and_loopback_private_and_link_local_addresses() {
    let site = Site::start();
    let shared = [
        "192.0.2.250",
        "127.0.0.1",
        "127.0.0.9",
        "::1",
        "10.1.2.3",
        "172.31.0.1",
        "192.168.0.1",
        "::ffff:192.168.0.2",
        "fd00::1",
        "169.254.10.1",
        "fe80::1",
    ];
    for address in shared {
        site.publish("alice", site.comment(address).user("troll"));
    }
    site.ban("troll", "diary/alice");
    for address in shared {
        assert_eq!(site.visit(address).user("troll").status(), 503);
    }
    assert_eq!(site.autoblocks(), [""; 0]);
    assert_eq!(shared.map(|address| site.visit(address).status()), [200; 11]);
}

#[test]
fn it_spares_an_address_that_becomes_a_trusted_proxy() {
    let site = Site::start();
    site.autoblock_troll("diary/alice");
    site.change(&[("192.0.2.250", HIS)]);
    assert_eq!(site.visit(HIS).status(), 200);
}

#[test]
fn he_cannot_have_another_address_noted_by_claiming_it() {
    let site = Site::start();
    site.ban("troll", "diary/alice");
    site.visit("198.51.100.1").peer("127.0.0.2").user("troll").send();
    site.visit(&format!("198.51.100.1, {HIS}")).user("troll").send();
    assert_eq!(site.autoblocks(), [format!("diary/alice troll {HIS}")]);
}
