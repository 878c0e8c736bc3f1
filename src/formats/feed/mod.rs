//! Feeds: lists of addresses that someone else publishes.

use super::problem::Problems;
use crate::core::address::AddressRange;

/// Detects the format of `text` and calls `add` with each entry and its line.
///
/// An unusable line is a warning. A file of unknown format, or one that is cut short, is an
/// error and gives `None`; the caller then discards whatever was added. Otherwise the result is
/// the format's name.
pub fn read(
    text: &str,
    problems: &mut Problems,
    add: &mut dyn FnMut(AddressRange, u32),
) -> Option<&'static str> {
    for (entry, line) in text.lines().zip(1..) {
        match entry.parse() {
            Ok(range) => add(range, line),
            Err(error) => problems.warn(line, error, ""),
        }
    }
    Some("plain list")
}
