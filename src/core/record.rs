//! What the store holds: bans with their makers, and the log of changes.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::ban::{Ban, Subject};
use super::ban_list::Source;
use super::name;
use super::scope::Scope;

/// From lowest to highest. Nobody lifts or changes a ban made by a higher role.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Owner,
    SiteModerator,
    GlobalModerator,
    Admin,
}

impl Role {
    pub fn title(self) -> &'static str {
        match self {
            Self::Owner => "the journal's owner",
            Self::SiteModerator => "a site moderator",
            Self::GlobalModerator => "a global moderator",
            Self::Admin => "an admin",
        }
    }
}

const OPERATOR: &str = "operator";
const GATE: &str = "quietgate";

/// Who made a change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Author {
    /// Whoever runs a command on the gate's machine.
    Operator,
    /// The gate itself, when a ban expires.
    Gate,
    Person(String),
    /// A blocklist or a feed.
    File(String),
}

impl Author {
    /// Reads what [`Display`](fmt::Display) wrote for anyone but a file. `role` is the author's, where it
    /// is known: version 1 of the store may hold a member's `operator` without the `@`.
    pub fn parse(text: &str, role: Option<Role>) -> Self {
        match (text, role) {
            (OPERATOR, None | Some(Role::Admin)) => Self::Operator,
            (GATE, None) => Self::Gate,
            (name, _) => Self::Person(
                name.strip_prefix('@').filter(|name| is_reserved(name)).unwrap_or(name).into(),
            ),
        }
    }

    pub fn is_file(&self) -> bool {
        matches!(self, Self::File(_))
    }
}

fn is_reserved(person: &str) -> bool {
    [OPERATOR, GATE].iter().any(|reserved| name::alike(reserved, person))
}

/// A person whose name could pass for the operator's or the gate's is written with an `@`.
impl fmt::Display for Author {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Operator => f.write_str(OPERATOR),
            Self::Gate => f.write_str(GATE),
            Self::Person(name) if is_reserved(name) => write!(f, "@{name}"),
            Self::Person(name) | Self::File(name) => f.write_str(name),
        }
    }
}

/// Who made a ban or last changed it, in what role, and when.
#[derive(Clone, Debug, PartialEq)]
pub struct Maker {
    pub author: Author,
    pub role: Role,
    pub at: Timestamp,
}

/// A ban of the store or of a file, with where it holds.
#[derive(Clone, Debug, PartialEq)]
pub struct ScopedBan {
    pub scope: Scope,
    pub source: Source,
    pub ban: Ban,
    /// Known only for a ban that was read from the store.
    pub maker: Option<Maker>,
}

impl From<Record> for ScopedBan {
    fn from(Record { scope, ban, maker, .. }: Record) -> Self {
        Self { scope, source: Source::Store, ban, maker: Some(maker) }
    }
}

/// A ban in the store.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// The id of the log entry that made the ban; 0 until it is stored.
    pub id: i64,
    pub scope: Scope,
    pub ban: Ban,
    pub maker: Maker,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Ban,
    Unban,
    Edit,
    Expire,
    /// A blocklist gained an exception.
    Allow,
    Disallow,
    /// One line for the whole change of a feed or a very large blocklist, or for a repair.
    Reload,
    /// An autoblocked address was spared. The entry names no user, since two would show that they share it.
    LiftAutoblock,
}

/// One line of the log.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// Entries commit in the order of their ids.
    pub id: i64,
    pub at: Timestamp,
    pub action: Action,
    /// If the author is a file, the entry is about that file and not about the store's own bans.
    pub author: Author,
    pub scope: Scope,
    /// `None` for [`Action::Reload`] and [`Action::LiftAutoblock`].
    pub subject: Option<Subject>,
    pub reason: String,
    pub until: Option<Timestamp>,
    pub posting_only: bool,
}

impl Entry {
    pub fn new(action: Action, author: &Author, scope: &Scope, ban: &Ban, at: Timestamp) -> Self {
        Self {
            id: 0,
            at,
            action,
            author: author.clone(),
            scope: scope.clone(),
            subject: Some(ban.subject.clone()),
            reason: ban.reason.to_string(),
            until: ban.until,
            posting_only: ban.posting_only,
        }
    }

    /// One line that stands for many changes.
    pub fn summary(author: Author, scope: Scope, reason: String, at: Timestamp) -> Self {
        Self {
            id: 0,
            at,
            action: Action::Reload,
            author,
            scope,
            subject: None,
            reason,
            until: None,
            posting_only: false,
        }
    }

    pub fn ban(&self) -> Option<Ban> {
        Some(Ban {
            until: self.until,
            posting_only: self.posting_only,
            reason: self.reason.as_str().into(),
            ..Ban::of(self.subject.clone()?, 0)
        })
    }
}
