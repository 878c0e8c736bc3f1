//! Reads a blocklist's statements in order, each by its key and the heading above it.

use super::Context;
use super::blocks::{Block, may_be_damaged};
use super::columns::Columns;
use super::keys::{Key, Spelling, Subjects};
use super::lists::OpenList;
use super::plain::Style;
use super::report::Report;
use super::statements::{Kind, Statement, Statements, WrittenKey};
use super::subjects::{Entry, are_addresses};
use super::syntax::{Scalar, Value};
use super::terms::Terms;
use super::words::{self, BAN};
use crate::core::ban::Ban;
use crate::core::ban_list::BanListBuilder;
use crate::core::name::trim_blank;
use crate::formats::problem::Quoted;

pub struct Reader<'a, 'p> {
    text: &'a str,
    pub context: &'a Context<'a>,
    pub list: BanListBuilder,
    pub report: Report<'p>,
    pub section: Section,
    pub open: Option<OpenList<'a>>,
    pub columns: Option<Columns>,
    /// The line of a reason that a line with no key may continue.
    pub reason_above: Option<u32>,
    pub has_understood_line: bool,
    has_unknown_key: bool,
    style: Option<Style>,
    /// The keys that the top of the file has had.
    seen: Vec<Key>,
}

pub enum Section {
    Top,
    /// A `[[ban]]`. If it has a subject of its own, a list in it is the file's.
    Block {
        terms: Terms,
        has_subject: bool,
    },
    /// Under a heading or title that may mean something other than bans.
    Skipped {
        line: u32,
        holds_exceptions: bool,
    },
}

/// What becomes of a list's entries.
#[derive(Clone, Copy)]
pub enum Target {
    Bans { subjects: Subjects, has_terms: bool },
    Exceptions(Subjects),
    DoubtfulExceptions,
    Nothing,
}

/// The file is of a version that this release cannot read.
pub struct OtherVersion(pub u32);

impl<'a, 'p> Reader<'a, 'p> {
    pub fn new(
        text: &'a str,
        context: &'a Context,
        list: BanListBuilder,
        report: Report<'p>,
    ) -> Self {
        Self {
            text,
            context,
            list,
            report,
            section: Section::Top,
            open: None,
            columns: None,
            reason_above: None,
            has_understood_line: false,
            has_unknown_key: false,
            style: None,
            seen: Vec::new(),
        }
    }

    pub fn read(&mut self) -> Result<(), OtherVersion> {
        let (mut statements, mut follows_damage) = (Statements::new(self.text), false);
        loop {
            let here = statements.clone();
            let Some(statement) = statements.next() else { break };
            let is_at_top = matches!(self.section, Section::Top);
            match &statement.kind {
                Kind::Heading { key, is_toml } => {
                    self.heading(&statement, key, *is_toml, &mut statements)
                }
                Kind::Pair(key, value) if is_at_top && key.text == "version" && !key.is_dotted => {
                    if !matches!(value.scalar(), Some(Scalar::Integer(1))) {
                        return Err(OtherVersion(statement.line));
                    }
                }
                Kind::Pair(key, _) | Kind::Loose { key, .. } if is_at_top && key.is_dotted => {
                    statements = here;
                    self.blocks(&mut statements, statement.line, true);
                }
                // An unreadable line above `user` and its terms is what is left of their heading.
                Kind::Pair(key, _) | Kind::Loose { key, .. }
                    if is_at_top
                        && follows_damage
                        && (key.is_singular() || key.meaning.is_term())
                        && has_terms_and_subject(here.clone()) =>
                {
                    statements = here;
                    self.report_missing_heading(statement.line);
                    self.blocks(&mut statements, statement.line, false);
                }
                _ => self.statement(&statement),
            }
            follows_damage = may_be_damaged(&statement);
        }
        self.close_list(true);
        self.report.has_unread_lines |= self.has_unknown_key && !self.has_understood_line;
        self.report.finish();
        Ok(())
    }

    pub fn style(&mut self) -> Style {
        *self.style.get_or_insert_with(|| Style::of(self.text))
    }

    fn heading(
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

    /// Reads a block, and those after it that have no heading.
    fn blocks(&mut self, statements: &mut Statements<'a>, mut line: u32, is_dotted: bool) {
        loop {
            let block = Block::take(statements, is_dotted);
            self.block(line, || block.statements());
            let next = block.is_split.then(|| statements.clone().next()).flatten();
            let Some(next) = next else { return };
            line = next.line;
            self.report_missing_heading(line);
        }
    }

    fn report_missing_heading(&mut self, line: u32) {
        let message = "this was read as the beginning of another ban, which shares no end or reason with the lines above it";
        self.report.problems.error(line, message, "put [[ban]] on a line of its own above it");
    }

    /// The block is read twice, since its terms may follow its subjects.
    fn block<I: Iterator<Item = Statement<'a>>>(&mut self, line: u32, statements: impl Fn() -> I) {
        let (mut terms, mut has_subject, mut names_somebody) = (Terms::default(), false, false);
        let mut has_unknown_key = false;
        for statement in statements() {
            terms.read(&statement, &mut self.report);
            let key = statement.key();
            has_subject |= key.is_some_and(WrittenKey::is_singular)
                || may_be_damaged(&statement) && !names_somebody;
            names_somebody |= key.is_some_and(|key| matches!(key.meaning, Key::Bans(_)));
            has_unknown_key |= key.is_some_and(|key| key.meaning == Key::Unknown);
        }
        self.close_list(false);
        self.section = Section::Block { terms, has_subject };
        statements().for_each(|statement| self.statement(&statement));
        if self.open.as_ref().is_some_and(|list| !list.is_below_title()) {
            self.close_list(false);
        }
        if matches!(self.section, Section::Block { .. }) {
            self.section = Section::Top;
        }
        (self.reason_above, self.has_understood_line) = (None, true);
        if !names_somebody {
            self.report.has_unread_lines |= has_unknown_key;
            let hint = "add user = \"name\" or ip = \"203.0.113.7\"";
            self.report.problems.error(
                line,
                "this [[ban]] has no `user` or `ip` line, so it does nothing",
                hint,
            );
        }
    }

    fn statement(&mut self, statement: &Statement<'a>) {
        if statement.follows_gap {
            self.reason_above = None;
        }
        let Some(key) = statement.key() else {
            return match statement.kind {
                Kind::Title(key) => self.title(statement, key),
                Kind::Remark => {
                    let message = format_args!("{} was read as a note", Quoted(statement.text));
                    self.report.slip(statement.line, message, "begin a note with #");
                }
                _ => self.bare_line(statement),
            };
        };
        // Between brackets, this is a damaged entry and the list goes on.
        if key.meaning == Key::Unknown
            && !statement.text.contains('[')
            && self.open.as_ref().is_some_and(OpenList::has_bracket)
        {
            self.open.iter_mut().for_each(OpenList::doubt_exceptions);
            return self.report_unknown(statement, key, false);
        }
        self.close_list(false);
        self.columns = None;
        self.reason_above = (key.meaning == Key::Reason).then_some(statement.line);
        let target = self.target(statement, key);
        match statement.kind {
            Kind::Pair(_, value) => {
                self.toml_value(key, value, target);
                let last_line = value.text.rsplit_once('\n').map(|(_, last)| last.trim());
                if value.is_list() && last_line.is_some_and(|last| last != "]") {
                    self.open = Some(OpenList::closed(target, statement));
                }
            }
            Kind::Loose { is_exact: false, .. } if matches!(target, Target::Exceptions(_)) => {
                self.refuse_exceptions(statement);
                self.open_list(statement, "", statement.text, Target::DoubtfulExceptions);
            }
            Kind::Loose { value, .. } => {
                let name = match key.meaning {
                    Key::Bans(Subjects::Either) if are_addresses(value) => "ips",
                    Key::Bans(Subjects::Either) => "users",
                    meaning => meaning.name(matches!(target, Target::Bans { has_terms: true, .. })),
                };
                self.open_list(statement, name, value, target);
            }
            _ => {}
        }
    }

    fn title(&mut self, title: &Statement<'a>, key: Key) {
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
        if key.may_hold_exceptions() {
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

    /// What the key's value is for. Reports whatever is wrong with the key.
    fn target(&mut self, statement: &Statement, key: &WrittenKey) -> Target {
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

    fn report_unknown(&mut self, statement: &Statement, key: &WrittenKey, in_block: bool) {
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
                "the keys of a [[ban]] are user, ip, until, reason and posting_only, and a note goes after a #"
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

    fn toml_value(&mut self, key: &WrittenKey, value: Value<'a>, target: Target) {
        if !matches!(target, Target::Bans { .. } | Target::Exceptions(_)) {
            return;
        }
        let takes_tables =
            key.meaning == Key::Bans(Subjects::Either) && matches!(self.section, Section::Top);
        for item in value.list() {
            match item.scalar() {
                Some(Scalar::Text(text)) => {
                    self.take_text(&text, item.line, target, value.is_list())
                }
                Some(Scalar::Integer(number)) => {
                    self.take_text(&number.to_string(), item.line, target, true)
                }
                None if takes_tables && item.is_table() => {
                    self.block(item.line, || item.pairs().map(Statement::of))
                }
                _ => {
                    let message = format_args!(
                        "{} cannot take {}",
                        Quoted(&key.text),
                        Quoted(item.text.trim())
                    );
                    self.report.has_unread_lines |= item.scalar().is_none();
                    self.report.problems.error(item.line, message, "it takes text in quotes");
                }
            }
        }
    }

    /// Takes text that stood in quotes. Outside brackets, it is a list with commas.
    pub fn take_text(&mut self, text: &str, line: u32, target: Target, is_in_list: bool) {
        let parts = text.split(|c| !is_in_list && matches!(c, ',' | '\n')).map(trim_blank);
        for part in parts.filter(|part| is_in_list || !part.is_empty()) {
            self.entry(line, target, |entry| match target {
                Target::Bans { subjects, has_terms } => {
                    entry.quoted(part, subjects, subjects == Subjects::Users && !has_terms)
                }
                Target::Exceptions(subjects) => entry.exception(part, subjects),
                Target::DoubtfulExceptions | Target::Nothing => {}
            });
        }
    }

    pub fn entry(&mut self, line: u32, target: Target, read: impl FnOnce(&mut Entry)) {
        let (list, section) = (&mut self.list, &self.section);
        let take = &mut |subject| match (target, section) {
            (Target::Bans { has_terms: true, .. }, Section::Block { terms, .. }) => {
                list.ban(&terms.ban(subject, line))
            }
            (Target::Bans { .. }, _) => list.ban(&Ban::of(subject, line)),
            (Target::Exceptions(_), _) => list.allow(subject, line),
            (Target::DoubtfulExceptions | Target::Nothing, _) => {}
        };
        read(&mut Entry { line, context: self.context, report: &mut self.report, take });
    }
}

/// Whether the next few statements have a subject and a term, as a `[[ban]]` does.
fn has_terms_and_subject(statements: Statements) -> bool {
    let keys: Vec<_> = statements
        .take(5)
        .map_while(|next| next.key().map(|key| (key.is_singular(), key.meaning.is_term())))
        .collect();
    keys.iter().any(|key| key.0) && keys.iter().any(|key| key.1)
}
