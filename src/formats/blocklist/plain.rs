//! Lines with no key: the names and addresses of a plain list, or stray words in TOML.

use super::columns::Columns;
use super::items::{is_quote, without_bullet};
use super::keys::{Key, Subjects};
use super::line::Line;
use super::lists::OpenList;
use super::reader::{Reader, Section};
use super::statements::{Kind, Statement, Statements};
use super::subjects::are_addresses;
use super::target::Target;
use super::words::announces_friends;
use crate::core::address::AddressRange;
use crate::core::ban::{Ban, Subject};
use crate::core::name::is_blank;
use crate::formats::problem::Quoted;

/// The statements from which a file's style is judged.
const SAMPLE: usize = 1000;

const PLAIN: Target = Target::Bans { subjects: Subjects::Either, has_terms: false };

/// How many lines of each kind a file has.
#[derive(Clone, Copy, Default)]
pub struct Style {
    /// Keys that name somebody.
    keyed: usize,
    bare: usize,
    quoted: usize,
    sentences: usize,
    first_sentence: Option<u32>,
    /// The last line of a plain list that stands above all keys, or 0.
    end_of_list: u32,
}

impl Style {
    pub fn of(text: &str) -> Self {
        let (mut style, mut has_columns) = (Self::default(), false);
        for statement in Statements::new(text).take(SAMPLE) {
            let names_somebody = |key: Key, value: &str| {
                (matches!(key, Key::Bans(_)) || key.may_hold_exceptions())
                    && !matches!(value, "[]" | "[ ]" | "\"\"" | "''")
            };
            let count = match &statement.kind {
                Kind::Pair(key, value) if names_somebody(key.meaning, value.text) => {
                    &mut style.keyed
                }
                // `ban them all now` has a key only by chance.
                Kind::Loose { is_exact: false, value, .. } if Line::new(value).fault.is_some() => {
                    &mut style.sentences
                }
                Kind::Loose { key, value, .. } if names_somebody(key.meaning, value) => {
                    &mut style.keyed
                }
                Kind::Bare => {
                    has_columns |= Columns::of(statement.text, style.bare == 0).is_some();
                    match Line::new(without_bullet(statement.text)) {
                        _ if has_columns || are_addresses(statement.text) => &mut style.bare,
                        _ if !statement.text.contains(char::is_alphanumeric) => continue,
                        line if line.fault.is_some() => &mut style.sentences,
                        line if line.quoted > 0 => &mut style.quoted,
                        _ => &mut style.bare,
                    }
                }
                _ => continue,
            };
            *count += 1;
            if style.bare > 1 && !style.has_keys() {
                style.end_of_list = statement.line;
            }
            style.first_sentence =
                style.first_sentence.or((style.sentences > 0).then_some(statement.line));
        }
        style
    }

    /// The line of the first sentence, if the file is no list at all.
    pub fn refusal(self) -> Option<u32> {
        self.first_sentence.filter(|_| self.is_prose() && self.sentences > 1 && !self.has_keys())
    }

    fn is_prose(self) -> bool {
        self.sentences > self.keyed + self.bare + self.quoted
    }

    pub fn has_keys(self) -> bool {
        self.keyed > 0
    }

    /// Whether a word on a line of its own is a name, and no stray word.
    fn is_plain(self, line: u32, is_named_so: bool) -> bool {
        let is_mostly_plain = self.keyed == 0 || self.bare > 2 * self.keyed;
        !self.is_prose() && (is_named_so || is_mostly_plain || line <= self.end_of_list)
    }
}

impl<'a> Reader<'a, '_> {
    pub(super) fn bare_line(&mut self, statement: &Statement<'a>) {
        let Statement { line, text, .. } = *statement;
        let (written, has_keys) = (Quoted(text), self.style().has_keys());
        // A spreadsheet's empty row, or a rule under a title.
        if text.chars().all(|c| ",;-".contains(c) || is_blank(c)) {
        } else if let Some(above) = self.reason_above {
            let message = format_args!(
                "{written} bans nobody, since it may be more of the reason in line {above}"
            );
            self.report.unread(
                line,
                message,
                "keep a reason on one line, and leave an empty line after it",
            );
        } else if let Some(list) = self.open.take_if(|list| list.takes(statement, has_keys)) {
            self.continue_list(list, statement);
        } else if let Section::Skipped { line: above, holds_exceptions: true } = self.section {
            self.skip_below(statement, above);
        } else {
            self.plain_line(statement, text, false);
        }
    }

    /// `is_listed` says that a title has announced names.
    pub(super) fn plain_line(&mut self, statement: &Statement<'a>, text: &str, is_listed: bool) {
        let (line, written) = (statement.line, Quoted(text));
        if let Some(columns) = self.columns {
            if !columns.bans_somebody(text) {
                let message = format_args!(
                    "{written} bans nobody, since it does not fit the columns above it"
                );
                return self.report.unread(
                    line,
                    message,
                    "write only the name or the address, in its column",
                );
            }
            columns.subjects(text).for_each(|cell| self.plain_entries(statement, cell, true));
        } else if let Some(columns) = Columns::of(text, !self.has_understood_line) {
            self.columns = Some(columns);
            let message = format_args!(
                "{written} was read as the names of columns: only names and addresses are taken \
                 from the rows below it"
            );
            self.report.problems.warn(
                line,
                message,
                "a ban with an end or a reason needs a [[ban]] of its own",
            );
        } else {
            self.plain_entries(statement, text, is_listed);
        }
    }

    fn plain_entries(&mut self, statement: &Statement<'a>, text: &str, is_listed: bool) {
        let (number, written, style) = (statement.line, Quoted(text), self.style());
        let is_plain = is_listed || style.is_plain(number, self.context.is_plain);
        self.has_understood_line = true;
        if is_plain
            && !statement.comment.is_empty()
            && announces_friends(&statement.comment.replace(',', ""))
        {
            let message = format_args!(
                "{} is only a note, so {written} and those below it are banned too",
                Quoted(statement.comment)
            );
            let hint = "take out those who should not be banned, or else remove that note";
            self.report.problems.warn(number, message, hint);
        }
        // Nearly every line of a long list is one address.
        if let Some(range @ AddressRange::V4(..)) =
            text.parse().ok().filter(|range: &AddressRange| is_plain && !range.is_wide())
        {
            return self.list.ban(&Ban::of(Subject::Addresses(range), number));
        }
        let items = without_bullet(text);
        let line = Line::new(items);
        let fault = line.fault.or_else(|| match line {
            Line { items: 0, .. } => Some("it holds no name or address"),
            // It may be what is left of a list of exceptions.
            Line { quoted: 1.., .. }
                if style.has_keys()
                    && !is_listed
                    && (line.is_continued || line.closes || !is_plain) =>
            {
                Some("it stands outside any list")
            }
            _ if !is_plain && line.addresses < line.items => Some("it stands outside any list"),
            _ => None,
        });
        if let Some(fault) = fault {
            let hint = match is_plain || !style.has_keys() {
                true => {
                    "write one name or address to a line, and put a # before a note; a name of \
                     several words goes in quotes"
                }
                false => {
                    "a name goes inside the brackets of users = [\"troll\", \"pest\"], and a note \
                     goes after a #"
                }
            };
            self.report.unread(number, format_args!("{written} bans nobody, since {fault}"), hint);
            self.report.has_unread_exceptions |= style.has_keys()
                && text.contains(|c| is_quote(c) || c == '[')
                || text.contains("allow")
                || statement.is_unfinished;
            if text.contains('[') && !line.closes && style.has_keys() && self.open.is_none() {
                self.open = Some(OpenList::of_unknown_kind(statement));
            }
            return;
        }
        self.take_entries(statement, &line, PLAIN, true);
        if line.has_lone_quote {
            self.report_lone_quote(statement, &line, &line.rewritten(false));
        } else if line.opens != line.closes {
            let message = format!(
                "{written} has a stray bracket, and was read as {}",
                Quoted(&line.rewritten(false))
            );
            self.report.unread(number, message, "if that is what you meant, write it that way");
        } else if !is_plain {
            self.report.slip(
                number,
                format_args!("{written} stands outside any list, and was read as a ban"),
                "put it in ips = [\"…\"]",
            );
        } else if line.is_irregular || line.opens || items.len() < text.len() {
            let note = if line.has_note { ", and the rest as a note that bans nobody" } else { "" };
            let message = format!("{written} was read as {}{note}", Quoted(&line.rewritten(false)));
            let hint = "write only names and addresses, with commas between them, and put a # \
                        before a note";
            self.report.slip(number, message, hint);
        }
    }
}
