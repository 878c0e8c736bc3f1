use std::time::Duration;

use super::*;
use crate::core::autoblock::{AddressUse, after};
use crate::core::hidden_addresses::{HiddenAddress, StandsFor};

const DAY: Duration = Duration::from_secs(86_400);

impl World {
    /// `user` has just used [`HERE`] in `scope`, on a site with `autoblock`.
    fn seen(mut self, scope: &str, user: &str) -> Self {
        let used = AddressUse {
            user: user.parse().unwrap(),
            site: self.site.name.clone(),
            requested: Some(NOW),
            posted: None,
            until: after(NOW, DAY),
            others: Vec::new(),
            spared: None,
        };
        let id = self.snapshot.hidden_addresses.iter().count() as i64;
        let (scope, address) = (scope.parse().unwrap(), HERE.parse().unwrap());
        let hidden = HiddenAddress { id, scope, address, stands_for: StandsFor::User(used) };
        self.snapshot.hidden_addresses.set(id, Some(hidden));
        self.site.autoblock = Some(DAY);
        self
    }
}

#[test]
fn a_journals_autoblock_stops_all_but_those_who_pass_address_bans() {
    let mut world = World::new().ban("diary/alice", "troll").seen("diary/alice", "troll");
    world.site.moderators = vec!["sam".into()];
    for (who, expected) in [
        ("", true),
        ("bob", true),
        ("?alice", true),
        ("alice", false),
        ("sam", false),
        ("root", false),
    ] {
        assert_eq!(world.blocks(who, "/~alice"), expected, "{who}");
        assert!(!world.blocks(who, "/~bob"));
    }
    assert_eq!(world.judge("", "/~alice", false).ban_match().unwrap().via, Via::Autoblock);
}

#[test]
fn an_autoblock_needs_a_ban_that_holds_in_its_own_scope() {
    assert!(
        !World::new().ban("diary/bob", "troll").seen("diary/alice", "troll").blocks("", "/~bob")
    );
    for user in ["alice", "sam", "root"] {
        let mut world = World::new().ban("diary/alice", user).seen("diary/alice", user);
        world.site.moderators = vec!["sam".into()];
        assert!(!world.blocks("", "/~alice"), "{user}");
    }
}

#[test]
fn a_sites_autoblock_stops_only_anonymous_posting_and_only_where_one_can_log_in() {
    for scope in ["diary", "global"] {
        let mut world = World::new().ban(scope, "troll").seen(scope, "troll");
        let stops =
            |world: &World, who, posting| world.judge(who, "/", posting).ban_match().is_some();
        assert!(!stops(&world, "", true));
        world.site.has_login_paths = true;
        assert!(stops(&world, "", true) && stops(&world, "?bob", true));
        assert!(!stops(&world, "", false) && !stops(&world, "bob", true));
    }
}

#[test]
fn an_autoblock_lapses_by_the_shorter_of_its_own_end_and_the_sites_setting() {
    let mut world = World::new().ban("diary/alice", "troll").seen("diary/alice", "troll");
    for (setting, later, expected) in [
        (Some(DAY), DAY / 2, true),
        (Some(DAY * 2), DAY, false),
        (Some(DAY / 2), DAY / 2, false),
        (None, Duration::ZERO, false),
    ] {
        world.site.autoblock = setting;
        let place = world.site.place("diary.example", "/~alice");
        let verdict = with_visitor("", false, |visitor| {
            world.snapshot.judge(visitor, &place, after(NOW, later))
        });
        assert_eq!(verdict.ban_match().is_some(), expected, "{setting:?} {later:?}");
    }
}
