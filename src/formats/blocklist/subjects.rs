//! Whom an entry bans, or lets in.

use std::net::Ipv4Addr;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::Context;
use super::items::{Token, Tokens, is_quote, without_bullet};
use super::keys::Subjects;
use super::report::Report;
use super::words::{self, NOTE, is_against_ban};
use crate::core::address::{AddressError, AddressRange, resembles_address};
use crate::core::ban::Subject;
use crate::core::label::Label;
use crate::core::name::{is_blank, trim_blank};
use crate::formats::problem::Quoted;

/// In bytes. No address or range is longer, however it is spelled.
const LONGEST_ADDRESS: usize = 200;

/// One item of a list.
pub struct Entry<'e, 'p> {
    pub line: u32,
    pub context: &'e Context<'e>,
    pub report: &'e mut Report<'p>,
    pub take: &'e mut dyn FnMut(Subject),
}

/// Why text without quotes can be neither a name nor an address.
pub fn objection(text: &str) -> Option<&'static str> {
    let first = text.split(is_blank).next().unwrap_or_default();
    if are_addresses(text) || is_link(text) {
        None
    } else if is_meant_as_address(first) {
        // Any other words after an address are a note.
        is_against_ban(text).then_some("it may mean to let that address in")
    } else if text.contains("://") {
        Some("it has other words beside a link")
    } else if text.split(is_blank).any(is_meant_as_address) {
        Some("it has words in front of an address")
    } else if words::is_sentence(text) || words::is_among(text, NOTE) {
        Some("it reads like a sentence or a note")
    } else if text.contains(' ') && is_against_ban(text) {
        Some("it may mean to let somebody in")
    } else {
        let is_junk = text.contains(|c: char| "=<>{|".contains(c) || c.is_control())
            || text.contains(": ")
            || text.ends_with([':', '?', '!'])
            || !text.contains(|c: char| c.is_alphanumeric() || !c.is_ascii());
        is_junk.then_some("it does not look like a name or an address")
    }
}

impl Entry<'_, '_> {
    /// An exception is taken as written, or not at all.
    pub fn exception(&mut self, text: &str, subjects: Subjects) {
        if subjects == Subjects::Addresses {
            for text in text.split_terminator([',', ';']).map(trim_blank) {
                self.range(text, AddressRange::entered(text));
            }
        } else if self.name(text)
            && (is_link(text) || resembles_address(text) || text.contains([',', ';', '~']))
        {
            let message = format_args!(
                "{} was read as one user name, and probably lets nobody in",
                Quoted(text)
            );
            let hint = "write each name by itself, like allow_users = [\"one\", \"two\"]";
            self.report.problems.warn(self.line, message, hint);
        }
    }

    /// Text in quotes. As a name it is banned as written, besides what it evidently stands for.
    /// An entry of `users` is doubted more readily than a `user`, which is the way to insist on a name.
    pub fn quoted(&mut self, text: &str, subjects: Subjects, is_in_users: bool) {
        if subjects == Subjects::Addresses
            || subjects == Subjects::Either && is_meant_as_address(text)
        {
            if let range @ Ok(_) = AddressRange::entered(text) {
                return self.range(text, range);
            }
            let parts = text.split_terminator([',', ';']).map(trim_blank);
            return parts.for_each(|part| self.addresses(part));
        }
        if self.link(text) || self.several(text) {
            return Subject::user(text).into_iter().for_each(&mut *self.take);
        }
        if !self.name(text) {
            return;
        }
        let inner = text.trim_matches(is_quote);
        if let Ok(range) = AddressRange::entered(text) {
            let message =
                format_args!("{} stands among names, and was read as an address too", Quoted(text));
            self.report.slip(
                self.line,
                message,
                "an address belongs in `ips`, or in `ip` under a [[ban]]",
            );
            self.range(text, Ok(range));
        } else if resembles_address(text) {
            self.doubt(text, "but looks like a mistyped address", AddressError::HINT);
        } else if text.starts_with(is_quote) && text.ends_with(is_quote) && self.name(inner) {
            self.report.read_as(self.line, text, inner);
        } else if is_link(text) {
            self.doubt(text, "but looks like a link", "write only the name");
        } else if text.contains([',', ';'])
            || is_in_users && text.contains(' ') && text.starts_with(char::is_lowercase)
            || is_in_users && words::has_several_logins(text)
        {
            let hint = "if these are several people, give each its own quotes: [\"one\", \
                        \"two\"]; if it is one, write user = \"name\" under a [[ban]]";
            self.doubt(text, "but may be several", hint);
        } else if is_in_users && has_note_or_punctuation(text) {
            let hint = "write only the name that they log in with, and put a # before a note; if \
                        this is it, write user = \"name\" under a [[ban]]";
            self.doubt(text, "with every sign in it", hint);
        } else {
            self.review_name(text);
        }
    }

    /// Text without quotes, to which there is no [`objection`].
    pub fn bare(&mut self, text: &str, subjects: Subjects) {
        let first = text.split(is_blank).next().unwrap_or_default();
        if subjects == Subjects::Addresses || is_meant_as_address(first) || are_addresses(text) {
            return self.addresses(text);
        }
        if self.link(text) {
            return;
        }
        if is_link(text) {
            let message = format_args!(
                "{} bans nobody: it is not a link to one person's page on this site",
                Quoted(text)
            );
            return self.report.unread(self.line, message, "write only the name");
        }
        if !self.name(text) {
            return;
        }
        let is_accent = |c| is_combining_mark(c) && !matches!(c, '\u{fe00}'..='\u{fe0f}');
        let is_usual = |c: char| c.is_alphanumeric() || "_-.'’ ".contains(c) || is_accent(c);
        let is_numbered =
            text.split_once('.').is_some_and(|(number, _)| number.parse::<u32>().is_ok());
        let name = text.trim_start_matches('@');
        if let Some(name) = text.strip_suffix('.').filter(|name| !name.ends_with('.')) {
            self.name(name);
            self.report.read_as(self.line, text, name);
        } else if words::may_be_several(text)
            || text.contains(' ') && !self.context.has_spaces_in_names
        {
            let hint = "put a comma between two people, and a # before a note; if it is one name, \
                        put it in quotes";
            self.doubt(text, "spaces and all", hint);
            self.review_name(text);
        } else if !name.chars().all(is_usual)
            || name.starts_with(['-', '.'])
            || name.ends_with('\'')
            || is_domain(name)
            || is_numbered
            || name.replace(['-', '_'], ".").parse::<Ipv4Addr>().is_ok()
        {
            let hint = "write only the name that they log in with; if this is it, put it in quotes";
            self.doubt(text, "with every sign in it", hint);
        } else {
            self.review_name(text);
        }
    }

    fn review_name(&mut self, text: &str) {
        if text.contains('’') {
            // A phone curls the apostrophe in `O'Brien`.
            self.name(&text.replace('’', "'"));
        }
        if text.contains("  ") {
            let name = text.split_whitespace().collect::<Vec<_>>().join(" ");
            self.name(&name);
            self.report.read_as(self.line, text, &name);
        }
        if text.contains('*') {
            self.doubt(text, "since a * stands only for itself", "write each name in full");
        } else if text.ends_with('.') && !text.contains(' ') {
            self.doubt(text, "full stop and all", "write only the name that they log in with");
        } else if text.contains(|c: char| c == '\u{fffd}' || is_blank(c) && !c.is_whitespace()) {
            self.doubt(text, "with a damaged or invisible character in it", "type the name again");
        }
    }

    fn doubt(&mut self, text: &str, how: &str, hint: &str) {
        // A label gets a warning of its own.
        if Label::resembles(text) {
            return;
        }
        let message = format_args!(
            "{} was read as one user name, {how}, and stops only someone with exactly that name",
            Quoted(text)
        );
        self.report.problems.warn(self.line, message, hint);
    }

    fn name(&mut self, text: &str) -> bool {
        let taken = Subject::user(text).map(&mut *self.take);
        if let Err(error) = taken {
            let message = format_args!("{} is skipped: {error}", Quoted(text));
            self.report.problems.error(self.line, message, "write one user name");
        }
        taken.is_ok()
    }

    /// Bans the user to whose page `text` leads, if there is exactly one.
    fn link(&mut self, text: &str) -> bool {
        if !text.contains(['/', '.', '~', '?', ':']) || text.len() > 4096 {
            return false;
        }
        if text.contains(is_blank) && text.contains('/') {
            return false;
        }
        let link = text.strip_suffix('.').unwrap_or(text);
        let names = match link.strip_prefix('~') {
            // MediaWiki's temporary accounts have names like `~2026-12345-67`.
            Some(rest)
                if rest.find(|c: char| !c.is_ascii_digit()) == Some(4)
                    && rest[4..].starts_with('-') =>
            {
                Vec::new()
            }
            Some(rest) => vec![rest.split('/').next().unwrap_or_default().to_owned()],
            None => (self.context.names_in_link)(link),
        };
        // One host stands for both `ann-b` and `ann_b`.
        let is_one =
            names.windows(2).all(|pair| pair[0].replace('-', "_") == pair[1].replace('-', "_"));
        let users: Vec<_> =
            names.iter().filter(|_| is_one).flat_map(|name| Subject::user(name)).collect();
        if let Some(user) = users.first() {
            // A link may have been pasted as evidence, so this is never left out among other slips.
            let message =
                format_args!("{} was read as {}", Quoted(text), Quoted(&user.to_string()));
            let hint = "if that is whom you meant, write only the name; if not, put a # before it";
            self.report.problems.warn(self.line, message, hint);
        }
        users.into_iter().map(&mut *self.take).count() > 0
    }

    /// Bans each name of `"troll, pest"`. With capitals it may be one, like `Smith, John`.
    fn several(&mut self, text: &str) -> bool {
        let parts = || {
            let parts = text
                .split([',', ';'])
                .map(|part| part.trim_matches(|c| is_blank(c) || is_quote(c)));
            parts.filter(|part| !part.is_empty())
        };
        let is_one_word =
            |part: &str| !part.contains(is_blank) && !part.starts_with(char::is_uppercase);
        if !text.contains([',', ';']) || !parts().all(is_one_word) || parts().next().is_none() {
            return false;
        }
        let meant: Vec<_> = parts().take(20).map(|part| format!("{part:?}")).collect();
        self.report.read_as(self.line, &format!("\"{text}\""), &meant.join(", "));
        parts().for_each(|part| self.quoted(part, Subjects::Either, false));
        true
    }

    /// One address or range, several with spaces between them, or one with a note after it.
    fn addresses(&mut self, text: &str) {
        let exact = AddressRange::entered(text);
        if exact.is_ok() {
            return self.range(text, exact);
        }
        let words = || text.split(is_blank).filter(|word| !word.is_empty());
        if let Some(range) = respelled(text) {
            self.report.read_as(self.line, text, &range.to_string());
            self.range(text, Ok(range));
        } else if are_addresses(text) {
            words().for_each(|word| self.range(word, AddressRange::entered(word)));
        } else if let Some(range) = before_note(text) {
            let message = format_args!("of {}, only {range} was read", Quoted(text));
            self.report.problems.warn(
                self.line,
                message,
                "put a # before a note, and a comma between entries",
            );
            self.range(text, Ok(range));
        } else {
            self.range(text, exact);
        }
    }

    fn range(&mut self, text: &str, range: Result<AddressRange, AddressError>) {
        let (line, written, problems) = (self.line, Quoted(text), &mut *self.report.problems);
        match range {
            Ok(range) => {
                if range.is_wide() {
                    let hint = "that is a whole provider or more: make sure that you mean it";
                    let message = format_args!("{written} covers {} addresses", range.size());
                    problems.warn(line, message, hint);
                } else if range.is_around_nat64() {
                    let hint = "ban the IPv4 address of a visitor who comes through NAT64";
                    problems.warn(line, format_args!("{written} blocks nobody"), hint);
                }
                (self.take)(Subject::Addresses(range));
            }
            Err(error) => {
                let hint = match error == AddressError::NotAnAddress && !resembles_address(text) {
                    true => "a user name belongs in `users`, or in `user` under a [[ban]]",
                    false => AddressError::HINT,
                };
                problems.error(line, format_args!("{written} is skipped: {error}"), hint);
            }
        }
    }
}

/// Whether the text is one range in any spelling, or several with spaces between them.
pub fn are_addresses(text: &str) -> bool {
    let is_one =
        |word: &str| word.is_empty() || AddressRange::entered(word).is_ok() && !is_netmask(word);
    is_one(text) || text.split(is_blank).all(is_one) || respelled(text).is_some()
}

fn is_netmask(word: &str) -> bool {
    word.starts_with("255.") || word.starts_with("0.0.") && word.ends_with("255")
}

fn is_meant_as_address(word: &str) -> bool {
    let is_numbers = word.contains('.') && word.bytes().all(|b| b.is_ascii_digit() || b == b'.');
    is_numbers || word.len() < LONGEST_ADDRESS && resembles_address(word) && !word.contains("://")
}

fn is_link(text: &str) -> bool {
    !text.contains(is_blank)
        && (text.contains('/') && !resembles_address(text)
            || text.contains("://")
            || text.starts_with("www."))
}

/// Such as `Troll - rude`, `<troll>` or `troll.`
fn has_note_or_punctuation(name: &str) -> bool {
    // `Troll (WMF)` and `troll#1234` are names.
    let mut after_marks = name.split(['(', ':', '#']).skip(1);
    name.starts_with(['<', '(', '['])
        || name.ends_with(['.', '!', '?'])
        || without_bullet(name) != name
        || after_marks.any(|rest| rest.starts_with(|c: char| c.is_lowercase() || c == ' '))
        || name.contains(is_blank) && Tokens::new(name).any(|token| matches!(token, Token::Note(_)))
}

fn is_domain(name: &str) -> bool {
    [".com", ".net", ".org", ".example"].iter().any(|end| name.ends_with(end))
        || name.matches('.').count() > 1
}

/// A range with a final full stop, spaces around its dots, wide digits, `to` for its dash, an `x`
/// for any number, or a netmask after a space.
fn respelled(text: &str) -> Option<AddressRange> {
    if text.len() > LONGEST_ADDRESS || !text.starts_with(char::is_numeric) {
        return None;
    }
    let mut text = text.nfkc().collect::<String>();
    let spellings = [
        ("。", "."),
        (". ", "."),
        (" .", "."),
        (" to ", "-"),
        ("—", "-"),
        (" 255.", "/255."),
        (".x", ".*"),
        (".X", ".*"),
    ];
    for (written, meant) in spellings {
        text = text.replace(written, meant);
    }
    AddressRange::entered(text.strip_suffix('.').unwrap_or(&text)).ok()
}

/// The range with which the text begins, if what follows cannot be more of it.
fn before_note(text: &str) -> Option<AddressRange> {
    let words: Vec<_> = text.split(is_blank).filter(|word| !word.is_empty()).take(4).collect();
    let is_range = words.get(2).is_some_and(|last| resembles_address(last))
        && ["-", "–", "to"].contains(&words[1]);
    let (range, note) = words.split_at_checked(if is_range { 3 } else { 1 })?;
    let is_note =
        note.first().is_some_and(|word| word.starts_with(|c: char| c.is_alphabetic() || c == '('));
    let is_about_extent = note.iter().any(|word| is_netmask(word) || word.starts_with('/'));
    let range = range.join(" ");
    (is_note && !is_about_extent && !is_against_ban(text))
        .then(|| AddressRange::entered(&range).ok().or_else(|| respelled(&range)))?
}
