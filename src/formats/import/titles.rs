//! The lines of a table that are no rows: titles, remarks and totals.

use super::cells::{is_negation, is_one_of, words};

const BANS: &str = "bans banned blocked blocklist blacklist banlist";
const ALLOWED: &str =
    "allowed allowlist whitelist whitelisted exceptions exempt unbanned unblocked lifted friends";
/// What else a title is made of.
const FILLERS: &str = "ban block allow users usernames names accounts people ip ips addresses \
    ranges list of my our the do these old new current permanent temporary";
/// A line with more is a remark.
const MOST_WORDS_OF_NAME: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Title {
    /// The rows below it are bans.
    Bans,
    /// The rows below it are not.
    Allowed,
    Remark,
}

impl Title {
    /// `None` if the text may well be somebody's name.
    pub fn of(text: &str) -> Option<Self> {
        let is_known = |word| {
            [BANS, ALLOWED, FILLERS].iter().any(|list| is_one_of(word, list)) || is_negation(word)
        };
        let has = |list| words(text).any(|word| is_one_of(word, list));
        let is_phrase = text.contains(' ');
        // As in `not allowed` and `no longer banned`, but not `banned (no appeals)`.
        let mut after = words(text).skip_while(|word| !is_negation(word)).take(3);
        let is_negated = after.any(|word| {
            [BANS, ALLOWED, "ban block allow"].iter().any(|list| is_one_of(word, list))
        });
        let bans = has(BANS) || is_phrase && has("ban block");
        let allows = has(ALLOWED) || is_phrase && has("allow");
        let is_title = text.ends_with(':')
            || text.split_whitespace().nth(MOST_WORDS_OF_NAME).is_some()
            || is_total(text)
            || text.strip_prefix("Sheet").is_some_and(is_number)
            || (bans || allows)
                && (is_phrase || text.chars().all(char::is_alphabetic))
                && words(text).all(|word| is_known(word) || is_number(word));
        is_title.then_some(match (bans != allows, bans != is_negated) {
            (false, _) => Self::Remark,
            (true, true) => Self::Bans,
            (true, false) => Self::Allowed,
        })
    }
}

/// The last line of a report: `Total: 12`, `(12 rows)` or `1 row in set (0.00 sec)`.
pub fn is_total(text: &str) -> bool {
    match words(text).take(3).collect::<Vec<_>>()[..] {
        [total, count] if is_one_of(total, "total count") => {
            is_number(count) && text.contains([' ', ':'])
        }
        [count, rows, ..] => is_number(count) && is_one_of(rows, "row rows") && text.contains(' '),
        _ => false,
    }
}

fn is_number(word: &str) -> bool {
    word.parse::<u32>().is_ok()
}
