//! The subjects and terms of a blocklist's entries.

use std::sync::Arc;

use jiff::Timestamp;

use super::syntax::{Entry, Scalar, Value};
use crate::core::address::{AddressError, AddressRange, resembles_address};
use crate::core::ban::{LONGEST_REASON, Subject};
use crate::core::name::trim_blank;
use crate::formats::date::{DateError, parse_end};
use crate::formats::problem::{Problems, Quoted};

/// The items of a list, or of one comma-separated string, each with its line.
fn each_item(
    entry: &Entry,
    problems: &mut Problems,
    mut take: impl FnMut(&str, u32, &mut Problems),
) {
    for item in entry.value.list() {
        match item.scalar() {
            Some(Scalar::Text(text)) if entry.value.is_list() => {
                take(trim_blank(&text), item.line, problems)
            }
            Some(Scalar::Text(text)) => {
                let parts = text.split([',', '\n']).map(trim_blank).filter(|part| !part.is_empty());
                parts.for_each(|part| take(part, item.line, problems));
            }
            Some(Scalar::Integer(number)) => take(&number.to_string(), item.line, problems),
            _ => {
                let message =
                    format_args!("{} cannot take {}", Quoted(&entry.key), Quoted(item.text.trim()));
                problems.error(item.line, message, "it takes text in quotes");
            }
        }
    }
}

pub fn each_range(entry: &Entry, problems: &mut Problems, take: &mut dyn FnMut(Subject, u32)) {
    each_item(entry, problems, |text, line, problems| {
        for text in text.split_terminator([',', ';']).map(trim_blank) {
            let written = Quoted(text);
            match AddressRange::entered(text) {
                Ok(range) => {
                    if range.is_wide() {
                        let hint = "that is a whole provider or more: make sure that you mean it";
                        problems.warn(
                            line,
                            format_args!("{written} covers {} addresses", range.size()),
                            hint,
                        );
                    } else if range.is_around_nat64() {
                        let hint = "ban the IPv4 address of a visitor who comes through NAT64";
                        problems.warn(line, format_args!("{written} blocks nobody"), hint);
                    }
                    take(Subject::Addresses(range), line);
                }
                Err(error) => {
                    let hint = match error == AddressError::NotAnAddress && !resembles_address(text)
                    {
                        true => "a user name belongs in `users`, or in `user` under a [[ban]]",
                        false => AddressError::HINT,
                    };
                    problems.error(line, format_args!("{written} is skipped: {error}"), hint);
                }
            }
        }
    });
}

pub fn each_user(entry: &Entry, problems: &mut Problems, take: &mut dyn FnMut(Subject, u32)) {
    each_item(entry, problems, |text, line, problems| match Subject::user(text) {
        Ok(user) => {
            let mut doubt = |what, hint| {
                problems.warn(
                    line,
                    format_args!("{} was read as one user name, but {what}", Quoted(text)),
                    hint,
                )
            };
            if resembles_address(text) {
                doubt(
                    "looks like an address",
                    "an address belongs in `ips`, or in `ip` under a [[ban]]",
                );
            } else if text.contains([',', ';']) {
                doubt("looks like several", "write each in its own quotes: [\"one\", \"two\"]");
            } else if text.contains("://") || text.starts_with(['~', '/']) {
                doubt("looks like a link", "write only the name");
            }
            take(user, line);
        }
        Err(error) => problems.error(
            line,
            format_args!("{} is skipped: {error}", Quoted(text)),
            "write one user name",
        ),
    });
}

/// A ban's `until`. `None` (no end) if the value cannot be read or `is_repeated`.
pub fn end(value: Value, is_repeated: bool, problems: &mut Problems) -> Option<Timestamp> {
    if is_repeated {
        problems.error(
            value.line,
            "this ban has no end for now: it has `until` twice",
            "keep one of them",
        );
        return None;
    }
    let end = match value.scalar() {
        Some(Scalar::Datetime(datetime)) => parse_end(&datetime.to_string()),
        Some(Scalar::Text(text)) => parse_end(trim_blank(&text)),
        _ => Err(DateError::NotADate),
    };
    if let Err(error) = end {
        let written = Quoted(value.text.trim_matches(['"', '\'']));
        let hint = "write year-month-day, like until = 2027-01-31, or leave `until` out";
        problems.error(
            value.line,
            format_args!("this ban has no end for now: {written} {error}"),
            hint,
        );
    }
    end.ok()
}

/// A ban's `posting_only`. False (a full ban) if the value cannot be read or `is_repeated`.
pub fn posting_only(value: Value, is_repeated: bool, problems: &mut Problems) -> bool {
    let (why, hint) = match value.scalar() {
        _ if is_repeated => ("it has `posting_only` twice".into(), "keep one of them"),
        Some(Scalar::Flag(flag)) => return flag,
        _ => (
            format!("`posting_only` cannot take {}", Quoted(value.text)),
            "write true or false, without quotes",
        ),
    };
    problems.error(value.line, format_args!("this ban stops reading too for now: {why}"), hint);
    false
}

pub fn reason(value: Value, problems: &mut Problems) -> Arc<str> {
    let Some(Scalar::Text(text)) = value.scalar() else {
        problems.error(
            value.line,
            format_args!("`reason` cannot take {}", Quoted(value.text)),
            "it takes text in quotes",
        );
        return Arc::default();
    };
    let Some((end, _)) = text.char_indices().nth(LONGEST_REASON) else { return text.into() };
    problems.warn(
        value.line,
        format_args!("only the first {LONGEST_REASON} characters of this reason are kept"),
        "",
    );
    text[..end].into()
}
