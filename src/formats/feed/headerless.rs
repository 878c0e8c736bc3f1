//! Tells the columns of a table without a header by their contents, and such a table from lines
//! that only happen to hold a delimiter.

use super::extent::{self, Number};
use super::role::{Role, UNNAMED};
use super::rows::Row;
use super::sink::FeedError;
use super::words::{self, most};
use crate::core::address::{AddressRange, resembles_address};

/// The number of cells that is most common.
pub fn width(data: &[&Row]) -> usize {
    let share = |width: &usize| data.iter().filter(|row| row.cells.len() == *width).count();
    data.iter().rev().map(|row| row.cells.len()).max_by_key(share).unwrap_or(0)
}

/// `data` is those of `rows` that hold an address. `None` means a list of lines, which it cannot be
/// if it surely `is_table`.
pub fn roles(
    data: &[&Row],
    rows: &[Row],
    delimiter: u8,
    is_table: bool,
) -> Result<Option<Vec<Role>>, FeedError> {
    let (guess, width) = (guess(data), width(data));
    if is_table {
        return match guess? {
            None if address_columns(data).len() > 1 => Err(FeedError::unclear(None)),
            None => {
                let at = address_columns(data).first().copied().unwrap_or(0);
                Ok(Some(single(width.max(1), at)))
            }
            roles => Ok(roles),
        };
    }
    let is_even = |row: &Row| row.cells.len() == width && !is_rule(row);
    // Read as lines, such rows would be lost or cut, so a few odd ones do not decide.
    let needs_columns = matches!(&guess, Ok(Some(roles)) if roles[0] != Role::Address(UNNAMED))
        && most(rows, is_even);
    let is_uneven = delimiter != b'|' && data.iter().any(|row| row.cells.len() != width);
    let starts_line = |row: &&Row| cell(row, 0).is_some() && !row.written.contains('\n');
    let is_mixed = is_uneven && data.iter().all(starts_line) || data.iter().any(|row| is_rule(row));
    let is_list = most(rows, |row| row.cells.len() == 1) && rows.len() > 2
        || rows.iter().filter(|row| is_rule(row)).count() > data.len()
        || most(data, |row| words::is_comment(words::trim(row.written)))
        || most(data, |row| starts_line(row) && is_noted(row, delimiter));
    if is_list || is_mixed && !needs_columns {
        return Ok(None);
    }
    guess
}

fn cell(row: &Row, column: usize) -> Option<AddressRange> {
    words::address(row.cell(column)).ok()
}

/// A rule or an annotated entry that only happens to hold the delimiter.
pub fn is_rule(row: &Row) -> bool {
    let head = row.cell(0);
    let is_directive = words::is_one_of(words::first(head).0, "require add ExitAddress ALL:");
    cell(row, 0).is_none() && (is_directive || words::split(head).any(resembles_address))
        || words::is_one_of(head, "deny allow") && row.cells.iter().any(|text| text == "from")
}

/// An address with a `;` comment, eMule's level or a score.
fn is_noted(row: &Row, delimiter: u8) -> bool {
    match delimiter {
        b';' => words::before(row.written, ";").ends_with([' ', '\t']),
        b',' => row.cell(0).contains('-') && words::is_number(row.cell(1)),
        b'\t' => row.cells.len() == 2 && words::is_number(row.cell(1)),
        _ => false,
    }
}

fn address_columns(data: &[&Row]) -> Vec<usize> {
    (0..width(data)).filter(|&at| most(data, |row| cell(row, at).is_some())).collect()
}

/// Any other cell may say `allow`.
fn single(width: usize, at: usize) -> Vec<Role> {
    (0..width)
        .map(|column| if column == at { Role::Address(UNNAMED) } else { Role::Action })
        .collect()
}

/// `None` means a plain list with several addresses on a line.
fn guess(data: &[&Row]) -> Result<Option<Vec<Role>>, FeedError> {
    let only_addresses = most(data, |row| {
        let cells = row.cells.iter().filter(|cell| !cell.is_empty());
        // A long line of addresses may hold a typo, or be cut by the end of the sample.
        cells.filter(|cell| !resembles_address(cell)).count() * 4 < row.cells.len()
    });
    let range = |start: usize, at: usize, role| {
        let mut roles = vec![Role::Action; width(data)];
        (roles[start], roles[at]) = (Role::Start, role);
        Ok(Some(roles))
    };
    match address_columns(data)[..] {
        [] => Ok(None),
        [_] if only_addresses => Ok(None),
        [at] => {
            let pairs = |after| data.iter().map(move |row| (row.cell(at), row.cell(after)));
            // One row is too few to show anything of a column further off.
            let mut later = (at + 1..width(data)).take(if data.len() > 1 { 8 } else { 1 });
            let are_lengths =
                most(pairs(at + 1), |(base, n)| extent::network_at(base, n).is_some());
            match later.find_map(|after| Number::of(pairs(after)).zip(Some(after))) {
                Some((Number::Count, after)) => range(at, after, Role::Addresses),
                Some((Number::PrefixLength, after)) => range(at, after, Role::Size),
                None if are_lengths => range(at, at + 1, Role::Size),
                None => Ok(Some(single(width(data), at))),
            }
        }
        [a, b] if most(data, |row| extent::is_mask(row.cell(b))) => range(a, b, Role::Length),
        [a, b] => {
            let pairs = || data.iter().filter_map(|row| cell(row, a).zip(cell(row, b)));
            let rising = pairs().all(|(x, y)| x.size() == 1 && x.first() <= y.first());
            let networks =
                pairs().filter(|&(x, y)| extent::network_between(x, y).is_some()).count();
            if networks * 2 > data.len() || rising && networks > 0 {
                range(a, b, Role::End)
            } else if only_addresses && !(rising && data.len() > 2) {
                Ok(None)
            } else {
                Err(FeedError::unclear(None))
            }
        }
        // A range's ends, and the same as a network or a mask.
        [a, b, c] if most(data, |row| is_said_twice(row, [a, b, c])) => range(a, b, Role::End),
        _ if only_addresses => Ok(None),
        _ => Err(FeedError::unclear(None)),
    }
}

fn is_said_twice(row: &Row, columns: [usize; 3]) -> bool {
    let [first, last, third] = columns.map(|at| row.cell(at));
    let range = format!("{first}-{last}").parse::<AddressRange>();
    range.is_ok() && (range == third.parse() || range == extent::masked(first, third))
}
