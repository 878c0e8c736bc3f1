//! Reads each `[[ban]]`, and finds where it ends even if the next one has lost its heading.

use super::items::is_quote;
use super::keys::Key;
use super::reader::{Reader, Section};
use super::statements::{Kind, Statement, Statements, WrittenKey};
use super::terms::Terms;

impl<'a> Reader<'a, '_> {
    /// Reads a block, and those after it that have no heading.
    pub fn blocks(&mut self, statements: &mut Statements<'a>, mut line: u32, is_dotted: bool) {
        loop {
            let block = Block::take(statements, is_dotted);
            self.block(line, || block.statements());
            let next = block.is_split.then(|| statements.clone().next()).flatten();
            let Some(next) = next else { return };
            line = next.line;
            self.report_missing_heading(line);
        }
    }

    pub fn report_missing_heading(&mut self, line: u32) {
        let message = "this was read as the beginning of another ban, which shares no end or \
                       reason with the lines above it";
        self.report.problems.error(line, message, "put [[ban]] on a line of its own above it");
    }

    /// The block is read twice, since its terms may follow its subjects.
    pub fn block<I: Iterator<Item = Statement<'a>>>(
        &mut self,
        line: u32,
        statements: impl Fn() -> I,
    ) {
        let (mut terms, mut has_subject, mut names_somebody) = (Terms::default(), false, false);
        let mut has_unknown_key = false;
        for statement in statements() {
            terms.read(&statement, &mut self.report);
            let key = statement.key();
            has_subject |= key.is_some_and(WrittenKey::is_singular)
                || key.is_some_and(|key| key.is_dotted) && self.has_dotted_subject()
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
}

struct Block<'a> {
    first: Statements<'a>,
    length: usize,
    /// What follows is another ban, with no heading of its own.
    is_split: bool,
}

impl<'a> Block<'a> {
    /// Takes the block with which `statements` begins. That of `ban.user` has only such keys.
    fn take(statements: &mut Statements<'a>, is_dotted: bool) -> Self {
        let first = statements.clone();
        // Where the next block would begin: after the last gap or unread line below a subject.
        let mut boundary = None;
        let (mut subjects, mut has_damage, mut follows_damage) = (Vec::new(), false, false);
        for length in 0.. {
            let here = statements.clone();
            let statement = statements.next().filter(|statement| {
                // Terms below a gap and a line with no key are not those of the subject above.
                let stands_apart = !subjects.is_empty()
                    && statement.follows_gap
                    && may_be_damaged(statement)
                    && !statement.text.starts_with(is_quote);
                !matches!(statement.kind, Kind::Heading { .. })
                    && statement.key().is_some_and(|key| key.is_dotted) == is_dotted
                    && !stands_apart
            });
            let Some(statement) = statement else {
                *statements = here;
                return Self { first, length, is_split: false };
            };
            if statement.follows_gap || follows_damage {
                boundary = Some((length, here.clone()));
            }
            let key = statement.key();
            if let Some(key) =
                key.filter(|key| key.is_singular() || key.is_plural() && follows_damage)
            {
                if !subjects.is_empty() && (has_damage || subjects.contains(&key.meaning)) {
                    let (length, next) = boundary.unwrap_or((length, here));
                    *statements = next;
                    return Self { first, length, is_split: true };
                }
                subjects.push(key.meaning);
                (boundary, has_damage) = (None, false);
            }
            follows_damage = may_be_damaged(&statement);
            has_damage |= follows_damage;
        }
        unreachable!("a text has fewer lines than a usize can count")
    }

    fn statements(&self) -> impl Iterator<Item = Statement<'a>> + use<'a> {
        self.first.clone().take(self.length)
    }
}

/// Whether the line could be what is left of a `[[ban]]`, or of any other line.
pub fn may_be_damaged(statement: &Statement) -> bool {
    match &statement.kind {
        Kind::Bare | Kind::Title(_) => true,
        Kind::Loose { key, .. } => key.meaning == Key::Unknown,
        Kind::Heading { .. } | Kind::Pair(..) | Kind::Remark => false,
    }
}

/// Whether the next few statements have a subject and a term, as a `[[ban]]` does.
pub fn has_terms_and_subject(statements: Statements) -> bool {
    let keys: Vec<_> = statements
        .take(5)
        .map_while(|next| next.key().map(|key| (key.is_singular(), key.meaning.is_term())))
        .collect();
    keys.iter().any(|key| key.0) && keys.iter().any(|key| key.1)
}
