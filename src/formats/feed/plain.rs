//! Lines that start with addresses, and the lists of eMule and PeerGuardian.

use std::borrow::Cow;

use super::record::Role;
use super::sink::Sink;
use super::{foreign, words};
use crate::core::address::{AddressError, AddressRange, resembles_address};

/// eMule filters a range whose level is this or lower.
const HIGHEST_BANNED_LEVEL: u32 = 127;

/// The fast path, for most lines of big lists: an address or network, and perhaps a count.
pub fn bare(line: &str) -> Option<AddressRange> {
    let end = line.bytes().position(|byte| !matches!(byte, b'.'..=b':' | b'a'..=b'f'));
    let (address, rest) = line.split_at(end.unwrap_or(line.len()));
    match rest.as_bytes() {
        [] => address.parse().ok(),
        [b' ' | b'\t', b'#' | b';', ..] => address.parse().ok(),
        [b' ' | b'\t' | b',', count @ ..] if count.iter().all(u8::is_ascii_digit) => {
            address.parse().ok()
        }
        _ => None,
    }
}

pub fn read(line: &str, number: u32, sink: &mut Sink) {
    if foreign::is_hosts_line(line) || foreign::is_log_line(line) {
        let why = "it is a line of a hosts file or a log";
        return sink.skip(line, number, why, AddressError::HINT);
    }
    let text = join_ranges(without_comment(line));
    let all = text.split(';').flat_map(words::split).skip_while(|word| matches!(*word, "-" | "*"));
    let Some(first) = all.clone().next() else { return };
    if !resembles_address(first) && first.parse::<AddressRange>().is_err() {
        let is_header = sink.entries() == 0 && all.clone().all(|word| Role::of(word).is_address());
        match peer_guardian(line) {
            Some(range) => sink.entry(range.parse(), line, number),
            None if is_header => {}
            None => sink.entry(Err(AddressError::NotAnAddress), line, number),
        }
        return;
    }
    let is_entry = |word: &&str| resembles_address(word) || words::address(word).is_ok();
    let (entries, mut notes) = (all.clone().take_while(is_entry), all.skip_while(is_entry));
    let note = notes.clone().next().unwrap_or("");
    let has_level = first.contains('-') && text.contains(',');
    if has_level && note.parse().is_ok_and(|level: u32| level > HIGHEST_BANNED_LEVEL) {
        return;
    }
    if !has_level && notes.clone().any(words::says_allow) {
        return sink.skip(
            line,
            number,
            "it seems to allow",
            "if that is a note, put `#` before it",
        );
    }
    if let (Some(second), None) = (entries.clone().nth(1), entries.clone().nth(2)) {
        if words::is_netmask(second) {
            return sink.entry(format!("{first}/{second}").parse(), line, number);
        }
        let ends = first.parse().ok().zip(second.parse().ok());
        if let Some(range) = ends.and_then(|(first, last)| words::network_between(first, last)) {
            return sink.ban(range, number);
        }
    }
    entries.for_each(|word| sink.entry(word.parse(), word, number));
    if let Some(stray) = notes.find(|word| word.parse::<AddressRange>().is_ok()) {
        sink.skip(stray, number, "it is part of a note", "to ban it, give it a line of its own");
    }
}

/// A semicolon starts a comment, unless it only stands between addresses.
fn without_comment(line: &str) -> &str {
    let text = words::before(words::before(line, "#"), "//");
    match text.split_once(';') {
        Some((head, _)) if head.ends_with(char::is_whitespace) => head,
        Some(_) if text.split(';').flat_map(words::split).all(resembles_address) => text,
        Some((head, _)) => head,
        None => text,
    }
}

/// Makes one word of `a - b`, `a to b` and `a / 24`.
fn join_ranges(text: &str) -> Cow<'_, str> {
    let mut text = Cow::from(text);
    for (mark, joint) in [("-", "-"), (" to ", "-"), ("/", "/")] {
        let mut parts = text.split(mark);
        let head = parts.next().unwrap_or("");
        if head.len() == text.len() {
            continue;
        }
        let mut joined = head.to_owned();
        for part in parts {
            let next = words::split(part).next().unwrap_or("");
            let joins = resembles_address(next) || (mark == "/" && words::is_number(next));
            if joins && !joined.is_empty() {
                joined.truncate(joined.trim_end().len());
                joined.extend([joint, part.trim_start()]);
            } else {
                joined.extend([mark, part]);
            }
        }
        text = joined.into();
    }
    text
}

/// The range of `name:first-last`.
fn peer_guardian(line: &str) -> Option<&str> {
    let (name, range) = line.rsplit_once(':')?;
    let (first, last) = range.split_once('-')?;
    let is_range = [first, last].iter().all(|end| resembles_address(end.trim()));
    (is_range && !words::says_allow(name.trim())).then_some(range)
}
