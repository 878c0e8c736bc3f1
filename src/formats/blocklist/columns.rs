//! A table that was saved from a spreadsheet, with a header such as `user,reason`.

use super::items::is_double_quote;
use super::words::{self, ADDRESS, BAN, NOTE, USER};
use crate::core::name::trim_blank;

/// Columns past these are not read.
const MOST: usize = 64;

#[derive(Clone, Copy)]
pub struct Columns {
    separator: char,
    /// A bit for each column of names or addresses.
    of_subjects: u64,
    /// The same for those headed like `banned`, whose cells say yes or no.
    of_flags: u64,
}

impl Columns {
    /// Below other entries, `user, troll` is two names.
    pub fn of(header: &str, is_first: bool) -> Option<Self> {
        let separator = header.chars().find(|c| [',', ';', '\t'].contains(c))?;
        let mut columns = Self { separator, of_subjects: 0, of_flags: 0 };
        let (mut has_notes, mut has_others) = (false, false);
        for (bit, cell) in columns.cells(header) {
            if words::consists_of(cell, &[BAN]) {
                columns.of_flags |= bit;
            } else if words::speaks_only_of_bans(cell)
                && [USER, ADDRESS].iter().any(|kind| words::mentions(cell, kind))
            {
                columns.of_subjects |= bit;
            } else if words::mentions(cell, NOTE) {
                has_notes = true;
            } else {
                has_others |= !cell.is_empty();
            }
        }
        (columns.of_subjects != 0 && (is_first || has_notes || !has_others)).then_some(columns)
    }

    pub fn subjects(self, row: &str) -> impl Iterator<Item = &str> {
        let cells = self.cells(row).filter(move |(bit, _)| self.of_subjects & bit != 0);
        cells.map(|(_, cell)| cell).filter(|cell| !cell.is_empty())
    }

    pub fn bans_somebody(self, row: &str) -> bool {
        let says_no = |(bit, cell): (u64, &str)| match self.of_flags & bit {
            0 => {
                self.of_subjects & bit == 0
                    && !cell.contains(' ')
                    && words::speaks_of_allowing(cell)
            }
            _ => cell.is_empty() || words::is_among(cell, &["no", "n", "false", "0"]),
        };
        self.subjects(row).next().is_some() && !self.cells(row).any(says_no)
    }

    /// Each with the bit of its column.
    fn cells(self, row: &str) -> impl Iterator<Item = (u64, &str)> {
        let mut is_quoted = false;
        let ends_cell = move |c| {
            is_quoted ^= is_double_quote(c);
            c == self.separator && !is_quoted
        };
        (0..MOST).map(|at| 1 << at).zip(row.split(ends_cell).map(trim_blank))
    }
}
