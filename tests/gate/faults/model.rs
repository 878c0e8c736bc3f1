//! A model of who should be banned where, independent of the gate.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use fastrand::Rng;

/// No visitor's text begins another's, so a file that is cut short names nobody new.
pub const VISITORS: [Visitor; 14] = [
    Visitor("ip", "192.0.2.11"),
    Visitor("ip", "192.0.2.12"),
    Visitor("ip", "192.0.2.13"),
    Visitor("ip", "198.51.100.14"),
    Visitor("ip", "203.0.113.15"),
    Visitor("ip", "2001:db8:0:16::1"),
    Visitor("ip", "2001:db8:0:17::1"),
    Visitor("user", "troll"),
    Visitor("user", "pest"),
    Visitor("user", "heckler"),
    Visitor("user", "spam_bot"),
    Visitor("user", "Lurker"),
    Visitor("user", "zoë"),
    Visitor("user", "ranter"),
];

pub const GLOBAL: Scope = Scope::of("global", "global.toml", "other.example", "/");
pub const SITE: Scope = Scope::of("diary", "diary.toml", "diary.example", "/");
pub const JOURNALS: [Scope; 3] = [
    Scope::of("diary/alice", "journals/alice.toml", "alice.diary.example", "/"),
    Scope::of("diary/bob", "journals/bob.toml", "diary.example", "/~bob"),
    Scope::of("diary/carol", "journals/carol.toml", "diary.example", "/users/carol"),
];
pub const SCOPES: [Scope; 5] = [GLOBAL, SITE, JOURNALS[0], JOURNALS[1], JOURNALS[2]];

/// Each list stays this short, or most visitors would be banned twice and one loss would not show.
const MOST_BANS: usize = 2;

/// `ip` or `user`, and its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Visitor(pub &'static str, pub &'static str);

/// A scope, with its blocklist and a page that is in it and in no narrower scope.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scope {
    pub name: &'static str,
    pub file: &'static str,
    pub host: &'static str,
    pub path: &'static str,
}

impl Scope {
    const fn of(
        name: &'static str,
        file: &'static str,
        host: &'static str,
        path: &'static str,
    ) -> Self {
        Self { name, file, host, path }
    }

    fn includes(self, other: Self) -> bool {
        self == GLOBAL || self == other || (self == SITE && other != GLOBAL)
    }
}

/// Every visitor on the page of every scope.
pub fn visits() -> impl Iterator<Item = (Scope, Visitor)> {
    SCOPES.into_iter().flat_map(|scope| VISITORS.map(|visitor| (scope, visitor)))
}

/// The status of each of the [`visits`], or `None` where either is right.
pub type Verdicts = Vec<Option<u16>>;

/// An address that only one version of one file bans, which shows when that version is in force.
pub fn witness(version: u32) -> String {
    format!("2001:db8:{:x}:{:x}::1", 1 + (version >> 16), version & 0xffff)
}

/// The last good version of a blocklist.
#[derive(Clone, Default)]
pub struct List {
    pub version: u32,
    /// Each with a line of terms.
    pub bans: BTreeMap<Visitor, &'static str>,
    /// What the file holds in its place, while it is broken.
    pub broken: Option<Vec<u8>>,
}

impl List {
    pub fn text(&self) -> String {
        let mut text = format!("ips = [\"{}\"]\n", witness(self.version));
        for (Visitor(kind, who), terms) in &self.bans {
            write!(text, "\n[[ban]]\n{kind} = \"{who}\"\n{terms}\n").unwrap();
        }
        text
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.broken.clone().unwrap_or_else(|| self.text().into())
    }
}

#[derive(Clone, Default)]
pub struct Model {
    /// A journal whose file was deleted has none.
    pub lists: BTreeMap<Scope, List>,
    pub stored: BTreeSet<(Scope, Visitor)>,
    /// Changes that the store may or may not have made.
    pub unknown: BTreeSet<(Scope, Visitor)>,
}

impl Model {
    pub fn verdicts(&self) -> Verdicts {
        visits().map(|(page, visitor)| self.verdict(page, visitor)).collect()
    }

    fn verdict(&self, page: Scope, visitor: Visitor) -> Option<u16> {
        let mut verdict = Some(200);
        for scope in SCOPES.into_iter().filter(|scope| scope.includes(page)) {
            if self.lists.get(&scope).is_some_and(|list| list.bans.contains_key(&visitor)) {
                return Some(503);
            } else if self.unknown.contains(&(scope, visitor)) {
                verdict = None;
            } else if self.stored.contains(&(scope, visitor)) {
                return Some(503);
            }
        }
        verdict
    }
}

/// Somebody to add to `banned`, or to take out of it.
pub fn next_to_change(random: &mut Rng, banned: Vec<Visitor>) -> Visitor {
    match random.usize(..MOST_BANS + 1) < banned.len() || banned.len() >= MOST_BANS {
        true => random.choice(banned),
        false => random.choice(VISITORS),
    }
    .unwrap()
}
