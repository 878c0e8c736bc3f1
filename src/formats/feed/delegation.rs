//! The registries' delegation files: `registry|country|type|start|value|date|status`, and in the
//! extended ones more fields after those.

use super::extent;
use super::sink::{Cause, Entry, Sink};
use super::words::{self, is_one_of};

const BAD_RECORD: Cause = Cause {
    why: "it is not a whole delegation record",
    hint: "write it like `ripencc|ZZ|ipv4|203.0.113.0|256|20100712|allocated`",
};

enum Line {
    Addresses(Entry),
    /// The version, a summary, or AS numbers.
    Other,
}

/// Returns whether the line was one of a delegation file.
pub fn read(line: &str, number: u32, sink: &mut Sink) -> bool {
    match parse(line) {
        Some(Line::Addresses(entry)) => sink.entry(entry, line, number),
        Some(Line::Other) => {}
        None => return false,
    }
    true
}

pub fn is_line(line: &str) -> bool {
    parse(line).is_some()
}

fn parse(line: &str) -> Option<Line> {
    // A spreadsheet saves the file with a separator of its own.
    let separator = line.chars().find(|c| "|,;\t".contains(*c))?;
    let mut cells = line.split(separator).map(words::unquote);
    let [registry, country, kind, start, value, date, status] =
        std::array::from_fn(|_| cells.next().unwrap_or(""));
    let is_registry = |name| is_one_of(name, "afrinic apnic arin iana lacnic nro ripencc");
    let is_date = |text: &str| text.len() == 8 && words::is_number(text);
    let is_version = registry.parse::<f32>().is_ok()
        && words::is_number(start)
        && (is_registry(country) || is_date(date));
    if is_version || is_one_of(registry, "registry") && is_one_of(value, "value") {
        return Some(Line::Other);
    }
    let has_status = is_one_of(status, "allocated assigned available reserved");
    let is_summary = start == "*" && is_one_of(date, "summary");
    let is_record = is_registry(registry) || is_summary || separator == '|' && has_status;
    if !(is_record && country.len() <= 2 && is_one_of(kind, "ipv4 ipv6 asn")) {
        return None;
    }
    if is_summary || is_one_of(kind, "asn") && !words::is_address_like(start) {
        return Some(Line::Other);
    }
    let range = match kind {
        // The line may have been cut in the middle of its value.
        _ if date.is_empty() && status.is_empty() => None,
        _ if is_one_of(kind, "ipv4") => extent::counted(start, value),
        _ if is_one_of(kind, "ipv6") && start.contains(':') => extent::network_at(start, value),
        _ => None,
    };
    Some(Line::Addresses(range.ok_or(BAD_RECORD.into())))
}
