//! Where the lines of one `[[ban]]` end, even if the next one has lost its heading.

use super::items::is_quote;
use super::keys::Key;
use super::statements::{Kind, Statement, Statements};

pub struct Block<'a> {
    first: Statements<'a>,
    length: usize,
    /// What follows is another ban, with no heading of its own.
    pub is_split: bool,
}

impl<'a> Block<'a> {
    /// Takes the block with which `statements` begins. That of `ban.user` has only such keys.
    pub fn take(statements: &mut Statements<'a>, is_dotted: bool) -> Self {
        let first = statements.clone();
        // Where the next block would begin: after the last gap or unread line below a subject.
        let mut boundary = None;
        let (mut subjects, mut has_damage, mut follows_damage) = (Vec::new(), false, false);
        for length in 0.. {
            let here = statements.clone();
            let statement = statements.next().filter(|statement| {
                !matches!(statement.kind, Kind::Heading { .. })
                    && statement.key().is_some_and(|key| key.is_dotted) == is_dotted
// Terms below a gap and a line with no key are not those of the subject above.
&& (subjects.is_empty() || !statement.follows_gap || !may_be_damaged(statement) || statement.text.starts_with(is_quote))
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

    pub fn statements(&self) -> impl Iterator<Item = Statement<'a>> + use<'a> {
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
