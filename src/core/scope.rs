//! Where a ban holds. Every scope round-trips through its text.

use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use super::name::{self, Name, NameError};

const GLOBAL: &str = "global";

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Scope {
    Global,
    Site(SiteName),
    Journal(SiteName, JournalName),
}

/// A name that has no slash and is not `global`, with its hash, which every request needs.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SiteName(Name, pub(super) u64);

/// A name that has no slash, and is still such a name when folded.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct JournalName(Name);

#[derive(Debug, thiserror::Error)]
#[error("a scope is `global`, a site such as `diary`, or a journal such as `diary/alice`")]
pub struct NotAScope;

impl Scope {
    pub fn site(&self) -> Option<&SiteName> {
        match self {
            Self::Global => None,
            Self::Site(site) | Self::Journal(site, _) => Some(site),
        }
    }

    pub fn journal(&self) -> Option<&JournalName> {
        match self {
            Self::Global | Self::Site(_) => None,
            Self::Journal(_, journal) => Some(journal),
        }
    }

    /// Whether a ban here holds in `other` too.
    pub fn includes(&self, other: &Self) -> bool {
        match self {
            Self::Global => true,
            Self::Site(site) => other.site() == Some(site),
            Self::Journal(..) => self == other,
        }
    }
}

/// A journal's name keeps its spelling. [`Site::scope_of`](super::place::Site::scope_of) returns
/// the one spelling that a site uses.
impl FromStr for Scope {
    type Err = NotAScope;

    fn from_str(text: &str) -> Result<Self, NotAScope> {
        Ok(match text.split_once('/') {
            None if text.trim() == GLOBAL => Self::Global,
            None => Self::Site(text.parse()?),
            Some((site, journal)) => {
                Self::Journal(site.parse()?, journal.parse().or(Err(NotAScope))?)
            }
        })
    }
}

impl FromStr for SiteName {
    type Err = NotAScope;

    fn from_str(text: &str) -> Result<Self, NotAScope> {
        let name = without_slash(text).ok().filter(|name| **name != *GLOBAL).ok_or(NotAScope)?;
        let hash = name::hash(&name);
        Ok(Self(name, hash))
    }
}

impl FromStr for JournalName {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let name = without_slash(text)?;
        // A full-width slash folds to a plain one.
        without_slash(&name::fold(&name))?;
        Ok(Self(name))
    }
}

fn without_slash(text: &str) -> Result<Name, NameError> {
    if text.contains('/') { Err(NameError::Slash) } else { text.parse() }
}

impl Deref for SiteName {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Deref for JournalName {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for SiteName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Global => f.write_str(GLOBAL),
            Self::Site(site) => site.fmt(f),
            Self::Journal(site, JournalName(journal)) => write!(f, "{site}/{journal}"),
        }
    }
}

impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
