//! Whatever `import` is given: an export, another program's table, a blocklist, or a feed.

mod action;
mod cells;
mod census;
mod column;
mod columns;
mod delimited;
mod feeds;
mod fields;
mod headerless;
mod json;
mod lists;
mod records;
mod rows;
mod table;
mod terms;
#[cfg(test)]
mod tests;
mod times;
mod titles;

use jiff::Timestamp;

use self::columns::Columns;
use self::delimited::Header;
use self::json::JsonError;
pub use self::lists::read_names;
use self::table::Table;
use super::problem::Problems;
use crate::core::ban::Ban;
use crate::core::record::Maker;
use crate::core::scope::Scope;

/// A file's kind is told from this many bytes, after the comments at its top.
const SAMPLE_BYTES: usize = 64 * 1024;

/// What a file's text does not say itself.
pub struct Context<'a> {
    /// Where bans hold that do not say so.
    pub scope: &'a Scope,
    /// That scope was asked for, and is not only the default.
    pub has_scope: bool,
    /// The command says how long the bans last, so the file's ends are not read.
    pub has_length: bool,
    /// The file is named as a plain list.
    pub is_plain: bool,
    pub names_in_link: &'a dyn Fn(&str) -> Vec<String>,
    pub now: Timestamp,
}

pub struct Contents {
    pub format: &'static str,
    pub items: Vec<Item>,
    /// How many rows or entries could not be read. Each has been reported.
    pub skipped: usize,
    /// The names of the columns or fields that are not imported.
    pub left_out: Vec<String>,
    /// The items' scopes are journals of the site that the command gives.
    pub is_within_scope: bool,
}

pub struct Item {
    pub ban: Ban,
    /// Only a table says where a ban holds.
    pub scope: Option<Scope>,
    /// Only an export says who made it.
    pub maker: Option<Maker>,
}

impl Contents {
    fn of(format: &'static str, items: Vec<Item>) -> Self {
        Self { format, items, skipped: 0, left_out: Vec::new(), is_within_scope: false }
    }
}

impl From<Ban> for Item {
    fn from(ban: Ban) -> Self {
        Self { ban, scope: None, maker: None }
    }
}

/// `None` if the file is refused whole, with an error that says why.
pub fn read(text: &str, context: &Context, problems: &mut Problems) -> Option<Contents> {
    let read_table = |table: Option<Table>, problems: &mut Problems| match table
        .and_then(|table| Some((Columns::of(&table)?, table)))
    {
        Some((columns, table)) => rows::read(table, &columns, context, problems),
        None => feeds::read(text, "if it is a table, name a column `user` or `ip`", problems),
    };
    // What a program in Go, such as CrowdSec's, prints for an empty list.
    if text.trim() == "null" {
        return Some(Contents::of("JSON", Vec::new()));
    } else if json::begins(text) {
        let table = json::read(text, problems);
        let refuse = |JsonError { line, message, hint }| problems.error(line, message, hint);
        return read_table(table.map_err(refuse).ok()?, problems);
    }
    if let Some(header) = Header::find(text) {
        let is_table = Columns::of(&header.preview(text)).is_some();
        return read_table(is_table.then(|| header.read(text, problems)), problems);
    }
    // As a feed, it would lose its names, scopes and terms.
    if ["\"quietgate_export\"", "\"posting_only\":"].iter().any(|key| sample(text).contains(key)) {
        let hint = "remove what stands above its first bracket";
        problems.error(1, "this export does not begin as JSON", hint);
        return None;
    }
    lists::read(text, context, problems)
}

/// The start of the text, in whole lines where it has several.
fn sample(text: &str) -> &str {
    let is_comment = |line: &&str| line.trim().is_empty() || line.starts_with(['#', ';']);
    let comments: usize = text.split_inclusive('\n').take_while(is_comment).map(str::len).sum();
    let end = text.floor_char_boundary(comments + SAMPLE_BYTES);
    match text[comments..end].rfind('\n') {
        Some(last) if end < text.len() => &text[..comments + last],
        _ => &text[..end],
    }
}
