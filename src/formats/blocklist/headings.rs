//! Headings such as `[[ban]]` and titles such as `Banned:`, which say what the lines below them are.

use super::keys::{Key, Spelling, Subjects};
use super::lists::OpenList;
use super::reader::{Reader, Section};
use super::statements::{Statement, Statements, WrittenKey};
use super::target::Target;
use super::words::{self, BAN};
use crate::core::name::trim_blank;
use crate::formats::problem::Quoted;

impl<'a> Reader<'a, '_> {
    pub fn heading(
        &mut self,
        heading: &Statement<'a>,
        key: &WrittenKey,
        is_toml: bool,
        statements: &mut Statements<'a>,
    ) {
        let (line, written) = (heading.line, Quoted(trim_blank(heading.text)));
        self.close_list(false);
        (self.section, self.columns, self.reason_above) = (Section::Top, None, None);
        match key.meaning {
            Key::Bans(_) if key.is_dotted => {}
            // As in `[users]`.
            Key::Bans(_)
                if !words::mentions(&key.text, BAN)
                    && !heading.text.starts_with("[[")
                    && key.spelling != Spelling::Typo =>
            {
                return self.title(heading, key.meaning);
            }
            Key::Bans(_) => {
                if heading.is_unfinished {
                    self.report.unfinished(line, heading.text);
                } else if trim_blank(heading.text) == "[[ban]]" && !is_toml {
                    self.report.slip(
                        line,
                        "there is more on the line of this [[ban]]",
                        "begin a new line after it",
                    );
                } else if !is_toml {
                    self.report.read_as(line, trim_blank(heading.text), "[[ban]]");
                } else if key.text != "ban" {
                    let message = format_args!("unknown heading {written} was read as `[[ban]]`");
                    self.report.problems.error(line, message, "write [[ban]]");
                }
                return self.blocks(statements, line, false);
            }
            _ => {}
        }
        let holds_exceptions = key.meaning.may_hold_exceptions();
        self.section = Section::Skipped { line, holds_exceptions };
        if holds_exceptions {
            return self.refuse_exceptions(heading);
        }
        let message = format_args!("unknown heading {written} is skipped, with the keys under it");
        self.report.unread(
            line,
            message,
            "the only heading is [[ban]], and a name needs no brackets",
        );
    }

    pub fn title(&mut self, title: &Statement<'a>, key: Key) {
        let (line, written) = (title.line, Quoted(title.text));
        if let Section::Skipped { line: above, holds_exceptions: true } = self.section {
            // Below `Allowed:`, a mere `users:` still means those who are allowed.
            if !matches!(key, Key::Bans(_)) || !words::mentions(title.text, BAN) {
                return self.skip_below(title, above);
            }
            self.section = Section::Top;
        }
        if key.may_hold_exceptions() || matches!(key, Key::Bans(_)) {
            self.close_list(false);
            (self.columns, self.reason_above) = (None, None);
        }
        match key {
            Key::DoubtfulExceptions => {
                self.section = Section::Skipped { line, holds_exceptions: true }
            }
            Key::Exceptions(_) => {
                self.open = Some(OpenList::below_title(Target::DoubtfulExceptions, title))
            }
            Key::Bans(_) => {
                let target = Target::Bans { subjects: Subjects::Either, has_terms: false };
                self.open = Some(OpenList::below_title(target, title));
            }
            _ => {}
        }
        if key == Key::DoubtfulExceptions {
            self.report.has_unread_exceptions = true;
            let message =
                format_args!("{written} lets nobody in, and those below it are not banned either");
            let hint = "a list is only for those who are banned, so take your friends out, or let \
                        one in with allow_users = [\"carol\"]; if it is somebody's name, put it in quotes";
            return self.report.unread(line, message, hint);
        } else if key.may_hold_exceptions() {
            return self.refuse_exceptions(title);
        }
        self.open.iter_mut().for_each(OpenList::doubt_exceptions);
        self.report.has_unread_exceptions |= title.is_unfinished;
        // `troll:` may have been a name.
        self.report.has_unread_lines |=
            !matches!(key, Key::Bans(_)) && !title.text.contains(' ') || title.is_unfinished;
        let hint = "put a # before a title; if it is somebody's name, put it in quotes";
        self.report.problems.warn(
            line,
            format_args!("{written} was read as a title, and those below it are banned"),
            hint,
        );
    }
}
