//! The label under which a journal's owner sees a poster who was not logged in.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::name;

const PREFIX: &str = "Visitor";
/// Without 0, 1, I and O, which people take for one another.
const ALPHABET: &[u8; 32] = b"23456789ABCDEFGHJKLMNPQRSTUVWXYZ";
const LENGTHS: RangeInclusive<usize> = 4..=12;

/// Stands for one address in one journal.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Label(Box<str>);

#[derive(Debug, thiserror::Error)]
#[error("write a label as the list of recent posts shows it, like \"Visitor K7Q2\"")]
pub struct NotALabel;

impl Label {
    /// The labels for a keyed hash of a journal and an address, shortest first. A longer one is for
    /// when another address of that journal has the shorter.
    pub fn candidates(hash: &[u8]) -> impl Iterator<Item = Self> + use<> {
        let letter = |&byte: &u8| char::from(ALPHABET[usize::from(byte) % ALPHABET.len()]);
        let code: String = hash.iter().map(letter).collect();
        LENGTHS.filter_map(move |length| Some(Self(code.get(..length)?.into())))
    }

    /// Whether a name would pass for a label, if only a mistyped one.
    pub fn resembles(name: &str) -> bool {
        let name = name::fold(name);
        name.split_once(char::is_whitespace)
            .is_some_and(|(first, _)| first.eq_ignore_ascii_case(PREFIX))
    }

    /// What all the candidates of one hash begin with.
    pub fn stem(&self) -> &str {
        &self.0[..*LENGTHS.start()]
    }
}

/// The word "Visitor" is optional, and case does not matter.
impl FromStr for Label {
    type Err = NotALabel;

    fn from_str(text: &str) -> Result<Self, NotALabel> {
        let text = name::trim(text).to_ascii_uppercase();
        let code = text.strip_prefix(&PREFIX.to_ascii_uppercase()).unwrap_or(&text).trim_start();
        let is_code = LENGTHS.contains(&code.len()) && code.bytes().all(|b| ALPHABET.contains(&b));
        is_code.then(|| Self(code.into())).ok_or(NotALabel)
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PREFIX} {}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_reads_back_from_its_text_however_it_is_typed() {
        for label in Label::candidates(&[0, 31, 32, 255, 7, 8, 9, 10, 11, 12, 13, 14, 15]) {
            assert_eq!(label.to_string().parse::<Label>().unwrap(), label);
            assert_eq!(label.stem(), "2Z2Z");
        }
        for text in ["k7q2", " visitor  K7q2 ", "VisitorK7Q2"] {
            assert_eq!(text.parse::<Label>().unwrap().to_string(), "Visitor K7Q2");
        }
        for text in ["", "Visitor", "Visitor K7Q", "K7Q0", "203.0.113.7", "K7Q2é"] {
            assert!(text.parse::<Label>().is_err(), "{text}");
        }
    }
}
