//! The header of one part of a multipart body.

use percent_encoding::percent_decode_str;

use super::multipart::AMBIGUOUS;
use super::{Unreadable, check_charset};
use crate::core::place::normal_key;

/// A header with more names than this is made to confuse.
const MOST_NAMES: usize = 4;
const MOST_KEYS: usize = 3;

pub struct PartHeader {
    /// The wanted keys that some parser could read as the part's name.
    pub keys: Vec<String>,
    /// What the part's file is called, which may be what it is stored as.
    pub file_names: Vec<String>,
    /// Every parser takes the part for a file.
    pub is_file: bool,
}

impl PartHeader {
    /// `text` has a line break before each line.
    pub fn read(text: &str, wants: &dyn Fn(&str) -> bool) -> Result<Self, Unreadable> {
        let lower = text.to_ascii_lowercase();
        let lines = || lower.split("\r\n").skip(1);
        // Parsers join, trim or skip any other line, each in its own way.
        let is_name = |name: &str| {
            name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        let is_plain = |line: &str| {
            line.split_once(':').is_some_and(|(name, _)| is_name(name))
                && !line.contains(|c: char| c.is_ascii_control() && c != '\t')
        };
        if !lines().all(is_plain) {
            return Err(AMBIGUOUS);
        }
        let values = |name| {
            lines()
                .filter_map(move |line| line.strip_prefix(name))
                .map(|rest| rest.trim_matches([' ', '\t', ':']))
        };
        let is_file = matches!(values("content-disposition").collect::<Vec<_>>()[..], [only] if is_file(only));
        let mut names = parameter(text, &lower, "name")?;
        // Rack falls back on it.
        names.extend(
            lines().filter_map(|line| line.split_once("content-id:")).map(|(_, id)| id.into()),
        );
        let spellings = names.iter().flat_map(|name| {
            [
                name.into(),
                name.trim_matches(is_padding).into(),
                name.replace('\\', ""),
                percent_decode_str(name).decode_utf8_lossy().into(),
            ]
        });
        let mut keys: Vec<String> = spellings.map(|name| normal_key(&name).into()).collect();
        keys.retain(|key| wants(key));
        keys.sort_unstable();
        keys.dedup();
        if keys.len() > MOST_KEYS {
            return Err(AMBIGUOUS);
        }
        if !is_file {
            values("content-type").try_for_each(check_charset)?;
            let is_plain = |encoding| ["7bit", "8bit", "binary"].contains(&encoding);
            if values("content-type").any(|kind| kind.contains("multipart/"))
                || !(keys.is_empty() || values("content-transfer-encoding").all(is_plain))
            {
                return Err(Unreadable("has a part that is encoded"));
            }
        }
        let mut file_names =
            if keys.is_empty() { Vec::new() } else { parameter(text, &lower, "filename")? };
        // PHP keeps only what follows the last slash.
        let last = |name: &String| name.rsplit(['/', '\\']).next().map(String::from);
        file_names.extend(file_names.iter().filter_map(last).collect::<Vec<_>>());
        file_names.retain(|name| !name.is_empty());
        file_names.sort_unstable();
        file_names.dedup();
        Ok(Self { keys, file_names, is_file })
    }
}

/// Whatever follows each `name=`, in any line and within any quotes, read in each parser's way.
fn parameter(header: &str, lower: &str, name: &str) -> Result<Vec<String>, Unreadable> {
    let mut names = Vec::new();
    for (at, word) in lower.match_indices(name) {
        let rest = header[at + word.len()..].trim_start_matches(is_padding);
        if header[..at].ends_with(|c: char| c.is_ascii_alphabetic())
            || !rest.starts_with(['=', '*'])
        {
            continue;
        }
        let value = rest
            .trim_start_matches(|c| c == '=' || is_padding(c))
            .split('\r')
            .next()
            .unwrap_or_default();
        // RFC 2231's and RFC 2047's encodings.
        if rest.starts_with('*')
            || value.starts_with("\"=?")
            || value.starts_with('?')
            || names.len() >= 2 * MOST_NAMES
        {
            return Err(AMBIGUOUS);
        }
        let until = |text: &str, ends: &[char]| text.split(ends).next().unwrap_or_default().into();
        names.extend(match value.chars().next() {
            Some(quote @ ('"' | '\'')) => {
                // An escaped quote ends the value for some parsers, and not for others.
                let unescaped =
                    value[1..].replace("\\\\", "\\").replace(&format!("\\{quote}"), "\0");
                let whole: String = until(&unescaped, &[quote]);
                [until(&value[1..], &[quote]), whole.replace('\0', &quote.to_string())]
            }
            _ => [
                until(value.trim_end(), &[';']),
                value
                    .chars()
                    .take_while(|&c| c.is_ascii_alphanumeric() || "_-.[]%".contains(c))
                    .collect(),
            ],
        });
    }
    Ok(names)
}

/// What some parser strips, in some encoding.
fn is_padding(c: char) -> bool {
    matches!(c, ' ' | '\t') || !(c.is_ascii() || c.is_alphanumeric())
}

/// Only the spelling that browsers use.
fn is_file(disposition: &str) -> bool {
    let parts =
        disposition.strip_prefix("form-data; name=\"").and_then(|rest| rest.split_once('"'));
    parts.is_some_and(|(name, rest)| {
        let file = rest.strip_prefix("; filename=\"").and_then(|rest| rest.split_once('"'));
        !name.contains('\\')
            && file.is_some_and(|(file, rest)| !file.trim().is_empty() && rest.is_empty())
    })
}
