//! Splits a blocklist into headings, pairs and other lines.
//!
//! What is TOML is read as TOML, over as many lines as it takes. Anything else is one line, so that a
//! missing quote or bracket cannot swallow the lines below it.

use std::borrow::Cow;

use super::items::{is_double_quote, is_quote};
use super::keys::{Key, Spelling, Subjects};
use super::syntax::{self, Value};
use super::words::{self, BAN};
use crate::core::address::AddressRange;
use crate::core::name::{is_blank, trim_blank};

/// Past so many statements, the rest of a line is read as having no key.
const MOST_ON_A_LINE: usize = 16;

pub struct Statement<'a> {
    pub line: u32,
    /// Its first line, as written.
    pub text: &'a str,
    /// A blank line or a comment stands above it.
    pub follows_gap: bool,
    /// The file ends here with no line break, as it would if it had been cut short.
    pub is_unfinished: bool,
    pub kind: Kind<'a>,
}

pub enum Kind<'a> {
    Heading {
        key: WrittenKey<'a>,
        is_toml: bool,
    },
    Pair(WrittenKey<'a>, Value<'a>),
    /// A key, and a value that is not TOML.
    Loose {
        key: WrittenKey<'a>,
        has_equals: bool,
        value: &'a str,
    },
    /// Such as `Banned users:` or `Allowed`.
    Title(Key),
    /// A line with no key.
    Bare,
}

pub struct WrittenKey<'a> {
    pub text: Cow<'a, str>,
    pub meaning: Key,
    pub spelling: Spelling,
    /// It was written like `ban.user`, and `text` is its second part.
    pub is_dotted: bool,
}

impl<'a> WrittenKey<'a> {
    fn new(text: Cow<'a, str>) -> Self {
        let is_ban = |table| Key::of(table).0 == Key::Bans(Subjects::Either);
        let member = text.split_once('.').filter(|(table, _)| is_ban(table));
        let member = member.map(|(_, key)| Cow::from(key.to_owned()));
        let (is_dotted, text) = (member.is_some(), member.unwrap_or(text));
        let (meaning, spelling) = Key::of(&text);
        Self { text, meaning, spelling, is_dotted }
    }

    /// `users` or `ips`, which need not belong to the `[[ban]]` above them.
    pub fn is_plural(&self) -> bool {
        matches!(&*self.text, "users" | "ips")
    }

    /// `user` or `ip`, or a typo for one.
    pub fn is_singular(&self) -> bool {
        matches!(self.meaning, Key::Bans(Subjects::Users | Subjects::Addresses))
            && self.spelling != Spelling::Words
            && !self.is_plural()
    }
}

impl<'a> Statement<'a> {
    /// A pair of an inline table.
    pub fn of(syntax::Pair { key, value }: syntax::Pair<'a>) -> Self {
        let kind = Kind::Pair(WrittenKey::new(key), value);
        Self { line: value.line, text: value.text, follows_gap: false, is_unfinished: false, kind }
    }

    /// The key of a pair.
    pub fn key(&self) -> Option<&WrittenKey<'a>> {
        match &self.kind {
            Kind::Pair(key, _) | Kind::Loose { key, .. } => Some(key),
            Kind::Heading { .. } | Kind::Title(_) | Kind::Bare => None,
        }
    }
}

#[derive(Clone)]
pub struct Statements<'a> {
    text: &'a str,
    /// Where the next line begins, and the number of the one before it.
    next_line: usize,
    line: u32,
    /// What is left of a line that holds several statements.
    rest: &'a str,
    on_this_line: usize,
    /// How far a failed attempt at TOML has looked. Looking there again could take quadratic time.
    looked_until: usize,
}

impl<'a> Iterator for Statements<'a> {
    type Item = Statement<'a>;

    fn next(&mut self) -> Option<Statement<'a>> {
        let (mut text, mut follows_gap, mut kind) = (std::mem::take(&mut self.rest), false, None);
        let mut line = self.line;
        self.on_this_line = if text.is_empty() { 0 } else { self.on_this_line + 1 };
        while text.is_empty() {
            let start = self.next_line;
            text = trim_blank(self.take_line(start)?);
            line = self.line;
            if text.is_empty() || text.starts_with('#') {
                (text, follows_gap) = ("", true);
            } else if text.contains('=') {
                kind = self.toml_pair(start);
            }
        }
        let kind = kind.unwrap_or_else(|| self.other(text));
        let text = &text[..text.len() - self.rest.len()];
        let is_unfinished =
            self.next_line == self.text.len() && self.rest.is_empty() && !self.text.ends_with('\n');
        Some(Statement { line, text, follows_gap, is_unfinished, kind })
    }
}

impl<'a> Statements<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, next_line: 0, line: 0, rest: "", on_this_line: 0, looked_until: 0 }
    }

    fn take_line(&mut self, start: usize) -> Option<&'a str> {
        let rest = Some(&self.text[start..]).filter(|rest| !rest.is_empty())?;
        let length = memchr::memchr(b'\n', rest.as_bytes()).map_or(rest.len(), |at| at + 1);
        (self.next_line, self.line) = (start + length, self.line.saturating_add(1));
        Some(&rest[..length])
    }

    fn toml_pair(&mut self, start: usize) -> Option<Kind<'a>> {
        let end = if self.next_line < self.looked_until { self.next_line } else { self.text.len() };
        match syntax::pair(&self.text[start..end], self.line) {
            Ok((pair, length)) => {
                while self.next_line < start + length {
                    self.take_line(self.next_line);
                }
                Some(Kind::Pair(WrittenKey::new(pair.key), pair.value))
            }
            Err(looked) => {
                self.looked_until = self.looked_until.max(start + looked);
                None
            }
        }
    }

    /// Leaves in `rest` whatever follows the statement on its line.
    fn other(&mut self, text: &'a str) -> Kind<'a> {
        let may_be_address = text.starts_with(|c: char| c.is_ascii_hexdigit() || c == '[');
        let is_address = may_be_address && text.len() < 100 && text.parse::<AddressRange>().is_ok();
        if is_address || self.on_this_line == MOST_ON_A_LINE {
            return Kind::Bare;
        }
        if let Some((heading, rest)) = heading(text) {
            self.rest = rest;
            return heading;
        }
        if let Some((key, has_equals, value)) = loose_pair(text) {
            if !has_equals && without_comment(value).is_empty() && !key.meaning.is_term() {
                return Kind::Title(key.meaning);
            }
            let is_free_text = !value.starts_with(is_quote)
                && matches!(key.meaning, Key::Reason | Key::Note | Key::Unknown);
            let end = next_key(value).filter(|_| !is_free_text).unwrap_or(value.len());
            self.rest = &value[end..];
            return Kind::Loose { key, has_equals, value: trim_blank(&value[..end]) };
        }
        match without_comment(text) {
            title if words::is_title(title) || title.ends_with(':') && !title.contains("::") => {
                Kind::Title(Key::of(title.trim_end_matches(':')).0)
            }
            _ => Kind::Bare,
        }
    }
}

fn without_comment(text: &str) -> &str {
    trim_blank(text.split('#').next().unwrap_or_default())
}

/// A heading, and what follows it on its line. The brace of `{ user = "troll" }` counts as one.
fn heading(text: &str) -> Option<(Kind<'_>, &str)> {
    if let Some(key) = text.starts_with('[').then(|| syntax::heading(text)).flatten() {
        let mut key = WrittenKey::new(key);
        // Another word may mean something else, but `[[b-an]]` and `[[ban2]]` do not.
        let is_word = key.text.len() > 2 && key.text.chars().all(|c| c.is_alphabetic() || c == '_');
        if key.meaning == Key::Unknown && text.starts_with("[[") && !is_word {
            (key.meaning, key.is_dotted) = (Key::Bans(Subjects::Either), false);
        }
        // `["troll"]` is a list of one.
        if key.meaning != Key::Unknown || !text.contains(is_quote) {
            return Some((Kind::Heading { key, is_toml: true }, ""));
        }
    }
    let loose = |key| Kind::Heading { key: WrittenKey::new(key), is_toml: false };
    let inner = text.trim_start_matches(|c| "[{(".contains(c) || is_blank(c));
    let (word, after) =
        inner.split_at(inner.find(|c: char| !c.is_alphabetic()).unwrap_or(inner.len()));
    let rest = after.trim_start_matches(|c| "]})".contains(c) || is_blank(c));
    let has_brackets = inner.len() < text.len() || after.starts_with(']');
    let rest = if rest.starts_with('#') { "" } else { rest };
    if has_brackets && words::is_among(word, BAN) && (rest.is_empty() || after.starts_with(']')) {
        return Some((loose(word.into()), rest));
    }
    (text.starts_with('{') && loose_pair(inner).is_some()).then(|| (loose("ban".into()), inner))
}

/// The key, whether an `=` follows it, and the value.
fn loose_pair(text: &str) -> Option<(WrittenKey<'_>, bool, &str)> {
    let is_padding = |c: char| is_quote(c) || is_blank(c);
    let is_of_key = |c: char| c.is_alphanumeric() || "_-.".contains(c) || is_padding(c);
    let (before, after) = text.split_at(text.find(|c| !is_of_key(c)).unwrap_or(text.len()));
    let written = || WrittenKey::new(before.trim_matches(|c| c == '-' || is_padding(c)).into());
    let value = after.trim_start_matches(['=', '＝', ':', '：', '+', '>']);
    let (sign, value) = (&after[..after.len() - value.len()], value.trim_start_matches(is_blank));
    if sign.contains(['=', '＝']) && before.contains(char::is_alphanumeric) {
        return Some((written(), sign == "=", value));
    }
    // In a plain list, `Dan: rude` is a name with a note, and no typo for `ban`.
    let is_evident = |key: &WrittenKey, value: &str| match key.meaning {
        Key::Unknown | Key::Note => false,
        _ => key.spelling != Spelling::Typo || value.starts_with(|c| c == '[' || is_quote(c)),
    };
    if matches!(sign, ":" | "：") && !value.starts_with("//") {
        return Some((written(), false, value)).filter(|(key, ..)| is_evident(key, value));
    }
    // `users ["troll"]`, `ban troll` and `Allow carol` lack a sign, but `Ban Ki Moon` is a name.
    let (word, value) = text.split_at(text.find(|c| c == '[' || is_blank(c))?);
    let (key, value) = (WrittenKey::new(word.into()), value.trim_start_matches(is_blank));
    let is_key = key.meaning.may_hold_exceptions() && !word.starts_with(is_quote)
        || (key.spelling == Spelling::Exact || words::is_among(word, BAN))
            && (word.starts_with(char::is_lowercase) || !value.starts_with(char::is_alphabetic));
    let is_name = without_comment(value).is_empty() || value.starts_with(['-', '(', ',']);
    (is_key && !is_name && !words::is_title(without_comment(text))).then_some((key, false, value))
}

/// Where another pair begins, as in `user = "troll", until = 2027-01-31`.
fn next_key(value: &str) -> Option<usize> {
    let (mut is_quoted, mut word) = (false, 0..0);
    let is_quote = if value.starts_with('\'') { is_quote } else { is_double_quote };
    for (at, c) in value.char_indices() {
        match c {
            '#' if !is_quoted => return None,
            '=' | ':' if !is_quoted && word.start > 0 => {
                let key = value[word.clone()].trim_matches(is_quote);
                if Key::exact(key).is_some() || key.starts_with("allow") {
                    return Some(word.start);
                }
                word = 0..0;
            }
            _ if c == ',' || is_blank(c) => {}
            _ => word = if word.end == at { word.start } else { at }..at + c.len_utf8(),
        }
        is_quoted ^= is_quote(c);
    }
    None
}
