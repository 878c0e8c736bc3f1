//! The addresses behind autoblocks, posts and labels are hidden, and are erased in time.

mod erasure;
mod guesses;

use serde_json::{Value, json};

use crate::support::*;

/// One address of each hidden kind.
#[derive(Clone, Copy)]
struct Hidden {
    autoblocked: &'static str,
    /// By a banned user, so that it is autoblocked too.
    posted_from_by_name: &'static str,
    posted_from: &'static str,
    banned_by_label: &'static str,
}

const IPV4: Hidden = Hidden {
    autoblocked: "203.0.113.101",
    posted_from_by_name: "203.0.113.102",
    posted_from: "203.0.113.103",
    banned_by_label: "203.0.113.104",
};

const IPV6: Hidden = Hidden {
    autoblocked: "2001:db8:a:a101::7",
    posted_from_by_name: "2001:db8:a:a102::7",
    posted_from: "2001:db8:a:a103::7",
    banned_by_label: "2001:db8:a:a104::7",
};

impl Hidden {
    fn all(self) -> [&'static str; 4] {
        [self.autoblocked, self.posted_from_by_name, self.posted_from, self.banned_by_label]
    }

    /// Puts each address to use in alice's journal. Returns the two labelled posts, of which she
    /// has banned the second.
    fn plant(self, site: &Site, user: &str) -> [Value; 2] {
        site.publish("alice", site.comment(self.posted_from_by_name).user(user));
        let posts = [self.posted_from, self.banned_by_label]
            .map(|address| site.publish("alice", site.comment(address)));
        let alice = site.api("alice");
        assert_eq!(alice.ban(json!({ "post": posts[1]["id"] })), 201);
        assert_eq!(alice.ban(json!({ "user": user, "scope": "diary/alice" })), 201);
        site.wait_autoblock(self.posted_from_by_name);
        site.visit(self.autoblocked).user(user).send();
        site.wait_autoblock(self.autoblocked);
        assert_eq!(self.all().map(|address| site.visit(address).status()), [503, 503, 200, 503]);
        posts
    }
}

/// The `K7Q2` of a post by Visitor K7Q2.
fn code(post: &Value) -> String {
    post["visitor"].as_str().unwrap().replace("Visitor ", "")
}

/// The text that any spelling of the address, or of its /64, begins with.
fn stem(address: &str) -> &str {
    address.split("::").next().unwrap()
}

#[test]
fn no_hidden_address_is_in_the_log_or_an_export_even_for_the_operator() {
    let site = Site::start();
    let [_, banned] = IPV4.plant(&site, "troll");
    IPV6.plant(&site, "pest");
    let lift = site.root.request("DELETE", &format!("/v1/autoblocks?ip={}", IPV4.autoblocked));
    assert_eq!(lift.status(), 200);
    assert_eq!(site.root.unban(&format!("post={}", banned["id"])).status, 200);
    for command in ["log", "log --json", "bans", "bans --json", "export", "export --csv"] {
        let printed = site.run(command).ok().out;
        assert_has(&printed, "troll");
        for address in [IPV4.all(), IPV6.all()].concat() {
            assert!(!printed.contains(stem(address)), "{command}: {printed}");
            assert_eq!(site.said(stem(address)), 0, "{address} is in the gate's messages");
        }
    }
}

#[test]
fn the_ids_of_posts_do_not_tell_her_how_many_addresses_he_has() {
    let site = Site::start();
    let id = |request| site.publish("alice", request)["id"].as_i64().unwrap();
    let before = id(site.comment(HIS).user("troll"));
    site.ban("troll", "diary/alice");
    site.visit("203.0.113.8").user("troll").send();
    [HIS, "203.0.113.8"].iter().for_each(|address| wait_blocked(&site, "/~alice", address));
    assert_eq!(id(site.comment("198.51.100.1")), before + 1);
}

#[test]
fn banning_a_label_needs_no_force_even_where_she_shares_its_address() {
    let site = Site::start();
    for address in [HIS, "192.0.2.250"] {
        let post = site.publish("alice", site.comment(address));
        let ban = site.api("alice").banning(json!({ "post": post["id"] }));
        assert_eq!(ban.ip(HIS).status(), 201, "{address}");
    }
}
