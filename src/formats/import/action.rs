//! What a cell in a column such as `action` or `status` says of its row.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::cells::{is_negation, keyword, words};

/// In bytes. A longer cell is a remark.
const LONGEST: usize = 80;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Ban,
    BanPosting,
    /// The row's `value` is a name.
    BanUser,
    /// Another kind of ban, such as `permanent`.
    Kind,
    /// Said of a ban that holds, and of an account that has none.
    Active,
    Allow,
    Lifted,
    /// Less than a ban.
    Nothing,
}

const WORDS: [(Action, &str); 8] = [
    (
        Action::Ban,
        "ban banned block blocked deny denied drop reject suspend suspended suspension noaccess \
         blocklist blacklist blacklisted permaban permabanned tempban",
    ),
    (
        Action::BanPosting,
        "postingonly readonly mute muted silence silenced signupblock signuprequiresapproval",
    ),
    (Action::BanUser, "user username"),
    (Action::Kind, "ip range full permanent perm perma indefinite temporary temp timeout"),
    (Action::Active, "active"),
    (
        Action::Allow,
        "allow allowed allowadmin allowlist allowlisted whitelist whitelisted permit permitted \
         exempt unban unbanned unblock unblocked notbanned donotban",
    ),
    (
        Action::Lifted,
        "lifted revoked removed pardoned expired ended inactive unsuspend unsuspended unsilence \
         unmute unmuted",
    ),
    (
        Action::Nothing,
        "accept accepted trusted bypass exception pass ok safe ignore donothing noop warn warned \
         warning watch disabled",
    ),
];

static BY_WORD: LazyLock<HashMap<&str, Action>> = LazyLock::new(|| {
    WORDS.iter().flat_map(|&(action, all)| all.split(' ').map(move |word| (word, action))).collect()
});

impl Action {
    /// For a cell that is one of the known words, and no more.
    pub fn named(text: &str) -> Option<Self> {
        BY_WORD.get(&*keyword(Some(text).filter(|text| text.len() <= LONGEST)?)).copied()
    }

    /// Also for a phrase, such as `ban lifted`, `not blocked` or `banned after a warning`.
    pub fn of(text: &str) -> Option<Self> {
        if let whole @ Some(_) = Self::named(text) {
            return whole;
        }
        let (mut first, mut is_negated) = (None, false);
        for word in words(text.get(..text.len().min(LONGEST))?) {
            match (Self::named(word), is_negated) {
                (Some(Self::Allow | Self::Lifted), false)
                | (Some(Self::Ban | Self::Active), true) => return Some(Self::Lifted),
                (Some(Self::BanUser | Self::Kind), _) | (_, true) => {}
                (action, false) => first = first.or(action),
            }
            is_negated = is_negation(word) || is_negated && word == "longer";
        }
        first
    }

    pub fn is_no_ban(self) -> bool {
        matches!(self, Self::Allow | Self::Lifted | Self::Nothing)
    }
}
