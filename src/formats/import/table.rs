//! Rows of named cells, as they were written in CSV or JSON.

use std::borrow::Cow;
use std::collections::HashMap;

/// Columns of one table. Any further ones are treated as one, which is left out.
pub const MOST_COLUMNS: usize = 500;

#[derive(Default)]
pub struct Table<'a> {
    pub format: &'static str,
    /// The file says that it is an export, whatever columns it has.
    pub has_version: bool,
    /// The header.
    pub names: Vec<String>,
    pub rows: Vec<Row<'a>>,
    /// Rows that could not be split into cells. Each has been reported.
    pub unreadable: usize,
    /// Fields beside the list of rows.
    pub left_out: Vec<String>,
    numbers: HashMap<String, usize>,
}

#[derive(Default)]
pub struct Row<'a> {
    pub line: u32,
    /// Without the empty ones.
    pub cells: Vec<Cell<'a>>,
    /// It has more cells than the header, so some may be in the wrong column.
    pub is_too_long: bool,
    /// The line of a title above it, such as `Allowed`, by which it is no ban.
    pub allowed_by: Option<u32>,
}

pub struct Cell<'a> {
    /// An index into the table's `names`.
    pub column: usize,
    pub text: Cow<'a, str>,
}

impl Table<'_> {
    pub fn new(format: &'static str) -> Self {
        Self { format, ..Self::default() }
    }

    /// The index of the column with this name, which is added if it is new.
    pub fn column(&mut self, name: &str) -> usize {
        let is_full = self.names.len() >= MOST_COLUMNS && !self.has_column(name);
        let name = if is_full { "and more" } else { name };
        self.numbers.get(name).copied().unwrap_or_else(|| {
            self.numbers.insert(name.into(), self.names.len());
            self.names.push(name.into());
            self.names.len() - 1
        })
    }

    pub fn cells(&self) -> impl Iterator<Item = &Cell<'_>> {
        self.rows.iter().flat_map(|row| &row.cells)
    }

    pub fn leave_out(&mut self, name: String) {
        if self.left_out.len() < MOST_COLUMNS && !self.left_out.contains(&name) {
            self.left_out.push(name);
        }
    }

    pub fn has_column(&self, name: &str) -> bool {
        self.numbers.contains_key(name)
    }

    /// Whether a spreadsheet may have changed its cells.
    pub fn is_delimited(&self) -> bool {
        !self.format.starts_with("JSON")
    }
}
