//! Reads a blocklist's statements in order, each by its key and the heading above it.

use super::Context;
use super::blocks::{has_terms_and_subject, may_be_damaged};
use super::columns::Columns;
use super::keys::{Key, Subjects};
use super::lists::OpenList;
use super::plain::Style;
use super::report::Report;
use super::statements::{Kind, Statement, Statements, WrittenKey};
use super::subjects::{Entry, are_addresses};
use super::syntax::{Scalar, Value};
use super::target::Target;
use super::terms::Terms;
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
    pub has_unknown_key: bool,
    style: Option<Style>,
    has_dotted_subject: Option<bool>,
    /// The keys that the top of the file has had.
    pub seen: Vec<Key>,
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
            has_dotted_subject: None,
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

    /// Whether `ban.user` or `ban.ip` stands anywhere. Such keys are one table, even with others between them.
    pub fn has_dotted_subject(&mut self) -> bool {
        let is_subject = |key: &WrittenKey| key.is_dotted && key.is_singular();
        let find = || Statements::new(self.text).any(|one| one.key().is_some_and(is_subject));
        *self.has_dotted_subject.get_or_insert_with(find)
    }

    pub fn statement(&mut self, statement: &Statement<'a>) {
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
        // A page's title, such as `user:troll`, has a key only by chance.
        if matches!((&statement.kind, &self.section), (Kind::Loose { .. }, Section::Top))
            && !statement.text.contains([' ', '"', ',', '[', '='])
            && !(self.context.names_in_link)(statement.text).is_empty()
        {
            return self.plain_line(statement, statement.text, true);
        }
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
                    let number = number.to_string();
                    self.take_text(&number, item.line, target, true);
                    // TOML reads `1_000` as 1000, but either may be somebody's name.
                    if number != item.text && matches!(target, Target::Bans { .. }) {
                        self.take_text(item.text, item.line, target, true);
                        let message = format_args!(
                            "{} was read both as it stands and as the number {number}",
                            Quoted(item.text)
                        );
                        self.report.slip(item.line, message, "put the name in quotes");
                    }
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
        let most = if is_in_list { 1 } else { usize::MAX };
        let parts = text.splitn(most, [',', '\n']).map(trim_blank);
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
