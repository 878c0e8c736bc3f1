//! Which names a site takes for the same. Bans match loosely, so that `Troll` cannot come back as
//! `TROLL`; grants match exactly, because on some sites anyone can register `Root` beside `root`.

use std::ops::RangeInclusive;
use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;

use super::name::{comparable, fold, trim};

/// Spellings of one name that are tried where names cannot be compared, as in the store's index.
const MOST_SPELLINGS: usize = 64;

/// A site's rules for comparing names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Names {
    pub case: Case,
    pub alike: Alike,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Case {
    /// Bans are loose and grants are exact.
    #[default]
    Unknown,
    /// `Ann` and `ann` are two people, so bans are exact too.
    Exact,
    /// `Ann` and `ann` are one person, so grants ignore case too.
    Caseless,
    /// `Ann` and `ann` are one person, and `ANN` is another, with a journal of her own.
    FirstLetter,
}

impl Names {
    pub fn bans(self, banned: &str, name: &str) -> bool {
        match self.case {
            Case::Exact => self.alike.equal(trim(banned).chars(), trim(name).chars()),
            Case::Unknown | Case::Caseless | Case::FirstLetter => self.are_alike(banned, name),
        }
    }

    pub fn grants(self, granted: &str, name: &str) -> bool {
        match self.case {
            Case::Unknown | Case::Exact => self.alike.equal(granted.chars(), name.chars()),
            Case::Caseless => self.alike.equal(granted.chars().map(lower), name.chars().map(lower)),
            Case::FirstLetter => self.alike.equal(capitalized(granted), capitalized(name)),
        }
    }

    /// Whether the two differ at most in padding, case, Unicode form and alike characters.
    pub fn are_alike(self, a: &str, b: &str) -> bool {
        a == b || self.alike.equal_but_for_ascii_case(&comparable(a), &comparable(b))
    }

    /// The canonical spelling of a journal's name. It is folded, since a URL reaches it in any case.
    pub fn journal(self, name: &str) -> String {
        let unify = |c| self.alike.usual(c);
        match self.case {
            Case::Unknown | Case::Exact | Case::Caseless => fold(name).chars().map(unify).collect(),
            Case::FirstLetter => {
                capitalized(trim(&trim(name).nfkc().collect::<String>())).map(unify).collect()
            }
        }
    }

    /// Whether bans that are kept under `stored` hold in the journal `name`. They may have been made
    /// before the site had these rules, and a change of rules must lift none.
    pub fn is_journal(self, stored: &str, name: &str) -> bool {
        self.are_alike(stored, name)
            && match self.case {
                Case::Unknown | Case::Exact | Case::Caseless => true,
                // A folded stored name may predate this rule, and so matches the name in every case.
                Case::FirstLetter => {
                    fold(stored) == stored || self.journal(stored) == self.journal(name)
                }
            }
    }

    /// `name`, and others that differ from it in alike characters. Where there are too many to
    /// list, those that use one such character throughout.
    pub fn spellings(self, name: &str) -> Vec<String> {
        let with =
            |alike: char| name.chars().map(|c| if self.alike.has(c) { alike } else { c }).collect();
        let mut all: Vec<String> = vec![name.into()];
        for (at, _) in name.match_indices(|c| self.alike.has(c)) {
            let replaced = |name: &String, c| format!("{}{c}{}", &name[..at], &name[at + 1..]);
            all = all
                .iter()
                .flat_map(|name| self.alike.chars().map(move |c| replaced(name, c)))
                .collect();
            if all.len() > MOST_SPELLINGS {
                all = self.alike.chars().map(with).chain([name.into()]).collect();
                break;
            }
        }
        all.sort_unstable();
        all.dedup();
        all
    }
}

/// Lower-cases only letters that map back, so the Kelvin sign does not become `k`.
fn lower(c: char) -> char {
    c.to_lowercase().next().filter(|lower| lower.to_uppercase().eq([c])).unwrap_or(c)
}

fn upper(c: char) -> char {
    c.to_uppercase().next().filter(|&upper| lower(upper) == c).unwrap_or(c)
}

fn capitalized(name: &str) -> impl Iterator<Item = char> {
    let mut rest = name.chars();
    rest.next().map(upper).into_iter().chain(rest)
}

/// The spaces and ASCII punctuation that a site takes for one another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Alike(u128);

#[derive(Debug, thiserror::Error)]
#[error(
    "list spaces and punctuation other than @ and /, like \" _\"; for letter case, see `names`"
)]
pub struct NotAlike;

impl FromStr for Alike {
    type Err = NotAlike;

    fn from_str(text: &str) -> Result<Self, NotAlike> {
        let add = |Self(bits), c: char| {
            let is_allowed = c == ' ' || (c.is_ascii_punctuation() && !matches!(c, '@' | '/'));
            if is_allowed { Ok(Self(bits | 1 << c as u32)) } else { Err(NotAlike) }
        };
        text.chars().try_fold(Self::default(), add)
    }
}

impl Alike {
    pub fn both(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn either(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(super) fn has(self, c: char) -> bool {
        c.is_ascii() && self.0 >> c as u32 & 1 == 1
    }

    fn chars(self) -> impl Iterator<Item = char> {
        (' '..='~').filter(move |&c| self.has(c))
    }

    /// The canonical character for `c` and all that are like it. A space is the last choice, as it
    /// may be trimmed.
    fn usual(self, c: char) -> char {
        if self.has(c) { char::from(self.0.ilog2() as u8) } else { c }
    }

    fn equal(self, a: impl Iterator<Item = char>, b: impl Iterator<Item = char>) -> bool {
        a.map(|c| self.usual(c)).eq(b.map(|c| self.usual(c)))
    }

    #[inline]
    pub(super) fn equal_but_for_ascii_case(self, a: &str, b: &str) -> bool {
        let same = |(a, b): (u8, u8)| {
            a.eq_ignore_ascii_case(&b) || (self.has(a.into()) && self.has(b.into()))
        };
        a.len() == b.len() && a.bytes().zip(b.bytes()).all(same)
    }
}

/// The characters that a journal's name may hold, in either case.
#[derive(Debug)]
pub struct Alphabet(Vec<RangeInclusive<char>>);

#[derive(Debug, thiserror::Error)]
#[error("list characters and ranges of them, like \"a-z0-9_\", with no brackets or backslashes")]
pub struct NotAnAlphabet;

impl FromStr for Alphabet {
    type Err = NotAnAlphabet;

    fn from_str(text: &str) -> Result<Self, NotAnAlphabet> {
        let (mut rest, mut ranges) = (&text.chars().collect::<Vec<_>>()[..], Vec::new());
        let is_end = |c: &char| !c.is_ascii() || c.is_alphanumeric();
        while let [first, after @ ..] = rest {
            // Next to punctuation, a `-` is literal and makes no range.
            let last;
            (last, rest) = match after {
                ['-', last, after @ ..] if is_end(first) && is_end(last) => (last, after),
                _ => (first, after),
            };
            ranges.push(*first..=*last);
        }
        let is_expression = text.starts_with('[') || text.contains('\\');
        match ranges.is_empty() || is_expression || ranges.iter().any(RangeInclusive::is_empty) {
            true => Err(NotAnAlphabet),
            false => Ok(Self(ranges)),
        }
    }
}

impl Alphabet {
    pub fn is_numeric(&self) -> bool {
        self.0.iter().all(|range| range.start().is_ascii_digit() && range.end().is_ascii_digit())
    }

    pub fn spells(&self, name: &str, alike: Alike) -> bool {
        let lists = |c| self.0.iter().any(|range| range.contains(&c));
        name.chars().all(|c| {
            lists(c)
                || lists(lower(c))
                || lists(upper(c))
                || (alike.has(c) && alike.chars().any(lists))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::core::name::hash;

    fn rules(case: Case, alike: &str) -> Names {
        Names { case, alike: alike.parse().unwrap() }
    }

    #[test]
    fn a_ban_sees_through_case_width_and_padding() {
        for (banned, name) in [
            ("troll_x", " Troll_X "),
            ("@troll\u{200b}", "ｔｒｏｌｌ"),
            ("straße", "STRASSE"),
            ("Zoë", "zoe\u{308}"),
        ] {
            assert!(Names::default().bans(banned, name), "{name}");
            assert_eq!(hash(banned), hash(name));
            assert!(!rules(Case::Exact, "").bans(banned, name));
        }
        assert!(
            !Names::default().bans("a_b", "a-b") && !rules(Case::Unknown, " _").bans("a_b", "a-b")
        );
        assert!(rules(Case::Exact, "-_").bans("a_b", "a-b"));
    }

    #[test]
    fn a_grant_ignores_only_what_the_site_does() {
        assert!(!Names::default().grants("root", "Root"));
        assert!(rules(Case::Caseless, "").grants("zoë", "ZOË"));
        let wiki = rules(Case::FirstLetter, " _");
        assert!(wiki.grants("Mary Ann", "mary_Ann") && wiki.grants("Émile", "émile"));
        assert!(!wiki.grants("Mary Ann", "Mary ann") && !wiki.grants("Ian", "ıan"));
        for look_alike in ["ｋim", "kim ", "kim_", "@kim", "\u{212a}im"] {
            assert!(
                !rules(Case::Caseless, " _").grants("kim", look_alike)
                    && !wiki.grants("kim", look_alike)
            );
        }
    }

    #[test]
    fn bans_made_before_first_letter_still_hold() {
        let wiki = rules(Case::FirstLetter, " _");
        assert_eq!(wiki.journal("mary Ann"), "Mary_Ann");
        assert!(
            wiki.is_journal("Mary_Ann", "mary Ann") && !wiki.is_journal("Mary_Ann", "MARY ANN")
        );
        for name in ["Mary Ann", "2Pac Fan", "東京 Taro"] {
            assert!(wiki.is_journal(&Names::default().journal(name), name), "{name}");
        }
    }

    #[test]
    fn spellings_are_bounded() {
        let names = rules(Case::Unknown, "-_");
        assert_eq!(names.spellings("a_é-c"), ["a-é-c", "a-é_c", "a_é-c", "a_é_c"]);
        assert_eq!(names.spellings(&"a_b-".repeat(50)).len(), 3);
    }

    #[test]
    fn an_alphabet_has_ranges_and_ignores_case() {
        let spells = |alphabet: &str, name| {
            alphabet.parse::<Alphabet>().unwrap().spells(name, Alike::default())
        };
        assert!(spells("a-z0-9_", "Ann_2") && !spells("a-z0-9_", "ann-b"));
        assert!(spells("a-z.-_", "a-b") && !spells("a-z.-_", "a:b") && spells("а-я", "Аня"));
        assert!(["", "z-a", "[a-z]", "\\w"].iter().all(|text| text.parse::<Alphabet>().is_err()));
    }
}
