//! A feed's addresses, and the names of whatever else it holds.

use super::column::Column;
use super::records::{Record, Records, SEPARATORS};
use super::table::Table;
use super::{Contents, cells, sample};
use crate::core::ban::{Ban, Subject};
use crate::formats::feed;
use crate::formats::problem::Problems;

/// `hint` is for a file that is no feed.
pub fn read(text: &str, hint: &str, problems: &mut Problems) -> Option<Contents> {
    let mut items = Vec::new();
    let mut add = |range, line| items.push(Ban::of(Subject::Addresses(range), line).into());
    let Some(format) = feed::read(text, &feed::Options::default(), problems, &mut add) else {
        problems.warn(None, "no users were found in it either", hint);
        return None;
    };
    let left_out = match format {
        "CSV" | "TSV" => other_columns(sample(text)),
        "JSON" | "JSON lines" => other_fields(text),
        _ => Vec::new(),
    };
    Some(Contents { left_out, ..Contents::of(format, items) })
}

fn is_address(text: &str) -> bool {
    cells::ranges(text, false).is_ok()
}

fn is_part_of_address(name: &str) -> bool {
    matches!(Column::named(name), Column::Prefix)
}

/// The columns in which the first row with an address has none.
fn other_columns(text: &str) -> Vec<String> {
    let first_row = |separator| {
        let mut above = None;
        for record in Records::new(text, separator).filter(|record| !record.is_blank()) {
            if !record.is_comment() && record.filled().any(is_address) {
                return Some((above, record));
            }
            above = Some(record);
        }
        None
    };
    let rows = SEPARATORS.into_iter().filter_map(first_row);
    let Some((above, row)) = rows.max_by_key(|(_, row)| row.cells.len()) else { return Vec::new() };
    let header = above.filter(|above: &Record| above.cells.len() >= row.cells.len());
    let (mut names, mut has_address) = (Table::default(), false);
    for at in 0..header.as_ref().unwrap_or(&row).cells.len() {
        let cell = row.cells.get(at).map_or("", |cell| cell.trim());
        let name =
            header.as_ref().map_or("", |header| header.cells[at].trim_matches(['#', ' ', '"']));
        let is_another = has_address && matches!(Column::named(name), Column::Address(_));
        has_address |= is_address(cell);
        if name.is_empty() && !cell.is_empty() && !is_address(cell) {
            names.column(&format!("column {}", at + 1));
        } else if !name.is_empty() && (!is_address(cell) || is_another) && !is_part_of_address(name)
        {
            names.column(name);
        }
    }
    names.names
}

/// The keys of values that are neither addresses nor lists or objects.
fn other_fields(text: &str) -> Vec<String> {
    let mut names = Table::default();
    for end in memchr::memmem::find_iter(text.as_bytes(), "\":") {
        let key = text[..end].rsplit('"').next().unwrap_or_default();
        let value = text[end + 2..].trim_start();
        let string = value.strip_prefix('"').and_then(|rest| rest.split('"').next());
        let is_plain = !value.starts_with(['[', '{']) && !key.contains(['\\', '.', ':']);
        if is_plain && !names.has_column(key) && !string.is_some_and(is_address) {
            names.column(key);
        }
    }
    names.names.retain(|name| !is_part_of_address(name));
    names.names
}
