//! Finds a table's delimiter and header, and the role of each column.

use std::borrow::Cow;

use super::extent::Number;
use super::options::{Format, Options};
use super::role::{self, ADDRESS, NETWORK, Role, UNNAMED};
use super::rows::{Row, Rows};
use super::sink::FeedError;
use super::table::has_address;
use super::{SAMPLE_LINES, foreign, headerless, words};
use crate::core::address::resembles_address;

pub struct Layout<'a> {
    pub delimiter: u8,
    pub roles: Vec<Role>,
    pub header: Option<Row<'a>>,
    /// The line of the header. Nothing down to it is data.
    pub heading: u32,
    /// The header is surely one, so with no rows below it the feed is empty.
    pub may_be_empty: bool,
}

/// The start of a feed, split by one delimiter.
struct Sample<'a> {
    delimiter: u8,
    /// Some publishers put the header in a comment. The last is first.
    comments: Vec<Row<'a>>,
    rows: Vec<Row<'a>>,
}

/// `comments` is what precedes the sample, which starts at `first_line`. Returns `None` if the feed
/// is not a table, and `options` do not say that it is.
pub fn detect<'a>(
    comments: &'a str,
    sample: &'a str,
    first_line: u32,
    options: &Options,
) -> Result<Option<Layout<'a>>, FeedError> {
    let declared = sample.strip_prefix("sep=").and_then(|rest| rest.as_bytes().get(..1));
    let delimiters = match declared.filter(|mark| b"\t,;|".contains(&mark[0])) {
        _ if options.format == Some(Format::Tsv) => b"\t",
        Some(declared) => declared,
        None => b"\t;|,",
    };
    let column = options.column.as_deref().map(str::trim);
    let is_given = options.format.is_some() || column.is_some();
    let samples =
        delimiters.iter().map(|&delimiter| Sample::new(comments, sample, first_line, delimiter));
    let best = samples.filter(|sample| is_given || sample.is_table()).max_by_key(Sample::weight);
    best.map_or(Ok(None), |sample| sample.layout(column, is_given))
}

impl<'a> Sample<'a> {
    fn new(comments: &'a str, sample: &'a str, first_line: u32, delimiter: u8) -> Self {
        let mark = |c| matches!(c, '#' | ';' | '/' | ' ');
        let lines = comments.lines().rev().take(SAMPLE_LINES);
        // With semicolons, the first may be the end of an empty cell.
        let names =
            lines.flat_map(|line| [line.trim_start_matches(mark), line.trim_start_matches('#')]);
        let comments = names.map(|line| Rows::new(line, delimiter, 0).split()).collect();
        let rows = Rows::new(sample, delimiter, first_line).take(SAMPLE_LINES);
        Self {
            delimiter,
            comments,
            rows: rows.filter(|row| !row.written.starts_with("sep=")).collect(),
        }
    }

    fn data(&self) -> Vec<&Row<'a>> {
        self.rows.iter().filter(|row| has_address(row)).collect()
    }

    fn is_table(&self) -> bool {
        let (data, is_split) = (self.data(), |row: &&Row| row.cells.len() > 1);
        data.first().is_some_and(is_split) || words::most(&data, is_split) || self.is_only_header()
    }

    /// Strict, because an error message that passed for a header would lift every ban.
    fn is_only_header(&self) -> bool {
        let Some((header, above)) = self.rows.split_last() else { return false };
        let errors =
            "error invalid denied forbidden unauthorized failed exceeded unavailable later";
        let is_error = |text: &str| {
            words::split(text).any(|word| words::is_one_of(word, errors) || word.ends_with('!'))
        };
        let is_title = |row: &Row| {
            let is_alone = row.cells.iter().skip(1).all(|cell| cell.is_empty());
            header.cells.len() > 1 && is_alone && !is_error(row.written)
        };
        // A column may be called `failed`, but a sentence says more.
        let is_name = |cell: &str| {
            let is_message = cell.contains(' ') && is_error(cell) || cell.ends_with(['.', '!']);
            !is_message && !words::is_number(cell) && !cell.contains([':', '<'])
        };
        let names_address = |cell: &str| match Role::of(cell) {
            Role::Address(_) if header.cells.len() > 2 && !header.written.contains(", ") => true,
            Role::Address(rank) => {
                rank >= NETWORK && (!cell.contains(' ') || role::is_only_address_words(cell))
            }
            Role::Start => header.cells.iter().any(|end| Role::of(end) == Role::End),
            _ => false,
        };
        above.len() <= 2
            && self.data().is_empty()
            && above.iter().all(is_title)
            && !is_error(header.cell(0))
            && header.cells.iter().all(|cell| is_name(cell))
            && header.cells.iter().any(|cell| is_address_name(cell) && names_address(cell))
    }

    /// A header shows the delimiter best, since a cell may be full of another.
    fn weight(&self) -> (bool, usize, usize) {
        let data = self.data();
        let has_header = self.header(&data, None).is_some_and(|row| names_column(row, &data));
        let cells = |row: &Row| if row.cells.len() > 1 { row.cells.len() } else { 0 };
        (has_header, data.into_iter().map(cells).sum(), self.rows.iter().map(cells).sum())
    }

    /// The rows above the first address, the nearest first.
    fn above(&self) -> impl Iterator<Item = &Row<'a>> + Clone {
        self.rows[..self.rows.iter().position(has_address).unwrap_or(self.rows.len())].iter().rev()
    }

    fn header(&self, data: &[&Row], column: Option<&str>) -> Option<&Row<'a>> {
        let width = headerless::width(data);
        let has_names = |row: &&Row| {
            !row.cells.iter().flat_map(|cell| words::split(cell)).any(resembles_address)
        };
        let names_address =
            |row: &&Row| row.cells.len() > 1 && row.cells.iter().any(|name| is_address_name(name));
        let above = self.above().filter(has_names).filter(|row| row.cells.len() + 1 >= width);
        let comments = self.comments.iter().filter(has_names);
        let comments = comments.filter(|row| row.cells.len() == width || data.is_empty());
        let all = above.clone().chain(comments.clone());
        let named =
            column.and_then(|column| all.clone().find(|row| position(row, column).is_some()));
        // Names that mean nothing here, in another language perhaps.
        let is_words = |row: &&Row| {
            let is_word = |cell: &str| cell.contains(char::is_alphabetic) && !cell.contains('.');
            row.cells.len() >= width
                && (0..width).all(|at| is_word(row.cell(at)) || !has_addresses(data, at))
        };
        named
            .or_else(|| all.clone().find(|row| names_column(row, data)))
            .or_else(|| above.clone().find(names_address))
            .or_else(|| {
                above
                    .filter(is_words)
                    .max_by_key(|row| row.cells.iter().filter(|name| !name.is_empty()).count())
            })
    }

    fn layout(self, column: Option<&str>, is_given: bool) -> Result<Option<Layout<'a>>, FeedError> {
        let data = self.data();
        let header =
            self.header(&data, column).or(self.rows.last().filter(|_| self.is_only_header()));
        let is_named = |row: &&Row| row.cells.iter().any(|name| Role::of(name).is_address());
        // A title with a comma has a space after it.
        let is_even = |header: &Row| {
            data.iter()
                .all(|row| row.cells.len() == header.cells.len() && !headerless::is_rule(row))
                && !header.written.contains(", ")
        };
        let is_table = is_given || header.is_some_and(is_even);
        let guess = || headerless::roles(&data, &self.rows, self.delimiter, is_table);
        let roles = match (column, header) {
            (Some(column), _) => {
                let width = self.rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
                let number = column.parse().ok().filter(|number| (1..=width).contains(number));
                let at = header.and_then(|row| position(row, column)).or(number.map(|n| n - 1));
                let at = at.ok_or_else(|| missing(column, header, width))?;
                let mut roles = match header.filter(is_named) {
                    Some(header) => named_roles(header, &data),
                    None => guess().ok().flatten().unwrap_or_else(|| vec![Role::Action; width]),
                };
                roles.resize(roles.len().max(at + 1), Role::Other);
                let role = |(column, role): (usize, Role)| {
                    if column == at { role.chosen() } else { role.beside_chosen() }
                };
                roles.into_iter().enumerate().map(role).collect()
            }
            (None, Some(header)) if is_named(&header) => named_roles(header, &data),
            (None, Some(header)) if has_allowed_column(header, &data) => {
                return Err(foreign::error("a table of allowed addresses"));
            }
            (None, _) => match guess()? {
                Some(roles) => roles,
                None => return Ok(None),
            },
        };
        let heading = header.map_or(0, |row| row.line);
        let has_column =
            header.zip(column).is_some_and(|(row, column)| position(row, column).is_some());
        let may_be_empty = has_column || self.is_only_header();
        Ok(Some(Layout {
            delimiter: self.delimiter,
            roles,
            header: header.cloned(),
            heading,
            may_be_empty,
        }))
    }
}

/// Whether what looks like a `;` comment is the header of a spreadsheet whose first column is empty.
pub fn is_header_after_semicolon(line: &str) -> bool {
    let is_name = |cell| matches!(Role::of(cell), Role::Address(_) | Role::Start);
    let names = line.strip_prefix(';').filter(|names| !names.starts_with(' '));
    names.is_some_and(|names| names.contains(';') && names.split(';').any(is_name))
}

fn is_address_name(name: &str) -> bool {
    name.split_whitespace().count() <= 4 && Role::of(name).is_address()
}

/// Whether one of the header's names is that of an address, and has addresses below it.
fn names_column(header: &Row, data: &[&Row]) -> bool {
    let fits = |(at, name): (usize, &Cow<str>)| is_address_name(name) && has_addresses(data, at);
    header.cells.len() > 1 && header.cells.iter().enumerate().any(fits)
}

fn has_allowed_column(header: &Row, data: &[&Row]) -> bool {
    let mut names = header.cells.iter().enumerate();
    names.any(|(at, name)| Role::of(name) == Role::Allowed && has_addresses(data, at))
}

fn has_addresses(data: &[&Row], column: usize) -> bool {
    data.iter().any(|row| words::address(row.cell(column)).is_ok())
}

fn named_roles(header: &Row, data: &[&Row]) -> Vec<Role> {
    let numbers = |at: usize| Number::of(data.iter().map(|row| (row.cell(at - 1), row.cell(at))));
    let role = |(at, name): (usize, &Cow<str>)| match (Role::of(name), has_addresses(data, at)) {
        (Role::Maybe(rank), true) => Role::Address(rank),
        (Role::Other, true) => Role::Address(UNNAMED),
        (Role::Count, _) if at > 0 && numbers(at) == Some(Number::Count) => Role::Addresses,
        (Role::End, false) => Role::Other,
        // Further down, it may hold one all the same.
        (Role::Address(rank), false) if rank != NETWORK && !data.is_empty() => {
            let is_count = words::most(data, |row| words::is_number(row.cell(at)));
            if is_count && rank == ADDRESS { Role::Addresses } else { Role::Maybe(rank) }
        }
        (role, _) => role,
    };
    header.cells.iter().enumerate().map(role).collect()
}

/// The column with this name, in this letter case or else in any.
fn position(header: &Row, column: &str) -> Option<usize> {
    let names = || header.cells.iter();
    let folded = column.to_lowercase();
    names()
        .position(|name| name == column)
        .or_else(|| names().position(|name| name.to_lowercase() == folded))
}

fn missing(column: &str, header: Option<&Row>, width: usize) -> FeedError {
    match header {
        Some(header) => {
            FeedError::missing("column", column, header.cells.iter().map(|name| &**name))
        }
        None => FeedError {
            hint: format!("it has no header, so give `column` a number from 1 to {width}"),
            ..FeedError::missing("column", column, [])
        },
    }
}
