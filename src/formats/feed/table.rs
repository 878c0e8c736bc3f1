//! CSV and similar formats: rows split by tabs, commas, semicolons or bars, with or without a header.

use csv::{ReaderBuilder, StringRecord};

use super::record::{Ambiguous, NETWORK, Record, Role, UNNAMED};
use super::sink::{FeedError, LineCounter, Sink};
use super::{SAMPLE_LINES, nginx, plain, words};
use crate::core::address::{AddressError, AddressRange, resembles_address};

pub struct Table {
    delimiter: u8,
    roles: Vec<Role>,
    header: Option<StringRecord>,
    /// How many rows stand above the data, the header included.
    heading: usize,
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).comment(Some(b'#'));
    builder.from_reader(text.as_bytes())
}

fn cell(row: &StringRecord, column: usize) -> Option<AddressRange> {
    words::address(row.get(column)?).ok()
}

fn has_address(row: &StringRecord) -> bool {
    let is_comment = row.get(0).is_some_and(|text| words::trim(text).starts_with(['#', ';', '/']));
    !is_comment && (0..row.len()).any(|column| cell(row, column).is_some())
}

fn names_address(row: &StringRecord) -> bool {
    let is_name = |name: &str| name.split_whitespace().count() <= 4 && Role::of(name).is_address();
    row.len() > 1 && row.iter().any(is_name) && !row.iter().any(resembles_address)
}

/// `comments` is what precedes the sample, where some publishers put the header.
pub fn detect(comments: &str, sample: &str) -> Result<Option<Table>, FeedError> {
    if sample.lines().take(SAMPLE_LINES).any(nginx::is_geo) {
        return Ok(None);
    }
    let candidates = b"\t,;|".iter().filter_map(|&delimiter| {
        let rows = reader(sample, delimiter).into_records().take(SAMPLE_LINES);
        let rows: Vec<_> = rows.flatten().collect();
        let first = rows.iter().position(has_address)?;
        let filled = rows[first..].iter().filter(|row| row.len() > 1 && has_address(row));
        let cells: usize = filled.map(StringRecord::len).sum();
        (rows[first].len() > 1).then_some((cells, delimiter, rows, first))
    });
    let Some((_, delimiter, rows, first)) = candidates.max_by_key(|found| found.0) else {
        return Ok(None);
    };
    let data: Vec<_> = rows[first..].iter().filter(|row| has_address(row)).collect();
    let width = data[0].len();
    let above = rows[..first].iter().rposition(|row| names_address(row) && row.len() >= width - 1);
    let header = above.map(|at| rows[at].clone()).or_else(|| {
        let lines = comments.lines().rev().take(SAMPLE_LINES);
        let names = lines.map(|line| line.trim_start_matches(['#', ';', '/', ' ']));
        let mut rows = names.filter_map(|line| reader(line, delimiter).into_records().next()?.ok());
        rows.find(|row| {
            let fits =
                |(column, name)| Role::of(name).is_address() && cell(data[0], column).is_some();
            row.len() == width && names_address(row) && row.iter().enumerate().any(fits)
        })
    });
    let has_addresses = |column| data.iter().any(|row| cell(row, column).is_some());
    let roles = match &header {
        Some(header) => {
            let role = |(column, name)| match Role::of(name) {
                Role::Address(rank) if rank != NETWORK && !has_addresses(column) => Role::Other,
                Role::Other if has_addresses(column) => Role::Address(UNNAMED),
                role => role,
            };
            header.iter().enumerate().map(role).collect()
        }
        None if is_plain(&data, delimiter) || data.iter().any(|row| is_rule(row)) => {
            return Ok(None);
        }
        None => match guess_roles(&data).map_err(|ambiguous| ambiguous.at(None))? {
            Some(roles) => roles,
            None => return Ok(None),
        },
    };
    Ok(Some(Table { delimiter, roles, header, heading: above.map_or(0, |at| at + 1) }))
}

/// A rule or an annotated entry that only happens to hold the delimiter.
fn is_rule(row: &StringRecord) -> bool {
    let mut head = words::split(&row[0]);
    let is_directive =
        words::is_one_of(words::first(row[0].trim()).0, "require add ExitAddress ALL:");
    cell(row, 0).is_none() && (is_directive || head.any(resembles_address))
        || words::is_one_of(row[0].trim(), "deny allow") && row.iter().any(|text| text == "from")
}

/// Rows of uneven length that start with their address, counts, `;` comments and eMule's levels.
fn is_plain(data: &[&StringRecord], delimiter: u8) -> bool {
    let is_uneven = data.iter().any(|row| row.len() != data[0].len());
    let is_list = |row: &&StringRecord| {
        let second = row.get(1).unwrap_or("").trim();
        let is_wrapped = row.iter().any(|field| field.contains('\n'));
        cell(row, 0).is_some()
            && !is_wrapped
            && (is_uneven && delimiter != b'|'
                || delimiter == b';' && row[0].ends_with([' ', '\t'])
                || delimiter == b',' && row[0].contains('-') && words::is_number(second)
                || delimiter == b'\t' && row.len() == 2 && words::is_number(second))
    };
    data.iter().all(is_list)
}

/// Guesses the columns of a table without a header from their contents. `None` means a plain list
/// with several addresses on a line.
fn guess_roles(data: &[&StringRecord]) -> Result<Option<Vec<Role>>, Ambiguous> {
    let width = data[0].len();
    let mostly = |test: &dyn Fn(&StringRecord) -> bool| {
        data.iter().filter(|row| test(row)).count() * 2 > data.len()
    };
    let columns: Vec<_> = (0..width).filter(|&at| mostly(&|row| cell(row, at).is_some())).collect();
    let only_addresses = mostly(&|row| {
        let fields = row.iter().map(str::trim).filter(|field| !field.is_empty());
        // A long line of addresses may hold a typo, or be cut by the end of the sample.
        fields.filter(|field| !resembles_address(field)).count() * 4 < row.len()
    });
    let mut roles = vec![Role::Action; width];
    let is_prefix_after = |at: usize| {
        let mut pairs = data.iter().map(|row| row.get(at).zip(row.get(at + 1)));
        pairs.all(|pair| pair.is_some_and(|(base, n)| words::starts_network(base, n.trim())))
    };
    match columns[..] {
        [] => return Ok(None),
        [_] if only_addresses => return Ok(None),
        [at] if is_prefix_after(at) => {
            roles[at..=at + 1].copy_from_slice(&[Role::Start, Role::Length])
        }
        [at] => roles[at] = Role::Address(UNNAMED),
        [a, b] if mostly(&|row| row.get(b).is_some_and(|mask| words::is_netmask(mask.trim()))) => {
            (roles[a], roles[b]) = (Role::Start, Role::Length);
        }
        [a, b] => {
            let pairs = || data.iter().filter_map(|row| cell(row, a).zip(cell(row, b)));
            let rising = pairs().all(|(x, y)| x.size() == 1 && x.first() <= y.first());
            let networks = pairs().filter(|&(x, y)| words::network_between(x, y).is_some()).count();
            if networks * 2 > data.len() || rising && networks > 0 {
                (roles[a], roles[b]) = (Role::Start, Role::End);
            } else if only_addresses && !(rising && data.len() > 2) {
                return Ok(None);
            } else {
                return Err(Ambiguous);
            }
        }
        _ if only_addresses => return Ok(None),
        _ => return Err(Ambiguous),
    }
    Ok(Some(roles))
}

impl Table {
    /// Reads the rows of `text` from the offset `start`.
    pub fn read(
        &self,
        text: &str,
        start: usize,
        sink: &mut Sink,
    ) -> Result<&'static str, FeedError> {
        let (mut rows, mut row) = (reader(&text[start..], self.delimiter), StringRecord::new());
        let (mut lines, mut end, mut count) = (LineCounter::new(text), start, 0);
        while rows.read_record(&mut row).map_err(|e| FeedError::new(None, e, "save it as CSV"))? {
            let from = std::mem::replace(&mut end, start + rows.position().byte() as usize);
            let mut written = text.get(from..end).unwrap_or("").trim_start_matches(['\r', '\n']);
            while written.starts_with('#') {
                written = written.split_once('\n').map_or("", |(_, rest)| rest.trim_start());
            }
            let line = lines.at(end - written.len());
            let written = written.trim_end();
            if written.contains('\n') && written.matches('"').count() % 2 == 1 {
                return Err(FeedError::cut_short(line, "a quoted field"));
            }
            count += 1;
            let is_blank = row.iter().all(|field| words::trim(field).is_empty());
            let is_comment = words::is_comment(words::trim(written)) && !has_address(&row);
            let is_comment = is_comment || written.starts_with(';') && self.delimiter != b';';
            let is_header = self.header.as_ref() == Some(&row) || written.starts_with("sep=");
            if count > self.heading && !(is_blank || is_comment || is_header) {
                self.read_row(&row, written, line, sink)?;
            }
        }
        Ok(if self.delimiter == b'\t' { "TSV" } else { "CSV" })
    }

    fn read_row(
        &self,
        row: &StringRecord,
        written: &str,
        line: u32,
        sink: &mut Sink,
    ) -> Result<(), FeedError> {
        if words::trim(written).starts_with(['#', '/']) {
            return Ok(());
        }
        if row.len() == 1 {
            plain::read(&words::tidy(written), line, sink);
            return Ok(());
        }
        let mut record = Record::default();
        self.roles.iter().zip(row).for_each(|(&role, value)| record.set(role, value));
        let entries = record.entries().map_err(|ambiguous| ambiguous.at(line))?;
        if entries[0].is_none() && !record.is_no_ban {
            sink.entry(Err(AddressError::NotAnAddress), written, line);
        }
        entries.into_iter().flatten().for_each(|(parsed, _)| sink.entry(parsed, written, line));
        Ok(())
    }
}
