//! The small pieces of syntax that the formats share.

use std::borrow::Cow;

use super::sink::Parsed;
use crate::core::address::AddressRange;

fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}' | '\u{feff}' | '\u{1a}')
}

fn is_quote(c: char) -> bool {
    matches!(c, '"' | '\'' | '`' | '‘'..='‟' | '«' | '»')
}

pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || is_invisible(c))
}

pub fn unquote(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || is_invisible(c) || is_quote(c))
}

/// Undoes what word processors and web pages do to pasted text.
pub fn tidy(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let plain = |c| match c {
        '‐'..='―' | '−' => '-',
        '，' | '、' => ',',
        c if c.is_whitespace() => ' ',
        c => c,
    };
    text.chars().filter(|&c| !is_invisible(c)).map(plain).collect()
}

/// Whether a trimmed line is blank or a comment.
pub fn is_comment(line: &str) -> bool {
    line.is_empty() || line.starts_with(['#', ';']) || line.starts_with("//")
}

pub fn before<'a>(text: &'a str, mark: &str) -> &'a str {
    text.split_once(mark).map_or(text, |(head, _)| head)
}

/// The words between spaces and commas, without their quotes.
pub fn split(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.split(|c: char| c.is_whitespace() || c == ',').map(unquote).filter(|word| !word.is_empty())
}

/// The first word and the rest.
pub fn first(text: &str) -> (&str, &str) {
    text.split_once(char::is_whitespace).map_or((text, ""), |(word, rest)| (word, rest.trim()))
}

/// Whether `word` is in a space-separated list, whatever its case.
pub fn is_one_of(word: &str, list: &str) -> bool {
    list.split(' ').any(|known| known.eq_ignore_ascii_case(word))
}

pub fn is_number(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}

pub fn says_allow(word: &str) -> bool {
    is_one_of(
        word,
        "allow allowed allowlist allowlisted whitelist whitelisted accept permit trusted \
         unban unbanned unblock unblocked exempt bypass",
    )
}

pub fn says_no(word: &str) -> bool {
    is_one_of(word, "0 no n false off")
}

pub fn says_yes(word: &str) -> bool {
    is_one_of(word, "1 yes y true on")
}

pub fn address(text: &str) -> Parsed {
    text.parse().or_else(|_| unquote(&tidy(text)).parse())
}

/// Also reads `203.0.113` and `203.0.113.` as networks.
pub fn partial_address(word: &str) -> Parsed {
    word.parse().or_else(|error| {
        AddressRange::with_leading_octets(word.strip_suffix('.').unwrap_or(word)).or(Err(error))
    })
}

/// The range between two single addresses, if they are plainly the ends of a network.
pub fn network_between(first: AddressRange, last: AddressRange) -> Option<AddressRange> {
    let range = AddressRange::between(first.first(), last.first()).ok()?;
    let (low, high) = match range {
        AddressRange::V4(low, high) => (low.into(), high.into()),
        AddressRange::V6(low, high) => (low, high),
    };
    let aligned = range.size().is_power_of_two() && low % range.size() == 0 && range.size() >= 8;
    let whole_octets = low & 255 == 0 && high & 255 == 255;
    (first.size() == 1 && last.size() == 1 && (aligned || whole_octets)).then_some(range)
}

/// Whether `base` is the first address of a network with this prefix length.
pub fn starts_network(base: &str, length: &str) -> bool {
    let network = format!("{}/{length}", unquote(base)).parse::<AddressRange>();
    let both = network.ok().zip(address(base).ok());
    length.parse().is_ok_and(|length: u8| length >= 8)
        && both.is_some_and(|(network, base)| network.first() == base.first())
}

pub fn is_netmask(word: &str) -> bool {
    word.starts_with("255.") && format!("0.0.0.0/{word}").parse::<AddressRange>().is_ok()
}
