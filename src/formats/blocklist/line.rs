//! Judges a line that is not TOML as a whole, before any of its items is taken.

use super::items::{Token, Tokens};
use super::subjects::{are_addresses, objection};
use super::words::is_against_ban;
use crate::core::address::AddressRange;

/// Items that a message repeats.
const MOST_SHOWN: usize = 12;

pub struct Line<'a> {
    tokens: Tokens<'a>,
    /// How many tokens come before the fault.
    sound: usize,
    /// Why the line cannot be read, or not all of it.
    pub fault: Option<&'static str>,
    pub items: usize,
    pub quoted: usize,
    pub addresses: usize,
    pub opens: bool,
    pub closes: bool,
    pub has_lone_quote: bool,
    pub has_note: bool,
    /// It has a note, or something other than one comma between two items.
    pub is_irregular: bool,
    /// It ends as if more were to follow.
    pub is_continued: bool,
}

impl<'a> Line<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut line = Self {
            tokens: Tokens::new(text),
            sound: 0,
            fault: has_commas_for_dots(text)
                .then_some("it looks like an address with a comma for a dot"),
            items: 0,
            quoted: 0,
            addresses: 0,
            opens: false,
            closes: false,
            has_lone_quote: false,
            has_note: false,
            is_irregular: false,
            is_continued: true,
        };
        let mut previous = None;
        for token in line.tokens.clone() {
            if line.fault.is_none() {
                line.fault = line.take(&token, previous.as_ref());
                line.sound += usize::from(line.fault.is_none());
            }
            line.is_continued = matches!(token, Token::Open | Token::Separator(_));
            previous = Some(token);
        }
        line.closes |= previous == Some(Token::Close);
        line
    }

    /// Returns a fault.
    fn take(&mut self, token: &Token, previous: Option<&Token>) -> Option<&'static str> {
        let follows_item =
            matches!(previous, Some(Token::Quoted(_) | Token::Bare(_) | Token::Note(_)));
        match token {
            Token::Open => {
                (self.is_irregular, self.opens, self.closes) =
                    (self.is_irregular || previous.is_some(), true, false)
            }
            Token::Close => self.closes = true,
            Token::Separator(';') if previous.is_none() => return Some("it may be a note"),
            Token::Separator(mark) => {
                self.is_irregular |= !matches!(mark, ',' | '，' | '、' | '،') || self.closes
            }
            Token::LoneQuote => self.has_lone_quote = true,
            Token::Note(note) if is_against_ban(note) => {
                return Some("its note may mean to let somebody in");
            }
            Token::Note(_) => (self.is_irregular, self.has_note) = (true, true),
            Token::Quoted(_) if matches!(previous, Some(Token::Bare(_))) => {
                return Some("it has words in front of the quotes");
            }
            Token::Quoted(_) => {
                self.is_irregular |= follows_item || self.closes;
                (self.items, self.quoted) = (self.items + 1, self.quoted + 1);
            }
            Token::Bare(_) if follows_item || self.closes => {
                return Some("it has words after a name or a list");
            }
            Token::Bare(text) if are_addresses(text) => {
                (self.items, self.addresses) = (self.items + 1, self.addresses + 1);
            }
            Token::Bare(text) => {
                self.items += 1;
                return objection(text);
            }
        }
        None
    }

    /// Whether each item stands in quotes, with commas between them.
    pub fn is_exact(&self) -> bool {
        self.fault.is_none()
            && self.quoted == self.items
            && !self.is_irregular
            && !self.has_lone_quote
    }

    /// Its items. Of a line with a fault, only those in quotes that come before it.
    pub fn entries(&self) -> impl Iterator<Item = Token<'a>> {
        let is_sound = self.fault.is_none();
        self.tokens.clone().take(self.sound).filter(move |token| {
            matches!(token, Token::Quoted(_)) || is_sound && matches!(token, Token::Bare(_))
        })
    }

    /// Its first items, as they should be written in TOML or in a plain list.
    pub fn rewritten(&self, in_toml: bool) -> String {
        let written = self.entries().take(MOST_SHOWN).map(|token| match token {
            Token::Bare(text) if !in_toml => text.to_owned(),
            Token::Bare(text) => format!("{text:?}"),
            Token::Quoted(text) => format!("{text:?}"),
            _ => String::new(),
        });
        let more = (self.items > MOST_SHOWN).then(|| "…".to_owned());
        written.chain(more).collect::<Vec<_>>().join(", ")
    }
}

/// `203,0,113,7` would otherwise be four names.
fn has_commas_for_dots(text: &str) -> bool {
    let words = text.split(|c: char| !c.is_ascii_digit() && c != '.' && c != ',');
    let mut words = words.map(|word| word.trim_matches(',')).filter(|word| word.len() < 16);
    words.any(|word| word.contains(',') && word.replace(',', ".").parse::<AddressRange>().is_ok())
}
