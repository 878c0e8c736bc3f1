use std::sync::Arc;

use super::*;
use crate::core::address::AddressRange;
use crate::core::ban::Subject;
use crate::core::ban_list::{BanList, BanListBuilder};
use crate::core::name_rules::Case;
use crate::core::place::Journals;
use crate::core::snapshot::Staff;
use crate::core::visitor::User;

const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);
const HERE: &str = "203.0.113.7";

struct World {
    snapshot: Snapshot,
    site: Site,
}

impl World {
    fn new() -> Self {
        let mut snapshot = Snapshot::default();
        snapshot.staff = Arc::new(Staff { admins: vec!["root".into()], moderators: vec![] });
        let journals =
            Journals { patterns: vec!["/~{journal}".parse().unwrap()], ..Journals::default() };
        Self {
            snapshot,
            site: Site { accounts: true, journals, ..Site::named("diary".parse().unwrap()) },
        }
    }

    fn edit(mut self, scope: &str, edit: impl FnOnce(&mut BanList)) -> Self {
        let scope = scope.parse().unwrap();
        let old = self.snapshot.list(&scope, &Source::Store).cloned();
        let mut list = old.unwrap_or_else(|| BanList::new(Source::Store));
        edit(&mut list);
        self.snapshot.set(&scope, list);
        self
    }

    fn ban(self, scope: &str, subject: &str) -> Self {
        self.edit(scope, |list| list.add(ban(subject)))
    }

    /// `who` is `name` for a verified user, `?name` for a claim, and `#name` for a mark.
    fn judge(&self, who: &str, path: &str, posting: bool) -> Verdict<'_> {
        let marks: Vec<_> =
            who.split(' ').filter_map(|w| w.strip_prefix('#')).map(Into::into).collect();
        let users: Vec<_> = (who.split_whitespace().filter(|w| !w.starts_with('#')))
            .map(|w| User { name: w.trim_start_matches('?').into(), verified: !w.starts_with('?') })
            .collect();
        let visitor =
            Visitor { address: HERE.parse().unwrap(), users: &users, marks: &marks, posting };
        self.snapshot.judge(&visitor, &self.site.place("diary.example", path), NOW)
    }

    fn blocks(&self, who: &str, path: &str) -> bool {
        matches!(self.judge(who, path, false), Verdict::Block(_))
    }
}

fn ban(subject: &str) -> Ban {
    let range = AddressRange::entered(subject);
    Ban::of(range.map_or_else(|_| Subject::user(subject).unwrap(), Subject::Addresses), 0)
}

#[test]
fn a_journals_ban_holds_only_there() {
    let world = World::new().ban("diary/alice", "troll").ban("other/bob", "troll");
    assert!(world.blocks("Troll", "/~Alice/1"));
    assert!(
        !world.blocks("troll", "/~bob")
            && !world.blocks("troll", "/")
            && !world.blocks("ann", "/~alice")
    );
}

#[test]
fn exceptions_lift_address_bans_and_marks_of_their_own_scope_only() {
    let mut world = World::new().ban("diary/alice", HERE).ban("diary/alice", "troll");
    let mut file = BanListBuilder::new(Source::Blocklist("alice.toml".into()));
    ["carol", "troll"].into_iter().for_each(|user| file.allow(ban(user).subject, 1));
    world.snapshot.set(&"diary/alice".parse().unwrap(), file.build().0);
    assert!(!world.blocks("carol #troll", "/~alice"));
    assert!(["Carol", "?carol", "troll"].iter().all(|who| world.blocks(who, "/~alice")));
    assert!(world.ban("diary", HERE).blocks("carol", "/~alice"));
}

#[test]
fn staff_pass_by_their_exact_verified_name() {
    let world = World::new().ban("global", HERE).ban("diary", "troll");
    assert!(!world.blocks("root #troll", "/"));
    assert!(["Root", "?root", "root troll"].iter().all(|who| world.blocks(who, "/")));

    let mut world = World::new().ban("global", "root").ban("diary/alice", "Root");
    assert!(!world.blocks("root", "/~alice") && world.blocks("Root", "/"));
    world.site.accounts = false;
    assert!(!world.blocks("root", "/") && world.blocks("root", "/~alice"));
}

#[test]
fn an_owner_passes_her_own_bans_and_nobody_elses() {
    let mut world = World::new().ban("diary/alice", HERE).ban("diary/alice", "alice");
    assert!(!world.blocks("alice", "/~alice"));
    assert!(world.blocks("Alice", "/~Alice") && world.blocks("?alice", "/~alice"));
    world.site.names.case = Case::Caseless;
    assert!(!world.blocks("Alice", "/~alice"));
    assert!(world.ban("diary", HERE).blocks("alice", "/~alice"));
}

#[test]
fn terms_limit_a_ban_without_hiding_another() {
    let world = World::new().edit("diary", |list| {
        list.add(Ban { until: Some(NOW), ..ban(HERE) });
        list.add(Ban { posting_only: true, ..ban("pest") });
    });
    assert!(
        !world.blocks("pest", "/") && world.snapshot.site_ban("pest", &world.site, NOW).is_none()
    );
    assert!(matches!(world.judge("pest", "/", true), Verdict::Block(_)));
    assert!(world.ban("diary", "203.0.113.0/24").blocks("", "/"));
}

#[test]
fn a_banned_users_journal_is_hidden_from_all_but_staff() {
    let mut world = World::new().ban("diary", "Troll").ban("diary/alice", "bob");
    world.site.journals.hide_banned = true;
    assert!(matches!(world.judge("ann", "/~TROLL", false), Verdict::Hide(_)));
    assert!(matches!(world.judge("root", "/~troll", false), Verdict::Pass));
    assert!(matches!(world.judge("ann", "/~bob", false), Verdict::Pass));
}

#[test]
fn a_sites_moderator_passes_its_journals_bans_until_he_is_banned_from_it() {
    let mut world =
        World::new().ban("diary/alice", HERE).ban("diary/alice", "sam").ban("diary/alice", "troll");
    world.site.moderators.push("sam".into());
    assert!(!world.blocks("sam #troll", "/~alice"));
    assert!(["Sam", "?sam", "#sam", "sam troll"].iter().all(|who| world.blocks(who, "/~alice")));
    world.site.accounts = false;
    assert!(world.blocks("sam", "/~alice"));
    world.site.accounts = true;
    let world = world.edit("global", |list| list.add(Ban { posting_only: true, ..ban("sam") }));
    assert!(world.blocks("sam", "/~alice") && !world.blocks("sam", "/"));
}
