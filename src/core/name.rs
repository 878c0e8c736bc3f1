//! Valid names, and their folded form.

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

/// A name as entered, without its padding. Parsing its text again returns the same name.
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

/// Drops spaces, and the invisible characters that come along with pasted text.
pub fn trim_blank(text: &str) -> &str {
    text.trim_matches(is_blank)
}

pub fn is_blank(c: char) -> bool {
    c.is_whitespace()
        || matches!(c, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}')
        || matches!(c, '\u{2060}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// Also drops the `@` of a mention. Trimming twice changes nothing.
#[inline]
pub fn trim(name: &str) -> &str {
    match name.as_bytes() {
        [b'!'..=b'?' | b'A'..=b'~', .., b'!'..=b'~'] => name,
        _ => trim_padded(name),
    }
}

#[cold]
fn trim_padded(name: &str) -> &str {
    name.trim_start_matches(|c| c == '@' || is_blank(c)).trim_end_matches(is_blank)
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

/// Whether folding changes nothing but the name's case.
pub fn is_plain(name: &str) -> bool {
    trim(name) == name && unicode_normalization::is_nfkc(name)
}

/// Folded but for ASCII case, which is cheaper to ignore than to copy away.
#[inline]
pub(super) fn comparable(name: &str) -> Cow<'_, str> {
    if name.is_ascii() { trim(name).into() } else { fold(name) }
}

pub fn alike(a: &str, b: &str) -> bool {
    comparable(a).eq_ignore_ascii_case(&comparable(b))
}

/// A hash that is equal for any two names that a site could treat as one. It ignores case and
/// treats all punctuation alike, so that no list is rebuilt when a site's rules change.
pub(super) fn hash(name: &str) -> u64 {
    let (name, mut hasher) = (comparable(name), HASHER.build_hasher());
    // Eight bytes at a time: letters become lower case, and ASCII other than letters and digits becomes 0.
    let (words, rest) = name.as_bytes().as_chunks();
    let last = rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    for word in words.iter().copied().map(u64::from_ne_bytes).chain([last]) {
        let lower = word | bytes_within(word, b'A', b'Z') << 5;
        let beyond_ascii = word >> 7 & u64::from_ne_bytes([1; 8]);
        let kept = bytes_within(lower, b'a', b'z') | bytes_within(lower, b'0', b'9') | beyond_ascii;
        hasher.write_u64(lower & (kept * 0xff));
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
            assert_eq!(hash(&name), hash(&name.replace('_', "-").replace('[', "{")), "{name}");
            let other = name.replace('a', "b").replace('é', "è");
            assert_eq!(hash(&name) == hash(&other), name == other, "{name}");
        }
    }
}
