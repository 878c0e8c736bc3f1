//! Which key or heading was meant.

use super::words::{self, ADDRESS, NOTE, USER};

const KEYS: [(&str, Key); 11] = [
    ("users", Key::Bans(Subjects::Users)),
    ("user", Key::Bans(Subjects::Users)),
    ("ips", Key::Bans(Subjects::Addresses)),
    ("ip", Key::Bans(Subjects::Addresses)),
    ("allow_users", Key::Exceptions(Subjects::Users)),
    ("allow_ips", Key::Exceptions(Subjects::Addresses)),
    ("ban", Key::Bans(Subjects::Either)),
    ("until", Key::Until),
    ("reason", Key::Reason),
    ("posting_only", Key::PostingOnly),
    ("version", Key::Version),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Bans(Subjects),
    Exceptions(Subjects),
    /// It speaks of letting somebody in, but is neither `allow_users` nor `allow_ips`. What stands
    /// under it is no exception, and no ban either.
    DoubtfulExceptions,
    Until,
    Reason,
    PostingOnly,
    Version,
    /// An unknown key that evidently holds no bans, such as `comment`.
    Note,
    Unknown,
}

/// What a list is meant to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subjects {
    Users,
    Addresses,
    Either,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    /// But perhaps for its capitals.
    Exact,
    Typo,
    /// Other words, such as `blocked_names`.
    Words,
}

impl Key {
    pub fn of(written: &str) -> (Self, Spelling) {
        if let Some(key) = Self::exact(written) {
            return (key, Spelling::Exact);
        }
        let key = match Self::mistyped(written) {
            Some(Self::Exceptions(_)) => Self::DoubtfulExceptions,
            Some(key) => return (key, Spelling::Typo),
            None if words::speaks_of_allowing(written) => Self::DoubtfulExceptions,
            None if words::speaks_only_of_bans(written) => Self::Bans(
                match (words::mentions(written, USER), words::mentions(written, ADDRESS)) {
                    (true, false) => Subjects::Users,
                    (false, true) => Subjects::Addresses,
                    _ => Subjects::Either,
                },
            ),
            None if words::consists_of(written, &[NOTE]) => Self::Note,
            None => Self::Unknown,
        };
        (key, Spelling::Words)
    }

    pub fn exact(written: &str) -> Option<Self> {
        KEYS.iter().find(|(name, _)| name.eq_ignore_ascii_case(written)).map(|(_, key)| *key)
    }

    fn mistyped(written: &str) -> Option<Self> {
        let written: String = written.chars().take(20).flat_map(char::to_lowercase).collect();
        let distances = KEYS.iter().filter_map(|&(name, key)| {
            let most = 1 + name.len() / 6;
            let distance = (name.len().abs_diff(written.chars().count()) <= most)
                .then(|| strsim::osa_distance(&written, name))?;
            (distance <= most).then_some((distance, key))
        });
        distances.min_by_key(|&(distance, _)| distance).map(|(_, key)| key)
    }

    /// How it is spelled at the top of a file, or under a `[[ban]]`.
    pub fn name(self, in_block: bool) -> &'static str {
        let mut names = KEYS.iter().filter(|(_, key)| *key == self).map(|(name, _)| *name);
        if in_block { names.next_back() } else { names.next() }.unwrap_or_default()
    }

    pub fn is_term(self) -> bool {
        matches!(self, Self::Until | Self::Reason | Self::PostingOnly)
    }

    pub fn may_hold_exceptions(self) -> bool {
        matches!(self, Self::Exceptions(_) | Self::DoubtfulExceptions)
    }
}
