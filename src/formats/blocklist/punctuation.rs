//! Undoes what editors, word processors and phones do to a file's punctuation.

use std::borrow::Cow;

use super::report::Report;
use super::statements::{Kind, Statements};
use crate::core::name::trim_blank;
use crate::formats::problem::Quoted;

/// A carriage return with no line feed ends a line in an editor, and so must not hide what follows it.
pub fn with_line_feeds(text: &str) -> Cow<'_, str> {
    let mut returns = memchr::memchr_iter(b'\r', text.as_bytes());
    match returns.any(|at| text.as_bytes().get(at + 1) != Some(&b'\n')) {
        true => text.replace("\r\n", "\n").replace('\r', "\n").into(),
        false => text.into(),
    }
}

/// The text with straight quotes and plain spaces, if that is all that keeps it from being TOML.
pub fn as_toml<'a>(text: &'a str, report: &mut Report) -> Cow<'a, str> {
    let is_fancy = |text: &str| !text.is_ascii() && text.chars().any(|c| plain(c) != c);
    if !is_fancy(text) || is_toml(text) {
        return text.into();
    }
    // A line that is TOML by itself keeps its text, such as a reason that quotes somebody.
    let fix = |line: &str| match is_fancy(line) && !is_toml(line) {
        true => line.chars().map(plain).collect(),
        false => line.to_owned(),
    };
    let fixed: String = text.split_inclusive('\n').map(fix).collect();
    if !is_toml(&fixed) {
        return text.into();
    }
    for (number, (written, meant)) in (1..).zip(text.lines().zip(fixed.lines())) {
        if written != meant {
            let message = "its curly quotes or special spaces were read as plain ones";
            let hint =
                format_args!("turn off smart quotes, and write {}", Quoted(trim_blank(meant)));
            report.slip(number, message, hint);
        }
    }
    fixed.into()
}

fn plain(c: char) -> char {
    match c {
        '“' | '”' | '„' | '‟' | '«' | '»' => '"',
        '‘' | '’' | '‚' => '\'',
        '\u{a0}' | '\u{202f}' | '\u{3000}' | '\u{200b}' | '\u{feff}' => ' ',
        '，' => ',',
        _ => c,
    }
}

fn is_toml(text: &str) -> bool {
    Statements::new(text)
        .all(|one| matches!(one.kind, Kind::Pair(..) | Kind::Heading { is_toml: true, .. }))
}
