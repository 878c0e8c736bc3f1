//! Where a ban holds.

use std::fmt;
use std::str::FromStr;

use super::name;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Scope {
    Global,
    Site(Box<str>),
    /// A site and a journal. The journal's name is folded, since a URL reaches it in any case.
    Journal(Box<str>, Box<str>),
}

#[derive(Debug, thiserror::Error)]
#[error("a scope is `global`, a site such as `diary`, or a journal such as `diary/alice`")]
pub struct NotAScope;

impl Scope {
    pub fn of_journal(site: &str, journal: &str) -> Self {
        Self::Journal(site.into(), name::fold(journal).into())
    }

    pub fn site(&self) -> Option<&str> {
        match self {
            Self::Global => None,
            Self::Site(site) | Self::Journal(site, _) => Some(site),
        }
    }

    /// Whether a ban here holds in `other` too.
    pub fn includes(&self, other: &Self) -> bool {
        match self {
            Self::Global => true,
            Self::Site(_) => self.site() == other.site(),
            Self::Journal(..) => self == other,
        }
    }

    pub fn journal(&self) -> Option<&str> {
        match self {
            Self::Journal(_, journal) => Some(journal),
            _ => None,
        }
    }
}

impl FromStr for Scope {
    type Err = NotAScope;

    fn from_str(text: &str) -> Result<Self, NotAScope> {
        let text = text.trim();
        let scope = match text.split_once('/') {
            None if text == "global" => Self::Global,
            None => Self::Site(text.into()),
            Some((site, journal)) => Self::of_journal(site, journal),
        };
        let is_bad = |part: &str| {
            part.is_empty()
                || part.len() > name::LONGEST
                || part.contains(|c: char| c.is_control() || c == '/')
        };
        if scope.site().into_iter().chain(scope.journal()).any(is_bad) {
            Err(NotAScope)
        } else {
            Ok(scope)
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Global => f.write_str("global"),
            Self::Site(site) => f.write_str(site),
            Self::Journal(site, journal) => write!(f, "{site}/{journal}"),
        }
    }
}
