//! PeerGuardian's `name:first-last`. The name may be anything, so a line is read from its end.

use super::words;
use crate::core::address::resembles_address;

/// The longest text of an IPv6 address.
const LONGEST_ADDRESS: usize = 45;

/// The name and the range, which may be a mistyped one.
pub fn split(line: &str) -> Option<(&str, &str)> {
    // A spreadsheet adds these.
    let line = line.trim_end_matches(['"', ',', ';', '\t']);
    let (head, last) = line.rsplit_once('-')?;
    let (head, last) = (head.trim_end(), last.trim());
    let colon = match last.split_once(':') {
        None => head.rfind(':')?,
        // An IPv6 range starts where the first group of its end is found.
        Some((group, _)) if group.len() <= 4 && words::address(line).is_err() => {
            let from = head.floor_char_boundary(head.len().saturating_sub(LONGEST_ADDRESS + 1));
            from + head[from..].find(&format!(":{group}:"))?
        }
        Some(_) => return None,
    };
    let is_end = |end: &str| {
        end.chars().all(|c| c.is_alphanumeric() || ".:".contains(c)) && resembles_address(end)
    };
    let is_cut = last.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let is_range = is_end(head[colon + 1..].trim()) && (is_end(last) || is_cut);
    is_range.then(|| (&line[..colon], &line[colon + 1..]))
}

/// The range of a line that no other format would claim: it is not in a comment or a note, and its
/// name is not just `allow`.
pub fn evident(line: &str) -> Option<&str> {
    let (name, range) = split(line)?;
    let first = words::split(words::before(words::before(name, "#"), ";")).next().unwrap_or("");
    let has_note = name.contains(['#', ';', ',']) || name.contains("//");
    let is_rule = words::before(name, "#").split([' ', '\t', ';', ',']).any(resembles_address);
    let is_noted = has_note && resembles_address(first) || name.contains('#') && is_rule;
    (!is_noted && !words::says_allow(name.trim())).then_some(range)
}

/// Whether most of the lines are PeerGuardian's.
pub fn fills(sample: &str) -> bool {
    words::most(words::content(sample), |line| evident(&words::tidy(line)).is_some())
}
