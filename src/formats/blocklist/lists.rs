//! A key's list that is not TOML, read one line at a time.

use super::items::{Token, is_quote, without_bullet};
use super::keys::Subjects;
use super::line::Line;
use super::reader::Reader;
use super::statements::Statement;
use super::target::Target;
use crate::formats::problem::Quoted;

const HOW_TO_ALLOW: &str = "write allow_users = [\"carol\"] or allow_ips = [\"198.51.100.85\"]";

/// A list that may go on in the next line.
pub struct OpenList<'a> {
    target: Target,
    line: u32,
    /// Its first line.
    text: &'a str,
    has_bracket: bool,
    /// Its `]` came after an entry, which may not have been the last.
    is_closed: bool,
    /// Its key stood alone, so it goes on until another does.
    is_below_key: bool,
    is_title: bool,
    /// Its first line was left open, so a line without quotes may belong to it.
    takes_words: bool,
    has_items: bool,
    has_quotes: bool,
    lacks_comma: bool,
    is_doubtful: bool,
}

impl<'a> OpenList<'a> {
    pub fn new(target: Target, statement: &Statement<'a>) -> Self {
        Self {
            target,
            line: statement.line,
            text: statement.text,
            has_bracket: false,
            is_closed: false,
            is_below_key: false,
            is_title: false,
            takes_words: false,
            has_items: false,
            has_quotes: false,
            lacks_comma: false,
            is_doubtful: false,
        }
    }

    pub fn below_title(target: Target, title: &Statement<'a>) -> Self {
        Self { is_below_key: true, is_title: true, takes_words: true, ..Self::new(target, title) }
    }

    /// What stands in quotes below an unreadable line that opens a bracket.
    pub fn of_unknown_kind(statement: &Statement<'a>) -> Self {
        Self { has_bracket: true, ..Self::new(Target::Nothing, statement) }
    }

    pub fn closed(target: Target, statement: &Statement<'a>) -> Self {
        Self { is_closed: true, has_items: true, ..Self::new(target, statement) }
    }

    pub fn has_bracket(&self) -> bool {
        self.has_bracket
    }

    /// After a line that may have begun another list, the rest of this one lets nobody in.
    pub fn doubt_exceptions(&mut self) {
        self.is_doubtful = true;
    }

    pub fn is_below_title(&self) -> bool {
        self.is_title
    }

    /// `has_keys` says that the file has other keys, so that a name in quotes is no plain list's.
    pub fn takes(&self, statement: &Statement, has_keys: bool) -> bool {
        let text = statement.text;
        let is_quoted = text.starts_with(|c| is_quote(c) || c == '[' || c == ']');
        match self.target {
            _ if self.is_closed => !statement.follows_gap && text.starts_with(is_quote),
            Target::Nothing => {
                is_quoted
                    && (has_keys || self.has_items && self.has_bracket || text.contains([',', ']']))
            }
            _ if is_quoted => true,
            Target::Exceptions(_) | Target::DoubtfulExceptions => self.takes_words,
            // Among names in quotes, a word with no comma after it may be a stray one.
            Target::Bans { .. } => {
                self.takes_words
                    && (!self.has_quotes || self.is_title || Line::new(text).is_continued)
            }
        }
    }
}

impl<'a> Reader<'a, '_> {
    /// `key` is the name of the list, or of a `[[ban]]`'s subject.
    pub(super) fn open_list(
        &mut self,
        statement: &Statement<'a>,
        key: &str,
        value: &str,
        target: Target,
    ) {
        let between = |(open, close)| value.strip_prefix(open)?.strip_suffix(close);
        let other_brackets = [('(', ')'), ('{', '}')].into_iter().find_map(between);
        let line = Line::new(
            other_brackets.filter(|_| matches!(target, Target::Bans { .. })).unwrap_or(value),
        );
        let is_alone = line.items == 0 && line.is_continued && line.is_exact();
        let list = OpenList {
            is_below_key: is_alone && !line.opens,
            takes_words: line.is_continued,
            ..OpenList::new(target, statement)
        };
        let items = line.rewritten(true);
        let meant = match (
            key.ends_with('s') || line.items > 1,
            line.is_continued && line.opens && !line.closes,
        ) {
            (_, true) if items.is_empty() => format!("{key} = ["),
            (_, true) => format!("{key} = [{items},"),
            (true, false) => format!("{key} = [{items}]"),
            (false, false) => format!("{key} = {items}"),
        };
        let is_usual =
            line.is_exact() && line.opens && !line.closes && statement.text.contains('=');
        // An exception that is left unclosed may be the beginning of something else.
        let is_clear = line.is_continued || line.opens == line.closes;
        self.list_line(
            list,
            statement,
            &line,
            Some(meant).filter(|_| !is_usual && !is_alone),
            is_clear,
        );
    }

    pub(super) fn continue_list(&mut self, list: OpenList<'a>, statement: &Statement<'a>) {
        if let (Target::Bans { .. }, true) = (list.target, list.is_title) {
            self.open = Some(list);
            return self.plain_line(statement, statement.text, true);
        }
        let text = without_bullet(statement.text);
        let line = Line::new(text);
        if line.items > 0 && matches!(list.target, Target::Nothing | Target::DoubtfulExceptions) {
            self.skip_below(statement, list.line);
        }
        let is_usual = line.is_exact()
            && text.len() == statement.text.len()
            && (list.has_bracket || line.opens);
        let lacks_comma = list.lacks_comma && line.items > 0;
        if lacks_comma && is_usual && matches!(list.target, Target::Bans { .. }) {
            let message = format_args!("a comma is missing before {}", Quoted(statement.text));
            self.report.slip(statement.line, message, "put one at the end of the line above");
        }
        let meant = (!is_usual && line.items > 0).then(|| match (list.has_bracket, list.target) {
            (false, Target::Bans { subjects, .. }) => {
                let is_ips = subjects == Subjects::Addresses || line.addresses == line.items;
                format!("{} = [{}]", if is_ips { "ips" } else { "users" }, line.rewritten(true))
            }
            _ => format!("{},", line.rewritten(true)),
        });
        let is_clear = is_usual && !lacks_comma && list.takes_words && !list.is_doubtful;
        self.list_line(list, statement, &line, meant, is_clear);
    }

    /// `meant` is how the line should look, if it does not.
    fn list_line(
        &mut self,
        mut list: OpenList<'a>,
        statement: &Statement,
        line: &Line,
        meant: Option<String>,
        is_clear: bool,
    ) {
        let (number, written) = (statement.line, Quoted(statement.text));
        let is_in_list = list.has_bracket || line.opens;
        match list.target {
            Target::Bans { .. } => {
                self.take_entries(statement, line, list.target, is_in_list);
                let hint = "write each name or address in quotes, like users = [\"troll\", \
                            \"pest\"], and put a # before a note";
                match (line.fault, meant) {
                    (Some(fault), _) if line.entries().next().is_some() => {
                        let read = line.rewritten(true);
                        let message =
                            format_args!("of {written}, only {read} was read, since {fault}");
                        self.report.unread(number, message, hint);
                    }
                    (Some(fault), _) => self.report.unread(
                        number,
                        format_args!("{written} bans nobody, since {fault}"),
                        hint,
                    ),
                    (None, meant) if line.has_lone_quote => {
                        self.report_lone_quote(statement, line, &meant.unwrap_or_default())
                    }
                    (None, Some(meant)) => self.report.read_as(number, statement.text, &meant),
                    (None, None) => {}
                }
            }
            Target::Exceptions(_) if line.is_exact() && (is_clear || line.items == 0) => {
                self.take_entries(statement, line, list.target, is_in_list);
                meant.inspect(|meant| self.report.read_as(number, statement.text, meant));
            }
            Target::Exceptions(_) => self.refuse_exceptions(statement),
            Target::DoubtfulExceptions | Target::Nothing => {}
        }
        list.is_doubtful |= line.quoted == 0
            && !line.has_lone_quote
            && (line.items > 0 && statement.text.contains(|c: char| c.is_alphabetic() || c == '[')
                || line.opens)
            && number != list.line;
        list.has_bracket = is_in_list;
        list.has_items |= line.items > 0;
        list.has_quotes |= line.quoted > 0;
        list.lacks_comma = !line.is_continued && line.is_exact() && is_in_list;
        self.open = match line.closes {
            false => (is_in_list || list.is_closed || list.is_below_key || line.is_continued)
                .then_some(list),
            true if number == list.line
                || statement.text.split('#').next().map(str::trim) == Some("]") =>
            {
                None
            }
            true => Some(OpenList { has_bracket: false, is_closed: true, has_items: true, ..list }),
        };
    }

    pub(super) fn take_entries(
        &mut self,
        statement: &Statement,
        line: &Line,
        target: Target,
        is_in_list: bool,
    ) {
        // Cut short, `"203.0.113.1` may be the beginning of somebody else's address.
        let whole = line.items.saturating_sub(usize::from(is_cut(statement, line)));
        for token in line.entries().take(whole) {
            match token {
                Token::Quoted(text) => self.take_text(&text, statement.line, target, is_in_list),
                Token::Bare(text) => {
                    let subjects = match target {
                        Target::Bans { subjects: Subjects::Addresses, .. } => Subjects::Addresses,
                        _ => Subjects::Either,
                    };
                    self.entry(statement.line, target, |entry| entry.bare(text, subjects));
                }
                _ => {}
            }
        }
    }

    pub(super) fn report_lone_quote(&mut self, statement: &Statement, line: &Line, meant: &str) {
        if is_cut(statement, line) {
            return self.report.unfinished(statement.line, statement.text);
        }
        let message = format_args!(
            "{} lacks a quote, and was read as {}",
            Quoted(statement.text),
            Quoted(meant)
        );
        self.report.unread(statement.line, message, "if that is what you meant, write it that way");
    }

    pub(super) fn refuse_exceptions(&mut self, statement: &Statement) {
        self.report.has_unread_exceptions = true;
        let message = format_args!(
            "{} lets nobody in, since an exception counts only if it is written exactly",
            Quoted(statement.text)
        );
        self.report.unread(statement.line, message, HOW_TO_ALLOW);
    }

    /// For a line that stands below one that may mean something other than bans.
    pub(super) fn skip_below(&mut self, statement: &Statement, above: u32) {
        let message = format_args!(
            "{} is skipped, since it stands under line {above}",
            Quoted(statement.text)
        );
        self.report.unread(statement.line, message, "correct that line, or move this one above it");
    }

    pub(super) fn close_list(&mut self, is_end_of_file: bool) {
        let Some(list) = self.open.take() else { return };
        let (message, hint) = match list.target {
            Target::Nothing | Target::DoubtfulExceptions => return,
            _ if list.has_bracket => {
                ("begins a list that never ends", "put a ] after its last entry")
            }
            _ if list.is_title || list.has_items => return,
            _ => ("has nothing after it", "write [] for an empty list, or remove the line"),
        };
        self.report.has_unread_exceptions |=
            is_end_of_file || matches!(list.target, Target::Exceptions(_));
        self.report.unread(list.line, format_args!("{} {message}", Quoted(list.text)), hint);
    }
}

fn is_cut(statement: &Statement, line: &Line) -> bool {
    statement.is_unfinished
        && line.has_lone_quote
        && !line.closes
        && !line.is_continued
        && !statement.text.ends_with(is_quote)
}
