//! What a key's value is for, going by the key and where it stands.

use super::keys::{Key, Spelling, Subjects};
use super::reader::{Reader, Section};
use super::statements::{Kind, Statement, WrittenKey};
use super::syntax::{Scalar, Value};
use crate::formats::problem::Quoted;

/// What becomes of a list's entries.
#[derive(Clone, Copy)]
pub enum Target {
    Bans { subjects: Subjects, has_terms: bool },
    Exceptions(Subjects),
    DoubtfulExceptions,
    Nothing,
}

impl Reader<'_, '_> {
    /// What the key's value is for. Reports whatever is wrong with the key.
    pub fn target(&mut self, statement: &Statement, key: &WrittenKey) -> Target {
        let (line, written) = (statement.line, Quoted(&key.text));
        let (in_block, has_subject) = match self.section {
            Section::Top => (false, false),
            Section::Block { has_subject, .. } => (true, has_subject),
            Section::Skipped { line: above, holds_exceptions } => {
                self.skip_below(statement, above);
                self.report.has_unread_exceptions |= key.meaning.may_hold_exceptions();
                return if holds_exceptions { Target::DoubtfulExceptions } else { Target::Nothing };
            }
        };
        let has_tables = matches!(statement.kind, Kind::Pair(_, value) if value.list().take(1).all(Value::is_table));
        let has_terms = in_block && (key.is_singular() || !has_subject);
        let target = match key.meaning {
            Key::Bans(Subjects::Either) if key.spelling == Spelling::Typo && !has_tables => None,
            // Beside `user`, a `name` is a remark; at the top, it may be the list's own.
            Key::Bans(_)
                if key.spelling == Spelling::Words
                    && (has_subject || !in_block && key.text.eq_ignore_ascii_case("name")) =>
            {
                None
            }
            Key::Bans(subjects) => Some(Target::Bans { subjects, has_terms }),
            Key::Exceptions(subjects) => Some(Target::Exceptions(subjects)),
            Key::DoubtfulExceptions => {
                self.refuse_exceptions(statement);
                return Target::DoubtfulExceptions;
            }
            key if key.is_term() && !in_block => {
                let message =
                    format_args!("{written} has no effect, since it stands under no [[ban]]");
                let hint =
                    "begin a block with [[ban]], and put this line and user = \"name\" under it";
                self.report.problems.error(line, message, hint);
                return Target::Nothing;
            }
            key if key.is_term() => Some(Target::Nothing),
            _ => None,
        };
        let Some(target) = target else {
            self.report_unknown(statement, key, in_block);
            return Target::Nothing;
        };
        self.has_understood_line = true;
        let name = key.meaning.name(has_terms);
        if key.meaning == Key::Bans(Subjects::Either) && !has_tables {
            let hint =
                "write users = [\"troll\"] for names, and ips = [\"203.0.113.7\"] for addresses";
            self.report.problems.error(
                line,
                format_args!("unknown key {written} was read as a list of bans"),
                hint,
            );
        } else if key.text != name && !key.is_plural() {
            let message = format_args!("unknown key {written} was read as `{name}`");
            self.report.problems.error(line, message, format_args!("write `{name}`"));
        } else if key.meaning.is_term() || has_terms {
        } else if in_block {
            let message = format_args!(
                "`{name}` stands under a [[ban]], and was read as the file's own list"
            );
            self.report.slip(line, message, "move it above the first [[ban]]");
        } else if self.seen.contains(&key.meaning) {
            let message = format_args!("this is another `{name}` line, and each of them counts");
            self.report.slip(
                line,
                message,
                format_args!("put all in one, like {name} = [\"one\", \"two\"]"),
            );
        } else {
            self.seen.push(key.meaning);
        }
        target
    }

    pub fn report_unknown(&mut self, statement: &Statement, key: &WrittenKey, in_block: bool) {
        let may_hold_bans = match statement.kind {
            _ if key.meaning == Key::Note => false,
            Kind::Pair(_, value) => {
                value.is_list() || matches!(value.scalar(), Some(Scalar::Text(_)))
            }
            _ => true,
        };
        self.has_unknown_key = true;
        self.report.has_unread_lines |= may_hold_bans;
        self.report.has_unread_exceptions |= may_hold_bans;
        let hint = match in_block {
            true => {
                "the keys of a [[ban]] are user, ip, until, reason and posting_only, and a note \
                 goes after a #"
            }
            false => {
                "the keys here are users, ips, allow_users and allow_ips, and a note goes after a #"
            }
        };
        self.report.problems.error(
            statement.line,
            format_args!("unknown key {} is skipped", Quoted(&key.text)),
            hint,
        );
    }
}
