//! What the store holds: bans with their makers, and the log of changes.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::ban::{Ban, Subject};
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

/// A ban in the store.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// That of the log entry that made it; 0 until it is stored.
    pub id: i64,
    pub scope: Scope,
    pub ban: Ban,
    /// Who made it, or last changed it.
    pub actor: String,
    pub role: Role,
    pub at: Timestamp,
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
    /// One line for the whole change of a feed, or of a very large blocklist.
    Reload,
}

/// One line of the log.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// Entries commit in the order of their ids.
    pub id: i64,
    pub at: Timestamp,
    pub action: Action,
    pub actor: String,
    /// It tells of a blocklist or feed, which is the actor, and not of the store's own bans.
    pub from_file: bool,
    pub scope: Scope,
    /// `None` for [`Action::Reload`].
    pub subject: Option<Subject>,
    pub reason: String,
    pub until: Option<Timestamp>,
    pub posting_only: bool,
}

impl Entry {
    pub fn new(action: Action, actor: &str, scope: &Scope, ban: &Ban, at: Timestamp) -> Self {
        Self {
            id: 0,
            at,
            action,
            actor: actor.to_owned(),
            from_file: false,
            scope: scope.clone(),
            subject: Some(ban.subject.clone()),
            reason: ban.reason.to_string(),
            until: ban.until,
            posting_only: ban.posting_only,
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
