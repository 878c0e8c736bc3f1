//! Finds the heading, key or title in a line that is not TOML.

use super::items::{is_double_quote, is_quote};
use super::keys::{Key, Spelling, Subjects};
use super::statements::{Kind, WrittenKey};
use super::syntax;
use super::words::{self, BAN};
use crate::core::name::{is_blank, trim_blank};

/// What begins a comment in other formats.
const REMARKS: [&str; 4] = ["//", "; ", ";;", "-- "];

/// The line's first statement, and whatever follows it. `is_first` is false in the middle of a line.
pub fn statement(text: &str, is_first: bool) -> (Kind<'_>, &str) {
    if REMARKS.iter().any(|mark| text.starts_with(mark)) {
        return (Kind::Remark, "");
    }
    if let Some(heading) = heading(text) {
        return heading;
    }
    let title = without_comment(text);
    if words::announces_friends(title) {
        return (Kind::Title(Key::DoubtfulExceptions), "");
    }
    if let Some((key, has_equals, value)) = pair(text) {
        if !has_equals && without_comment(value).is_empty() && !key.meaning.is_term() {
            return (Kind::Title(key.meaning), "");
        }
        let is_free_text = !value.starts_with(is_quote)
            && matches!(key.meaning, Key::Reason | Key::Note | Key::Unknown);
        let (value, rest) =
            value.split_at(next_key(value).filter(|_| !is_free_text).unwrap_or(value.len()));
        let is_exact = has_equals && is_first && text.starts_with(&*key.text);
        return (Kind::Loose { key, is_exact, value: trim_blank(value) }, rest);
    }
    let kind = match title.strip_suffix(':').filter(|_| !title.contains("::")) {
        Some(title) if words::is_against_ban(title) => Kind::Title(Key::DoubtfulExceptions),
        Some(title) => Kind::Title(Key::of(title).0),
        None if words::is_title(title) => Kind::Title(Key::of(title).0),
        None => Kind::Bare,
    };
    (kind, "")
}

fn without_comment(text: &str) -> &str {
    trim_blank(text.split('#').next().unwrap_or_default())
}

/// A heading, and what follows it on its line. The brace of `{ user = "troll" }` counts as one.
fn heading(text: &str) -> Option<(Kind<'_>, &str)> {
    if let Some(key) = text.starts_with('[').then(|| syntax::heading(text)).flatten() {
        let mut key = WrittenKey::new(key);
        // Another word may mean something else, but `[[b-an]]` and `[[ban2]]` do not.
        let is_word = key.text.len() > 2 && key.text.chars().all(|c| c.is_alphabetic() || c == '_');
        if key.meaning == Key::Unknown && text.starts_with("[[") && !is_word {
            (key.meaning, key.is_dotted) = (Key::Bans(Subjects::Either), false);
        }
        // `["troll"]` is a list of one.
        if key.meaning != Key::Unknown || !text.contains(is_quote) {
            return Some((Kind::Heading { key, is_toml: true }, ""));
        }
    }
    let loose = |key| Kind::Heading { key: WrittenKey::new(key), is_toml: false };
    let inner = text.trim_start_matches(|c| "[{(".contains(c) || is_blank(c));
    let (word, after) =
        inner.split_at(inner.find(|c: char| !c.is_alphabetic()).unwrap_or(inner.len()));
    let rest = after.trim_start_matches(|c| "]})".contains(c) || is_blank(c));
    let has_brackets = inner.len() < text.len() || after.starts_with(']');
    let rest = if rest.starts_with('#') { "" } else { rest };
    if has_brackets && words::is_among(word, BAN) && (rest.is_empty() || after.starts_with(']')) {
        return Some((loose(word.into()), rest));
    }
    (text.starts_with('{') && pair(inner).is_some()).then(|| (loose("ban".into()), inner))
}

/// The key, whether an `=` follows it, and the value.
fn pair(text: &str) -> Option<(WrittenKey<'_>, bool, &str)> {
    let is_padding = |c: char| is_quote(c) || is_blank(c);
    let is_of_key = |c: char| c.is_alphanumeric() || "_-.".contains(c) || is_padding(c);
    let (before, after) = text.split_at(text.find(|c| !is_of_key(c)).unwrap_or(text.len()));
    let written = || WrittenKey::new(before.trim_matches(|c| c == '-' || is_padding(c)).into());
    let value = after.trim_start_matches(['=', '＝', ':', '：', '+', '>']);
    let (sign, value) = (&after[..after.len() - value.len()], value.trim_start_matches(is_blank));
    if sign.contains(['=', '＝']) && before.contains(char::is_alphanumeric) {
        return Some((written(), sign == "=", value));
    }
    // In `Dan: rude`, the first word is no typo for `ban`.
    let is_evident = |key: &WrittenKey, value: &str| match key.meaning {
        Key::Unknown | Key::Note => false,
        _ => key.spelling != Spelling::Typo || value.starts_with(|c| c == '[' || is_quote(c)),
    };
    if matches!(sign, ":" | "：") && !value.starts_with("//") {
        return Some((written(), false, value)).filter(|(key, ..)| is_evident(key, value));
    }
    // `users ["troll"]`, `ban troll` and `Allow carol` lack a sign, but `Ban Ki Moon` is a name.
    let (word, value) = text.split_at(text.find(|c| c == '[' || is_blank(c))?);
    let (key, value) = (WrittenKey::new(word.into()), value.trim_start_matches(is_blank));
    let is_key = key.meaning.may_hold_exceptions() && words::is_of_exceptions(word)
        || (key.spelling == Spelling::Exact || words::is_among(word, BAN))
            && (word.starts_with(char::is_lowercase) || !value.starts_with(char::is_alphabetic));
    let is_name = without_comment(value).is_empty() || value.starts_with(['-', '(', ',']);
    (is_key && !is_name && !words::is_title(without_comment(text))).then_some((key, false, value))
}

/// Where another pair begins, as in `user = "troll", until = 2027-01-31`.
fn next_key(value: &str) -> Option<usize> {
    let (mut is_quoted, mut word) = (false, 0..0);
    let is_quote = if value.starts_with('\'') { is_quote } else { is_double_quote };
    for (at, c) in value.char_indices() {
        match c {
            '#' if !is_quoted => return None,
            _ if !is_quoted
                && REMARKS
                    .iter()
                    .any(|mark| value[at..].starts_with(mark) && !mark.starts_with(';')) =>
            {
                return None;
            }
            '{' if !is_quoted && at > 0 => return Some(at),
            '=' | ':' if !is_quoted && word.start > 0 => {
                let key = value[word.clone()].trim_matches(is_quote);
                if Key::exact(key).is_some() || key.starts_with("allow") {
                    return Some(word.start);
                }
                word = 0..0;
            }
            _ if c == ',' || is_blank(c) => {}
            _ => word = if word.end == at { word.start } else { at }..at + c.len_utf8(),
        }
        is_quoted ^= is_quote(c);
    }
    None
}
