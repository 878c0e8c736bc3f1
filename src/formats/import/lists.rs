//! Whatever is not a table with a header: a blocklist, a plain list, or a feed.

use super::census::{Census, entries, is_word_list};
use super::headerless::{header_with_spaces, is_feed, row_without_header};
use super::{Contents, Context, Item, cells, feeds, sample};
use crate::core::ban::{Ban, Subject};
use crate::core::ban_list::Source;
use crate::core::label::Label;
use crate::core::name::trim_blank;
use crate::formats::problem::{Problems, Quoted};
use crate::formats::{blocklist, feed};

const NAMES: &str = "list of names";

pub fn read(text: &str, context: &Context, problems: &mut Problems) -> Option<Contents> {
    if has_keys(text) {
        return read_blocklist(text, context, problems);
    }
    if let Some((line, header)) = header_with_spaces(text) {
        let message = format_args!("{} has only spaces between its columns", Quoted(header));
        problems.error(line, message, "save the table as CSV or JSON, as `quietgate export` does");
        return None;
    }
    let (start, options) = (sample(text), feed::Options::default());
    let format = feed::read(start, &options, &mut Problems::new(""), &mut |_, _| ());
    if format.is_none() && start.lines().any(is_assignment) {
        return read_blocklist(text, context, problems);
    }
    let may_have_names = format.is_none_or(|format| matches!(format, "CSV" | "TSV" | "plain list"))
        && !is_feed(start);
    if may_have_names && let Some(row) = row_without_header(start) {
        problems.error(
            row.line,
            format_args!(
                "{} looks like a row of a table, and no header says who is banned",
                Quoted(row.written)
            ),
            "add a first line that names the columns, like user,ip,reason,until; \
             or, if these are all names, put each on a line of its own",
        );
        return None;
    }
    if may_have_names && Census::of(start, context).is_plain_list() {
        if is_word_list(text) {
            return Some(read_names(text, problems));
        }
        return read_blocklist(text, &Context { is_plain: true, ..*context }, problems);
    }
    feeds::read(text, "if it is a list of names, add --names", problems)
}

/// Reads one name from each line.
pub fn read_names(text: &str, problems: &mut Problems) -> Contents {
    let mut contents = Contents::of(NAMES, Vec::new());
    for (line, name) in entries(text) {
        match Subject::user(name) {
            Ok(user) => contents.items.push(Ban::of(user, line).into()),
            Err(error) => {
                problems.warn(line, format_args!("{} is skipped: {error}", Quoted(name)), "");
                contents.skipped += 1;
            }
        }
    }
    warn_of_labels(&contents.items, problems);
    contents
}

fn read_blocklist(text: &str, context: &Context, problems: &mut Problems) -> Option<Contents> {
    let &Context { is_plain, names_in_link, .. } = context;
    let read = blocklist::read(
        text,
        Source::Store,
        &blocklist::Context { is_plain, has_spaces_in_names: true, names_in_link },
        problems,
    )?;
    if read.list.count_exceptions() > 0 {
        let hint = "the store holds only bans, so keep them in the scope's blocklist";
        problems.warn(None, "`allow_ips` and `allow_users` are not imported", hint);
    }
    let mut items: Vec<Item> = read.list.iter().map(|ban| ban.into_owned().into()).collect();
    items.sort_by_key(|item| item.ban.line);
    warn_of_labels(&items, problems);
    let has_keys = has_keys(text);
    let is_names = !has_keys && items.iter().all(|item| item.ban.subject.name().is_some());
    let format = if is_names { NAMES } else { "blocklist" };
    if is_names && problems.has_errors() {
        problems.warn(
            None,
            "it was read as an owner's list",
            "to take each line as a name, add --names",
        );
    }
    let is_unread = items.is_empty() && problems.has_errors() && !(has_keys && read.is_whole());
    (!is_unread).then(|| Contents::of(format, items))
}

fn warn_of_labels(items: &[Item], problems: &mut Problems) {
    for Item { ban, .. } in items {
        if let Some(name) = ban.subject.name().filter(|name| Label::resembles(name)) {
            let message = format_args!("{} is taken for a user's name", Quoted(name));
            problems.warn(
                ban.line,
                message,
                "to ban a label from recent posts, use `ban --visitor`",
            );
        }
    }
}

/// Whether some line has a blocklist's key or heading, however it is spelt.
fn has_keys(text: &str) -> bool {
    let lines = text.lines().map(trim_blank);
    lines.filter(|line| line.starts_with(|c: char| c.is_alphabetic() || c == '[')).any(|line| {
        let is_key = |key, keys| cells::is_one_of(&cells::keyword(key), keys);
        match line.split_once(['=', ':']) {
            _ if line.starts_with("[[ban") => true,
            Some((key, _)) if line[key.len()..].starts_with(':') => is_key(key, "users user"),
            Some((key, _)) => is_key(key, "users user ips ip allowips allowusers ban"),
            None => line.starts_with('[') && is_key(line, "ban bans"),
        }
    })
}

/// A list under a key that may be a misspelt one.
fn is_assignment(line: &str) -> bool {
    line.split_once('=').is_some_and(|(key, value)| {
        key.chars().all(|c| c.is_alphabetic() || " _-".contains(c)) && value.trim().starts_with('[')
    })
}
