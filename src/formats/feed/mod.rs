//! Feeds: lists of addresses that someone else publishes.

mod apache;
mod first_match;
mod foreign;
mod hosts_deny;
mod ipset;
mod json;
mod lines;
mod nginx;
#[allow(dead_code)]
mod options;
mod plain;
mod record;
mod sink;
mod table;
#[cfg(test)]
mod tests;
mod words;

use super::problem::Problems;
use crate::core::address::AddressRange;
#[allow(unused_imports)]
pub use options::{FORMATS, Format, Options};
use sink::{FeedError, Sink};

/// Detection looks at no more than this, counted from the first line that is not a comment.
const SAMPLE_BYTES: usize = 64 * 1024;
const SAMPLE_LINES: usize = 200;

/// Detects the format of `text` and calls `add` with each entry and its line.
///
/// An unusable line is a warning. A file of unknown format, or one that is cut short, is an error
/// and returns `None`; the caller then discards whatever was added. Otherwise the result is the
/// format's name.
///
/// Lines are the file's own, counted from 1, in JSON too. An entry with an exception inside it
/// is added as the pieces that remain.
pub fn read(
    text: &str,
    _options: &Options,
    problems: &mut Problems,
    add: &mut dyn FnMut(AddressRange, u32),
) -> Option<&'static str> {
    let text = text.trim_start_matches('\u{feff}');
    match detect_and_read(text, &mut Sink::new(problems, add)) {
        Ok(format) => Some(format),
        Err(error) => {
            problems.error(error.line, error.message, error.hint);
            None
        }
    }
}

fn detect_and_read(text: &str, sink: &mut Sink) -> Result<&'static str, FeedError> {
    let is_comment = |line: &&str| words::is_comment(words::trim(line));
    let start = text.split_inclusive('\n').take_while(is_comment).map(str::len).sum();
    let body = &text[start..];
    if body.is_empty() || body.trim() == "[]" {
        return Ok("empty list");
    }
    let sample = &body[..body.floor_char_boundary(SAMPLE_BYTES)];
    let format = if json::begins(sample) {
        json::read(text, start, sink)?
    } else if let Some(kind) = foreign::kind(sample) {
        return Err(foreign::error(kind));
    } else if let Some(table) = table::detect(&text[..start], sample)? {
        table.read(text, start, sink)?
    } else {
        lines::read(text, sink)?
    };
    match sink.entries() {
        0 if format == lines::PLAIN => Err(foreign::error(foreign::without_entries(sample))),
        0 => Err(FeedError::new(
            None,
            format!("the feed ({format}) bans no address"),
            "check that it is a list of bans, and not one of allowed addresses",
        )),
        _ => Ok(format),
    }
}
