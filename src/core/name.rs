//! Valid names, and how names compare. Bans match loosely, so that `Troll` cannot come back as
//! `TROLL`; grants match exactly, because on some sites anyone can register `Root` beside `root`.

use std::borrow::Cow;
use std::fmt;
use std::hash::{BuildHasher, Hasher};
use std::ops::Deref;
use std::str::FromStr;

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;

use super::trie::HASHER;

/// The longest name, in bytes. An e-mail address fits.
pub const LONGEST: usize = 300;

/// A name as entered, less its padding. Parsing its text again returns the same name.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name(Box<str>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error("the name is empty")]
    Empty,
    #[error("the name is longer than {LONGEST} bytes")]
    TooLong,
    #[error("the name holds a line break or another control character")]
    Control,
    #[error("the name holds a slash")]
    Slash,
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        match trim(text) {
            "" => Err(NameError::Empty),
            name if name.len() > LONGEST => Err(NameError::TooLong),
            name if name.contains(char::is_control) => Err(NameError::Control),
            name => Ok(Self(name.into())),
        }
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self)
    }
}

/// What a site says of its names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Names {
    /// Nothing: bans are loose and grants are exact.
    #[default]
    Unknown,
    /// `Ann` and `ann` are two people, so bans are exact too.
    Exact,
    /// `Ann` and `ann` are one person, so grants ignore case too.
    Caseless,
}

impl Names {
    pub fn bans(self, banned: &str, name: &str) -> bool {
        match self {
            Self::Exact => trim(banned) == trim(name),
            Self::Unknown | Self::Caseless => alike(banned, name),
        }
    }

    pub fn grants(self, granted: &str, name: &str) -> bool {
        match self {
            Self::Caseless => lowercase(granted).eq(lowercase(name)),
            Self::Unknown | Self::Exact => granted == name,
        }
    }
}

fn lowercase(name: &str) -> impl Iterator<Item = char> {
    // Not the Kelvin sign for `k`: a letter counts only as the case of what it becomes.
    name.chars().map(|c| match c.to_lowercase().next() {
        Some(lower) if lower.to_uppercase().eq([c]) => lower,
        _ => c,
    })
}

/// Drops spaces, and the invisible characters that come along with pasted text.
pub fn trim_blank(text: &str) -> &str {
    text.trim_matches(is_blank)
}

fn is_blank(c: char) -> bool {
    c.is_whitespace()
        || matches!(c, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}')
        || matches!(c, '\u{2060}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// Also drops the `@` of a mention. Trimming twice changes nothing.
#[inline]
pub fn trim(name: &str) -> &str {
    match name.as_bytes() {
        [b'!'..=b'?' | b'A'..=b'~', .., b'!'..=b'~'] => name,
        _ => name.trim_start_matches(|c| c == '@' || is_blank(c)).trim_end_matches(is_blank),
    }
}

/// Trimmed, NFKC and case-folded.
pub fn fold(name: &str) -> Cow<'_, str> {
    let name = trim(name);
    if !name.is_ascii() {
        let folded: String = name.nfkc().default_case_fold().nfkc().collect();
        trim(&folded).to_owned().into()
    } else if name.bytes().any(|b| b.is_ascii_uppercase()) {
        name.to_ascii_lowercase().into()
    } else {
        name.into()
    }
}

/// Folded but for ASCII case, which is cheaper to ignore than to copy away.
#[inline]
pub(super) fn comparable(name: &str) -> Cow<'_, str> {
    if name.is_ascii() { trim(name).into() } else { fold(name) }
}

pub fn alike(a: &str, b: &str) -> bool {
    comparable(a).eq_ignore_ascii_case(&comparable(b))
}

/// The same for names that are alike.
pub(super) fn hash(name: &str) -> u64 {
    hash_words(name, |word| word)
}

/// The same for `-` in place of `_` too.
pub(super) fn hash_of_journal(name: &str) -> u64 {
    hash_words(name, |word| word ^ (bytes_within(word, b'_', b'_') * u64::from(b'_' ^ b'-')))
}

/// It takes eight bytes at a time, in lower case.
fn hash_words(name: &str, change: impl Fn(u64) -> u64) -> u64 {
    let (name, mut hasher) = (comparable(name), HASHER.build_hasher());
    let (words, rest) = name.as_bytes().as_chunks();
    let last = rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    for word in words.iter().copied().map(u64::from_ne_bytes).chain([last]) {
        hasher.write_u64(change(word | bytes_within(word, b'A', b'Z') << 5));
    }
    hasher.finish()
}

/// 1 in each byte that lies in this ASCII range, and 0 in the others.
fn bytes_within(word: u64, first: u8, last: u8) -> u64 {
    let each = |byte: u8| u64::from_ne_bytes([byte; 8]);
    let ascii = word & each(0x7f);
    ((ascii + each(0x80 - first)) & !(ascii + each(0x7f - last)) & !word & each(0x80)) >> 7
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_are_alike_have_one_hash_and_others_do_not() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let name: String = (0..random.usize(1..30))
                .map(|_| random.choice("azAZ09_-`[{ é".chars().collect::<Vec<_>>()).unwrap())
                .collect();
            assert_eq!(hash(&name), hash(&format!(" @{}", name.to_uppercase())), "{name}");
            assert_eq!(hash_of_journal(&name), hash_of_journal(&name.replace('_', "-")), "{name}");
            let other = name.replace('_', "-").replace('[', "{");
            assert_eq!(hash(&name) == hash(&other), name == other, "{name}");
        }
    }

    #[test]
    fn a_ban_sees_through_case_width_and_padding() {
        for (banned, name) in [
            ("troll_x", " Troll_X "),
            ("@troll\u{200b}", "ｔｒｏｌｌ"),
            ("straße", "STRASSE"),
            ("Zoë", "zoe\u{308}"),
        ] {
            assert!(Names::Unknown.bans(banned, name), "{name}");
            assert_eq!(hash(banned), hash(name));
            assert!(!Names::Exact.bans(banned, name));
        }
        assert!(!Names::Unknown.bans("a_b", "a-b"));
    }

    #[test]
    fn a_grant_ignores_at_most_case() {
        assert!(!Names::Unknown.grants("root", "Root"));
        assert!(Names::Caseless.grants("zoë", "ZOË"));
        for look_alike in ["ｋim", "kim ", "@kim", "\u{212a}im"] {
            assert!(!Names::Caseless.grants("kim", look_alike));
        }
    }
}
