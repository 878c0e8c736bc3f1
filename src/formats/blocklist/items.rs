//! Splits a line that is not TOML into items, brackets, separators and notes.

use std::borrow::Cow;

use super::syntax;
use crate::core::address::resembles_address;
use crate::core::name::{is_blank, trim_blank};

const BULLETS: [&str; 13] =
    ["- ", "* ", "+ ", "– ", "-\t", "*\t", "•", "·", "◦", "▪", "●", "\u{f0b7}", "o\t"];

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Open,
    Close,
    Separator(char),
    Quoted(Cow<'a, str>),
    Bare(&'a str),
    /// A quote with no partner.
    LoneQuote,
    /// Anything that is not a `#` comment, but is set off as no part of the list.
    Note(&'a str),
}

pub fn is_double_quote(c: char) -> bool {
    matches!(c, '"' | '“' | '”' | '„' | '‟' | '«' | '»' | '「' | '」')
}

pub fn is_quote(c: char) -> bool {
    is_double_quote(c) || is_single_quote(c)
}

fn is_single_quote(c: char) -> bool {
    matches!(c, '\'' | '‘' | '’' | '‚' | '`' | '´')
}

fn is_separator(c: char) -> bool {
    matches!(c, ',' | ';' | '，' | '、' | '،' | '；' | '}' | '\u{2028}')
}

/// The line without a leading `-`, `•` or `1.`
pub fn without_bullet(line: &str) -> &str {
    let after_number = line.trim_start_matches(|c: char| c.is_ascii_digit());
    let numbered =
        [". ", ") ", ".\t", ")\t", "\t"].iter().find_map(|mark| after_number.strip_prefix(mark));
    // In `203. 0. 113. 7` it is not the number of an item, and before a tab a long one is a user's id.
    let digits = 1..=if after_number.starts_with('\t') { 2 } else { 5 };
    let numbered = numbered
        .filter(|rest| digits.contains(&(line.len() - after_number.len())) && !rest.contains(". "));
    let bulleted = BULLETS.iter().find_map(|bullet| line.strip_prefix(bullet));
    numbered.or(bulleted).map_or(line, trim_blank)
}

#[derive(Clone)]
pub struct Tokens<'a> {
    rest: &'a str,
    /// The line's quotes of each kind come in pairs, as far as is known.
    has_paired_doubles: bool,
    has_paired_singles: bool,
    /// The item that has just been read, or the bracket that closed a list.
    previous: Option<&'a str>,
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        let is_note = self.previous.is_some_and(|previous| starts_note(previous, self.rest));
        self.rest = self.rest.trim_start_matches(is_blank);
        let first = self.rest.chars().next().filter(|&first| first != '#')?;
        let (token, length) = match first {
            _ if is_note => {
                let note = note(self.rest);
                (Token::Note(note), note.len().max(first.len_utf8()))
            }
            '[' => (Token::Open, 1),
            ']' => (Token::Close, 1),
            _ if is_separator(first) => (Token::Separator(first), first.len_utf8()),
            _ if is_quote(first) => {
                self.quoted(first).unwrap_or((Token::LoneQuote, first.len_utf8()))
            }
            _ => {
                // In `"troll'`, the second quote is no part of the name.
                let bare = bare(self.rest);
                let bare = if self.has_paired_doubles {
                    bare
                } else {
                    bare.trim_end_matches(is_single_quote)
                };
                (Token::Bare(bare), bare.len())
            }
        };
        let is_item = matches!(token, Token::Quoted(_) | Token::Bare(_) | Token::Close);
        (self.previous, self.rest) = (is_item.then(|| &self.rest[..length]), &self.rest[length..]);
        Some(token)
    }
}

impl<'a> Tokens<'a> {
    pub fn new(line: &'a str) -> Self {
        let mut is_open = false;
        for (_, c) in unescaped_chars(line) {
            is_open ^= is_double_quote(c);
            if c == '#' && !is_open {
                break;
            }
        }
        Self { rest: line, has_paired_doubles: !is_open, has_paired_singles: true, previous: None }
    }

    fn quoted(&mut self, opening: char) -> Option<(Token<'a>, usize)> {
        let inner = &self.rest[opening.len_utf8()..];
        let (end, closing) = if is_double_quote(opening) {
            let closing = || unescaped_chars(inner).find(|(_, c)| is_double_quote(*c));
            let closing = self.has_paired_doubles.then(closing).flatten();
            self.has_paired_doubles = closing.is_some();
            closing?
        } else {
            // The one in `O'Brien` closes nothing.
            let closes = |&(at, c): &(usize, char)| {
                is_single_quote(c) && !inner[at + c.len_utf8()..].starts_with(char::is_alphanumeric)
            };
            let closing =
                self.has_paired_singles.then(|| inner.char_indices().find(closes)).flatten();
            self.has_paired_singles = closing.is_some();
            closing?
        };
        let length = opening.len_utf8() + end + closing.len_utf8();
        let is_escaped = (opening, closing) == ('"', '"') && inner[..end].contains('\\');
        let text = is_escaped.then(|| syntax::unescaped(&self.rest[..length])).flatten();
        Some((Token::Quoted(text.unwrap_or(inner[..end].into())), length))
    }
}

/// The characters that no backslash escapes, with their offsets.
fn unescaped_chars(text: &str) -> impl Iterator<Item = (usize, char)> {
    let mut escapes = false;
    text.char_indices().filter(move |&(_, c)| {
        let is_escaped = escapes;
        escapes = c == '\\' && !is_escaped;
        !is_escaped
    })
}

/// The item with which `text` begins, which has no quotes.
fn bare(text: &str) -> &str {
    let (mut word, mut has_bracket, mut is_link, mut has_query) = (0..0, false, false, false);
    for (at, c) in text.char_indices() {
        let (rest, is_attached) = (&text[at..], word.end == at);
        let is_end = match c {
            _ if at == 0 => false,
            // Some sites have names like `troll#1234`.
            '#' => !is_attached || !is_link && !rest[1..].starts_with(|c: char| c.is_ascii_digit()),
            ']' => !has_bracket,
            // A link's query may hold commas.
            ',' | ';'
                if has_query && is_attached && rest[1..].starts_with(char::is_alphanumeric) =>
            {
                false
            }
            _ if is_separator(c) || is_double_quote(c) => true,
            _ => (c == ':' || is_blank(c)) && is_attached && starts_note(&text[word.clone()], rest),
        };
        if is_end {
            break;
        }
        if !is_blank(c) {
            word = if is_attached { word.start } else { at }..at + c.len_utf8();
        }
        (has_bracket, is_link) = (has_bracket || c == '[', is_link || c == '/');
        has_query |= is_link && c == '?';
    }
    &text[..word.end]
}

/// Whether `rest`, which follows `word`, sets a note off from it, as in `troll - rude`.
fn starts_note(word: &str, rest: &str) -> bool {
    let after_gap = rest.trim_start_matches(is_blank);
    let gap = &rest[..rest.len() - after_gap.len()];
    let is_address = || word.len() < 100 && resembles_address(word);
    let after = |marks: &[&str]| marks.iter().find_map(|mark| after_gap.strip_prefix(mark));
    if gap.is_empty() {
        return rest.starts_with(": ") && is_address();
    }
    let tabbed = Some(after_gap).filter(|_| gap.contains('\t'));
    let tabbed = tabbed.filter(|next| next.starts_with(char::is_alphanumeric));
    if let Some(next) = after(&["- ", "– ", "— ", "-- ", "; "]).or(tabbed) {
        // Between two addresses, a dash makes a range and the others make a list.
        let next = next[..next.floor_char_boundary(100)].split([' ', '\t', ',', ']']).next();
        let is_address_too = |next: &str| resembles_address(next) || next.parse::<u8>().is_ok();
        return !(is_address() && next.is_some_and(is_address_too));
    }
    // `Troll (WMF)` is a name.
    after(&["("]).is_some_and(|note| !note.starts_with(char::is_uppercase) || is_address())
        || after(&["until "]).is_some_and(|date| date.starts_with(|c: char| c.is_ascii_digit()))
        || after_gap.starts_with("//")
}

/// A note in parentheses ends with them. Any other leaves only the line's last comma or bracket.
fn note(text: &str) -> &str {
    if text.starts_with('(')
        && let Some(end) = text.find(')')
    {
        return &text[..=end];
    }
    let note = text.split('#').next().unwrap_or_default();
    note.trim_end_matches(|c| c == ',' || c == ']' || is_blank(c))
}
