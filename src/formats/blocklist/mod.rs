//! Blocklists: the TOML files of bans that people edit.
//!
//! Their authors are upset and not programmers. So a slip whose meaning is plain is read as meant
//! and reported, a bad entry is skipped without affecting the rest, and a term that cannot be read
//! never lifts its ban.

mod syntax;
mod values;

use std::borrow::Cow;
use std::sync::Arc;

use self::syntax::{Entry, Scalar, SyntaxError, Value};
use self::values::{each_range, each_user};
use super::document::{nearest, syntax_hint};
use super::problem::{Problems, Quoted};
use super::text::line_at;
use crate::core::ban::{Ban, Subject};
use crate::core::ban_list::{BanList, BanListBuilder, MOST_ALIKE, Source};

const LISTS: [&str; 4] = ["ips", "users", "allow_ips", "allow_users"];
const FILE_KEYS: [&str; 6] = ["ips", "users", "allow_ips", "allow_users", "ban", "version"];
const BAN_KEYS: [&str; 5] = ["user", "ip", "until", "reason", "posting_only"];

/// What a blocklist's text does not say itself.
#[expect(dead_code, reason = "only TOML is read so far")]
pub struct Context<'a> {
    /// The file is named as a plain list, so a word on a line of its own is a name even beside TOML.
    pub is_plain: bool,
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

/// `None` if the file cannot be read at all, so that its last good version should stay in force.
pub fn read(text: &str, source: Source, _: &Context, problems: &mut Problems) -> Option<Blocklist> {
    let text = well_formed(text, problems)?;
    let mut reader = Reader { list: BanListBuilder::new(source), problems };
    let (mut understood, mut unknown) = (false, false);
    for entry in syntax::entries(&text) {
        match resolve_key(&entry, &FILE_KEYS, reader.problems) {
            Some("version") => {
                if entry.key == "version"
                    && !matches!(entry.value.scalar(), Some(Scalar::Integer(1)))
                {
                    let hint = "write version = 1, or upgrade quietgate";
                    problems.error(entry.value.line, "this release reads version 1 only", hint);
                    return None;
                }
                continue;
            }
            Some("ban") => entry.value.list().for_each(|ban| reader.ban(ban)),
            Some(list) => reader.list(list, &entry),
            None => {
                unknown = true;
                continue;
            }
        }
        understood = true;
    }
    let (list, left_out) = reader.list.build();
    if let Some(line) = left_out {
        let message = format!(
            "more than {MOST_ALIKE} entries differ only in case, punctuation or terms, so this one and others are skipped"
        );
        problems.error(line, message, "remove those that you do not need");
    }
    (understood || !unknown).then_some(Blocklist {
        list,
        has_unread_lines: false,
        has_unread_exceptions: false,
    })
}

fn check(text: &str) -> Result<(), SyntaxError> {
    syntax::check(text, |key| matches!(known(key, &BAN_KEYS), Ok("until" | "posting_only")))
}

/// Word processors and phones insert curly quotes and non-breaking spaces. In a file that parses
/// they are somebody's text; in one that does not, they are probably the cause.
fn well_formed<'a>(text: &'a str, problems: &mut Problems) -> Option<Cow<'a, str>> {
    let plain = |c| match c {
        '“' | '”' | '„' | '‟' | '«' | '»' => '"',
        '‘' | '’' | '‚' => '\'',
        '\u{a0}' | '\u{202f}' | '\u{3000}' | '\u{200b}' | '\u{feff}' => ' ',
        '，' => ',',
        _ => c,
    };
    let is_fancy = |text: &str| !text.is_ascii() && text.chars().any(|c| plain(c) != c);
    // A line that is TOML by itself keeps its text, such as a reason that quotes somebody.
    let is_toml = |text: &str| syntax::check(text, |_| false);
    let (mut text, mut first_error) = (Cow::from(text), None);
    if is_fancy(&text)
        && let Err(error) = is_toml(&text)
    {
        let fix = |line: &str| match is_fancy(line) && is_toml(line).is_err() {
            true => line.chars().map(plain).collect(),
            false => line.to_owned(),
        };
        let fixed: String = text.split_inclusive('\n').map(fix).collect();
        first_error = (fixed != text).then(|| line_at(&text, error.offset).0);
        text = fixed.into();
    }
    if let Err(SyntaxError { offset, message }) = check(&text) {
        let (line, excerpt) = line_at(&text, offset);
        problems.error(
            line,
            format!("cannot read {}: {message}", Quoted(excerpt)),
            syntax_hint(&message, excerpt),
        );
        return None;
    }
    if let Some(line) = first_error {
        problems.warn(
            line,
            "curly quotes or special spaces were read as plain ones",
            "use straight quotes (\"), and turn off smart quotes in your editor",
        );
    }
    Some(text)
}

/// The key that was surely meant. If there is none, the error holds the nearest.
fn known(key: &str, keys: &[&'static str]) -> Result<&'static str, &'static str> {
    let (nearest, distance) = nearest(key, keys).ok_or("")?;
    if distance <= 1 + nearest.len() / 6 { Ok(nearest) } else { Err(nearest) }
}

fn resolve_key(
    entry: &Entry,
    keys: &[&'static str],
    problems: &mut Problems,
) -> Option<&'static str> {
    let (found, line, written) = (known(&entry.key, keys), entry.value.line, Quoted(&entry.key));
    match found {
        Ok(key) if key == entry.key => {}
        Ok(key) => problems.error(
            line,
            format_args!("unknown key {written} was read as `{key}`"),
            format_args!("write `{key}`"),
        ),
        Err(key) => problems.error(
            line,
            format_args!("unknown key {written} is skipped"),
            format_args!("the nearest is `{key}`, and the keys here are {}", keys.join(", ")),
        ),
    }
    found.ok()
}

struct Reader<'p> {
    list: BanListBuilder,
    problems: &'p mut Problems,
}

impl Reader<'_> {
    fn list(&mut self, key: &str, entry: &Entry) {
        let each = if key.ends_with("ips") { each_range } else { each_user };
        each(entry, self.problems, &mut |subject, line| match key.starts_with("allow") {
            true => self.list.allow(subject, line),
            false => self.list.ban(&Ban::of(subject, line)),
        });
    }

    /// The table is read twice, since its terms may follow its subjects.
    fn ban(&mut self, table: Value) {
        let Some((entries, again)) = table.entries().zip(table.entries()) else {
            let hint = "write [[ban]] on a line of its own, with `user` or `ip` under it";
            return self.problems.error(
                table.line,
                format_args!("`ban` cannot take {}", Quoted(table.text)),
                hint,
            );
        };
        let (mut until, mut posting_only, mut reason) = (None, None, Arc::default());
        let mut has_own_subject = false;
        for entry in entries.filter(|entry| !LISTS.contains(&&*entry.key)) {
            match resolve_key(&entry, &BAN_KEYS, self.problems) {
                Some("until") => {
                    until = Some(values::end(entry.value, until.is_some(), self.problems))
                }
                Some("posting_only") => {
                    posting_only = Some(values::posting_only(
                        entry.value,
                        posting_only.is_some(),
                        self.problems,
                    ))
                }
                Some("reason") => reason = values::reason(entry.value, self.problems),
                key => has_own_subject |= key.is_some(),
            }
        }
        let (until, posting_only) = (until.flatten(), posting_only.unwrap_or(false));
        let mut names_somebody = has_own_subject;
        for entry in again {
            let list = LISTS.into_iter().find(|list| *list == entry.key);
            let each = match (list, known(&entry.key, &BAN_KEYS)) {
                (Some("users"), _) if !has_own_subject => each_user,
                (Some("ips"), _) if !has_own_subject => each_range,
                // In TOML, a list added at the end of the file lands in the last [[ban]].
                (Some(list), _) => {
                    let message = format_args!(
                        "`{list}` stands under a [[ban]], and was read as the file's own list"
                    );
                    self.problems.warn(
                        entry.value.line,
                        message,
                        "move it above the first [[ban]]",
                    );
                    self.list(list, &entry);
                    continue;
                }
                (None, Ok("user")) => each_user,
                (None, Ok("ip")) => each_range,
                (None, _) => continue,
            };
            names_somebody = true;
            each(&entry, self.problems, &mut |subject: Subject, line| {
                self.list.ban(&Ban { subject, until, posting_only, reason: reason.clone(), line });
            });
        }
        if !names_somebody {
            self.problems.error(
                table.line,
                "this [[ban]] names nobody",
                "add user = \"name\" or ip = \"203.0.113.7\"",
            );
        }
    }
}

#[cfg(test)]
mod tests;
