//! Blocklists: the files of bans that people edit, as a plain list or in TOML.
//!
//! Their authors are upset and not programmers. So a slip with one evident meaning is read that way
//! and reported, and a line with two meanings is reported and costs that line alone. Forgiveness never
//! grants: only what is written exactly is an exception, and no note or stray word is a ban.

mod blocks;
mod columns;
mod headings;
mod items;
mod keys;
mod line;
mod lists;
mod loose;
mod plain;
mod punctuation;
mod reader;
mod report;
mod statements;
mod subjects;
mod syntax;
mod target;
mod terms;
#[cfg(test)]
mod tests;
mod words;

use self::reader::{OtherVersion, Reader};
use self::report::Report;
use super::problem::Problems;
use crate::core::ban_list::{BanList, BanListBuilder, MOST_ALIKE, Source};

/// What a blocklist's text does not say itself.
pub struct Context<'a> {
    /// The file is named as a plain list, so a word on a line of its own is a name even beside TOML.
    pub is_plain: bool,
    /// Names like `Mary Ann` are usual here, so nobody is asked whether that is two.
    pub has_spaces_in_names: bool,
    /// The users whose page a link may lead to.
    pub names_in_link: &'a dyn Fn(&str) -> Vec<String>,
}

pub struct Blocklist {
    pub list: BanList,
    /// Some line could not be parsed.
    has_unread_lines: bool,
    /// Such a line may have held exceptions.
    has_unread_exceptions: bool,
}

impl Blocklist {
    /// Whether every line was parsed. A bad entry, or a slip that was read as meant, does not count.
    pub fn is_whole(&self) -> bool {
        !self.has_unread_lines
    }

    /// The list to enforce while it is not whole: no ban of the last good version is lifted.
    pub fn over(self, last_good: &BanList) -> BanList {
        self.list.with_earlier(last_good, self.has_unread_exceptions)
    }
}

/// `None` if the text is no blocklist at all, so that its last good version should stay in force.
pub fn read(
    text: &str,
    source: Source,
    context: &Context,
    problems: &mut Problems,
) -> Option<Blocklist> {
    let (text, mut report) = (punctuation::with_line_feeds(text), Report::new(problems));
    let text = punctuation::as_toml(&text, &mut report);
    let mut reader = Reader::new(&text, context, BanListBuilder::new(source), report);
    if let Some(line) = reader.style().refusal() {
        let message = "the file is mostly sentences or other text, and no list, so it bans nobody";
        problems.error(
            line,
            message,
            "write one name or address to a line, and put a # before each note",
        );
        return None;
    }
    if let Err(OtherVersion(line)) = reader.read() {
        let hint = "write version = 1, or upgrade quietgate";
        problems.error(line, "this release reads version 1 only", hint);
        return None;
    }
    let Report { has_unread_lines, has_unread_exceptions, .. } = reader.report;
    let (list, left_out) = reader.list.build();
    if let Some(line) = left_out {
        let message = format!(
            "more than {MOST_ALIKE} entries differ only in case, punctuation or terms, so this one and others are skipped"
        );
        problems.error(line, message, "remove those that you do not need");
    }
    Some(Blocklist { list, has_unread_lines, has_unread_exceptions })
}
