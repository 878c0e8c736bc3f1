//! Tells a table that has lost its header from a plain list with several entries to a line.

use std::collections::HashSet;

use super::cells;
use super::census::{MANY, entries};
use super::column::Column;
use super::records::{Record, Records, SEPARATORS};
use crate::core::address::{AddressRange, resembles_address};
use crate::formats::date::{Order, Written};

/// A row of a table that has words where a feed has addresses. Read as a plain list, its reasons
/// would be banned as names.
pub fn row_without_header(text: &str) -> Option<Record<'_>> {
    SEPARATORS.into_iter().find_map(|separator| {
        let records = Records::new(text, separator);
        let rows: Vec<_> = records.filter(|row| !row.is_blank() && !row.is_comment()).collect();
        let wide: Vec<_> =
            rows.iter().map(before_comment).filter(|cells| cells.len() > 1).collect();
        let is_table = wide.len() * 2 >= rows.len()
            && wide.iter().any(|cells| is_word(cells[0]))
            && has_columns(&wide, wide.len() == rows.len(), separator);
        rows.into_iter().find(|row| is_table && before_comment(row).len() > 1)
    })
}

/// The first line, if it names columns of users or ends with only spaces between them. A name or a
/// reason has spaces too, so the rows below it cannot be split.
pub fn header_with_spaces(text: &str) -> Option<(u32, &str)> {
    entries(text).next().filter(|(_, line)| {
        let is_aligned = line.contains("  ");
        let names = line.split(if is_aligned { "  " } else { " " }).filter(|name| !name.is_empty());
        let columns: Vec<_> = names.map(Column::named).collect();
        let has = |test: fn(&Column) -> bool| columns.iter().any(test);
        has(|column| column.is_subject())
            && has(|column| matches!(column, Column::Reason(_) | Column::Until))
            && has(|column| matches!(column, Column::User(_) | Column::Until))
            && (is_aligned || !columns.contains(&Column::Other))
    })
}

/// Whether the rows have addresses, and their words are no users: the first row names the columns in
/// words of its own, or each address is filed under a category or a network's name.
pub fn is_feed(text: &str) -> bool {
    SEPARATORS.into_iter().any(|separator| {
        let records = Records::new(text, separator);
        let rows: Vec<_> = records
            .filter(|row| row.cells.len() > 1 && !row.is_blank() && !row.is_comment())
            .collect();
        has_unknown_header(&rows) || has_labelled_addresses(&rows)
    })
}

fn has_unknown_header(rows: &[Record]) -> bool {
    let [header, rows @ ..] = rows else { return false };
    let (with, without): (Vec<_>, Vec<_>) =
        rows.iter().partition(|row| row.filled().any(is_address));
    !header.is_typed()
        && header.filled().all(is_word)
        && with.len() > without.len()
        && !with.iter().all(|row| row.filled().all(is_address))
}

fn has_labelled_addresses(rows: &[Record]) -> bool {
    let labels: HashSet<_> = rows.iter().map(|row| &row.cells[0]).collect();
    let is_network = |row: &Record| {
        let mut addresses = row.filled().filter(|cell| is_address(cell));
        addresses.next().is_some_and(|first| first.contains(['/', '-']))
            || addresses.next().is_some()
    };
    // An export's row has a flag.
    let is_labelled = |row: &Record| {
        is_word(&row.cells[0])
            && row.filled().any(is_address)
            && !row.filled().any(is_flag)
            && !row.is_typed()
    };
    rows.len() > 1
        && rows.iter().all(is_labelled)
        && (labels.len() * 2 <= rows.len() || rows.len() >= MANY || rows.iter().all(is_network))
}

fn is_flag(cell: &str) -> bool {
    cells::is_one_of(cell.trim(), "true false")
}

/// Without the empty ones at its end.
fn before_comment<'a>(row: &'a Record) -> Vec<&'a str> {
    let end =
        row.cells.iter().position(|cell| cell.contains('#')).map_or(row.cells.len(), |at| at + 1);
    let cells = row.cells[..end].iter().map(|cell| cell.split('#').next().unwrap_or_default());
    let mut cells: Vec<_> = cells.collect();
    while cells.pop_if(|cell| cell.trim().is_empty()).is_some() {}
    cells
}

fn is_address(cell: &str) -> bool {
    cell.trim().parse::<AddressRange>().is_ok()
}

fn is_word(cell: &str) -> bool {
    cell.contains(char::is_alphabetic)
        && !cell.split_whitespace().any(resembles_address)
        && !is_date(cell)
}

fn is_date(cell: &str) -> bool {
    cell.contains(['-', '/', '.', ' ']) && Written::parse(cell, Some(Order::DayFirst)).is_ok()
}

/// Whether the cells after the first are of another kind than it, or stand in columns as no list
/// that a person types does.
fn has_columns(rows: &[Vec<&str>], is_every_row: bool, separator: char) -> bool {
    let later = || rows.iter().flat_map(|cells| &cells[1..]);
    let is_term = |cell: &&str| is_date(cell.trim()) || is_flag(cell);
    let mut seen = HashSet::new();
    let repeats = later().any(|cell| is_word(cell) && !seen.insert(cell.trim()));
    let is_even =
        rows.len() > 1 && is_every_row && rows.iter().all(|cells| cells.len() == rows[0].len());
    let is_mixed = |at: usize| {
        let addresses = rows.iter().filter(|cells| is_address(cells[at])).count();
        addresses > 0 && rows.iter().any(|cells| is_word(cells[at]))
    };
    let is_prose =
        |cell: &&str| cell.trim().contains(' ') || cell.trim().starts_with(char::is_uppercase);
    let has_reasons = !rows.iter().any(|cells| is_prose(&cells[0]))
        && rows.iter().all(|cells| cells[1..].iter().any(is_prose));
    let is_typed = later().all(|cell| cell.starts_with(' '));
    later().any(is_term)
        || rows.len() > 1 && (has_reasons || repeats && !is_typed)
        || is_even && separator == '\t'
        || is_even && !(1..rows[0].len()).any(is_mixed) && (repeats || !is_typed)
}
