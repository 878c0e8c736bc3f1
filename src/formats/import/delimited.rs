//! Finds the header of a table in CSV or its kin, and reads the rows below it.

use std::borrow::Cow;
use std::cmp::Reverse;

use super::action::Action;
use super::cells;
use super::column::Column;
use super::records::{Record, Records, SEPARATORS};
use super::sample;
use super::table::{Cell, MOST_COLUMNS, Row, Table};
use super::titles::{Title, is_total};
use crate::core::address::resembles_address;
use crate::formats::problem::{Problems, Quoted};

/// The header is among this many of the first records, not counting comments.
const MOST_ABOVE: usize = 50;

pub struct Header<'a> {
    record: Record<'a>,
    separator: char,
    /// How many of its names are known.
    known: usize,
    /// The number of empty cells before its first name.
    indent: usize,
}

impl<'a> Header<'a> {
    /// The row near the top that names the most columns, and among them one of users or addresses.
    pub fn find(text: &'a str) -> Option<Self> {
        let candidates = SEPARATORS.into_iter().flat_map(|separator| candidates(text, separator));
        // Of "Banned users" above "username", the first is a title.
        let place = |header: &Self| match header.record.filled().count() {
            1 => -i64::from(header.record.line),
            _ => header.record.line.into(),
        };
        let header = candidates.min_by_key(|header| (Reverse(header.known), place(header)))?;
        let mut below = sample(text).lines().skip(header.record.line as usize);
        let is_owners_list = header.record.filled().count() == 1 && below.any(has_remark);
        (!is_owners_list).then_some(header)
    }

    /// The header and the first rows, which are enough to tell what the columns hold.
    pub fn preview(&self, text: &'a str) -> Table<'a> {
        self.read(sample(text), &mut Problems::new(""))
    }

    pub fn read(&self, text: &'a str, problems: &mut Problems) -> Table<'a> {
        let mut table = Table::new(if self.separator == '\t' { "TSV" } else { "CSV" });
        let (mut columns, mut allowed_by) = (columns_of(&self.record, &mut table), None);
        let names: Vec<_> = self.record.filled().collect();
        let is_single = names.len() == 1;
        for record in Records::new(text, self.separator).filter(|record| !record.is_blank()) {
            let mut record = if is_single { record } else { record.unwrapped(self.separator) };
            let (line, written) = (record.line, Quoted(record.written));
            let is_several = record.filled().nth(1).is_some();
            let is_header = line == self.record.line;
            // Either a header that could be a name, or a name that could be a header.
            let is_below = line > self.record.line && !record.is_comment();
            if is_single
                && (is_header && !is_unmistakable(&record) || is_below && is_unmistakable(&record))
            {
                let hint = "if it is somebody's name, add --names";
                problems.warn(line, format_args!("{written} is taken for a header"), hint);
            } else if is_header || record.filled().eq(names.iter().copied()) {
                continue;
            } else if self.is_comment(&record) {
                if is_several && record.written.chars().nth(1).is_some_and(char::is_alphabetic) {
                    let hint = "if it is a ban, put its first cell in double quotes";
                    problems.warn(line, format_args!("{written} is taken for a comment"), hint);
                }
            } else if let Some(title) = self.title(&record) {
                allowed_by = match title {
                    Title::Bans => None,
                    Title::Allowed => Some(line),
                    Title::Remark => allowed_by,
                };
                if is_below {
                    let message = format_args!("{written} is taken for a title or a remark");
                    problems.warn(line, message, "if it is somebody's name, use `ban`");
                }
            } else if line < self.record.line {
                let is_title = !is_several
                    && !has_address(&record)
                    && (!is_single || count_known(&record) > 0);
                if !is_title && !is_hint(&record) {
                    let message = format_args!("{written} is above the header, and is skipped");
                    problems.warn(line, message, "if it is a ban, move it below");
                }
            } else if is_several && is_another_header(&record) {
                if !is_unmistakable(&record) {
                    let message = format_args!("{written} is taken for a header");
                    problems.warn(line, message, "if it is a ban, use `ban`");
                }
                columns = columns_of(&record, &mut table);
            } else if !is_several && !is_single && has_other_separator(&record) {
                let hint = format_args!("put {:?} between its cells", self.separator);
                problems.warn(line, format_args!("{written} is skipped: it is one cell"), hint);
                table.unreadable += 1;
            } else {
                self.check_quotes(&record, problems);
                if (is_single || !is_several)
                    && let Some((name, _)) = record.cells[0].split_once(" # ")
                {
                    record.cells = vec![name.to_owned().into()];
                }
                let row = Row { allowed_by, ..row(record, &columns, &mut table) };
                table.rows.push(row);
            }
        }
        table
    }

    /// Among semicolons, `; 192.0.2.1; Spam` is a row whose first cell is empty.
    fn is_comment(&self, record: &Record) -> bool {
        let is_row = record.written.starts_with(self.separator)
            && record.line > self.record.line
            && record.cells.len() == self.record.cells.len();
        record.is_comment() && !is_row
    }

    /// A title stands alone at the left. `Total` has its number beside it.
    fn title(&self, record: &Record) -> Option<Title> {
        let mut cells = record.filled();
        let first = cells.next()?.split(" # ").next()?;
        let is_left = record.cells.iter().take(self.indent + 1).any(|cell| !cell.trim().is_empty());
        match (cells.next(), cells.next()) {
            (None, _) if is_left => Title::of(first).filter(|_| !has_address(record)),
            (Some(count), None) => is_total(&format!("{first} {count}")).then_some(Title::Remark),
            _ => None,
        }
    }

    fn check_quotes(&self, record: &Record, problems: &mut Problems) {
        let in_a_row = (self.record.cells.len() - 1).min(3);
        let holds_rows = |cell: &&Cow<str>| {
            cell.contains(['\n', '\r']) && cell.matches(self.separator).count() >= in_a_row
        };
        if record.has_stray_quote {
            let message = "a quote in this row is not closed, and was read as part of its cell";
            problems.warn(record.line, message, "close it or remove it");
        } else if let Some(cell) = record.cells.iter().find(holds_rows) {
            let last = record.line as usize + record.written.matches('\n').count();
            let message = format_args!("the lines up to {last} are one row, with {}", Quoted(cell));
            let hint = "if they are rows of their own, remove the stray quotes and import again";
            problems.warn(record.line, message, hint);
        }
    }
}

/// The records that could be the header, if this is the separator.
fn candidates(text: &str, separator: char) -> Vec<Header<'_>> {
    let records = Records::new(sample(text), separator).filter(|record| !record.is_blank());
    let mut records = records.map(|record| record.unwrapped(separator));
    let (mut found, mut above, mut only_titles) = (Vec::new(), 0, true);
    let mut next = records.next();
    while let Some(record) = std::mem::replace(&mut next, records.next()) {
        let is_comment = record.is_comment();
        if above == MOST_ABOVE || !is_comment && is_toml(&record) {
            break;
        }
        let (known, count) = (count_known(&record), record.filled().count());
        let fits = |next: &Record| next.cells.len() == record.cells.len() && !next.is_comment();
        let is_header = match (known, count) {
            (0, _) => false,
            // Alone, it is likelier to be Nick.
            (_, 1) if record.written.trim().eq_ignore_ascii_case("nick") => false,
            (_, 1) => only_titles && !is_comment && !record.written.trim_end().ends_with(':'),
            _ if is_comment => next.as_ref().is_some_and(|next| fits(next) && agree(&record, next)),
            // A plain list may have one such word among its names.
            (1, _) => {
                let signs =
                    [is_unmistakable(&record), !record.is_typed(), next.as_ref().is_some_and(fits)];
                only_titles && signs.iter().filter(|&&sign| sign).count() > 1
            }
            _ => true,
        };
        if !is_comment {
            let is_title = count == 1
                && (record.written.trim().contains(' ')
                    || record.filled().any(|cell| Title::of(cell).is_some()));
            only_titles &= is_title && !has_address(&record) || is_hint(&record);
            above += 1;
        }
        if is_header {
            let indent = record.cells.iter().take_while(|cell| cell.trim().is_empty()).count();
            found.push(Header { record, separator, known, indent });
        }
    }
    found
}

/// How many names of columns the record has. One alone counts only if it says who is banned.
fn count_known(record: &Record) -> usize {
    if record.filled().count() > MOST_COLUMNS || has_address(record) {
        return 0;
    }
    let columns: Vec<_> = record.filled().map(Column::named).collect();
    let is_subject = |column: &Column| match columns.len() {
        1 => column.is_plainly_subject(),
        _ => column.is_subject(),
    };
    let known = columns.iter().filter(|column| **column != Column::Other).count();
    if known > 1 || columns.iter().any(is_subject) { known } else { 0 }
}

fn is_unmistakable(record: &Record) -> bool {
    record.filled().any(|name| Column::named(name).is_unmistakable())
}

/// Whether a comment's columns of addresses have addresses under them. If not, it is only a comment.
fn agree(comment: &Record, row: &Record) -> bool {
    let mut pairs = comment.cells.iter().zip(&row.cells);
    let is_misplaced = |(name, cell): (&Cow<str>, &Cow<str>)| {
        matches!(Column::named(name), Column::Address(1..))
            && !cell.trim().is_empty()
            && cells::ranges(cell, false).is_err()
    };
    !pairs.any(is_misplaced)
}

/// The header of a second table in the same file.
fn is_another_header(record: &Record) -> bool {
    !record.written.contains(['.', ':'])
        && record.filled().all(|cell| Column::named(cell) != Column::Other)
        && record.filled().any(|cell| Column::named(cell).is_subject())
}

fn has_address(record: &Record) -> bool {
    record.filled().flat_map(str::split_whitespace).any(resembles_address)
}

/// A heading, a bullet or a remark, which a column of names does not have, and the blocklist's
/// reader knows.
fn has_remark(line: &str) -> bool {
    let line = line.split('#').next().unwrap_or_default().trim();
    let is_about_allowing = |text| Action::named(text) == Some(Action::Allow);
    line.ends_with(':')
        || ["- ", "* ", "• ", ", ", " ("].iter().any(|mark| line.contains(mark))
            && !line.starts_with('"')
            && !is_total(line)
        || is_about_allowing(line)
        || line.split(' ').next().is_some_and(is_about_allowing)
}

fn has_other_separator(record: &Record) -> bool {
    record.cells.len() == 1 && record.written.contains(SEPARATORS) && !record.written.contains('"')
}

/// The line that tells Excel the separator.
fn is_hint(record: &Record) -> bool {
    let text = record.written.trim_start_matches('"');
    text.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("sep="))
}

fn is_toml(record: &Record) -> bool {
    let key = record.written.split_once('=').map(|(key, _)| Column::named(key));
    record.written.trim_start().starts_with("[[") || key.is_some_and(|key| key.is_subject())
}

fn columns_of(header: &Record, table: &mut Table) -> Vec<Option<usize>> {
    let names = header.cells.iter().map(|name| name.trim_start_matches(['#', ' ']).trim());
    names.map(|name| (!name.is_empty()).then(|| table.column(name))).collect()
}

fn row<'a>(record: Record<'a>, columns: &[Option<usize>], table: &mut Table) -> Row<'a> {
    let mut row = Row { line: record.line, ..Row::default() };
    for (at, text) in record.cells.into_iter().enumerate() {
        if !text.trim().is_empty() {
            row.is_too_long |= at >= columns.len();
            let named = columns.get(at).copied().flatten();
            let column = named.unwrap_or_else(|| table.column(&format!("column {}", at + 1)));
            row.cells.push(Cell { column, text });
        }
    }
    row
}
