//! Turns a file's bytes into text, however an editor saved it.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::problem::Problems;

/// Decodes UTF-8, UTF-16 or Windows-1252, with every line ending in `\n` or `\r\n`. Anything that
/// is not text is an error, and returns `None`.
pub fn decode<'a>(bytes: &'a [u8], problems: &mut Problems) -> Option<Cow<'a, str>> {
    let text = if let Some((encoding, mark)) = Encoding::for_bom(bytes) {
        encoding.decode_without_bom_handling(&bytes[mark..]).0
    } else if let Some(encoding) = unmarked_utf16(bytes) {
        encoding.decode_without_bom_handling(bytes).0
    } else if let Ok(text) = str::from_utf8(bytes) {
        text.into()
    } else {
        let text = WINDOWS_1252.decode_without_bom_handling(bytes).0;
        if !text.contains('\0') {
            problems.warn(
                text.lines().position(|line| !line.is_ascii()).map(|at| at as u32 + 1),
                "the file is not UTF-8 and was read as Windows-1252",
                "save it as UTF-8 if a name with accents is not matched",
            );
        }
        text
    };
    if let Some(kind) = other_kind(bytes).or(text.contains('\0').then_some("binary data")) {
        problems.error(
            None,
            format!("the file is {kind}, not plain text"),
            "save it as plain text in UTF-8",
        );
        return None;
    }
    if text.contains('\r') && !text.contains('\n') {
        return Some(text.replace('\r', "\n").into());
    }
    Some(text)
}

/// Lists are mostly ASCII, which in UTF-16 makes every other byte zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

fn other_kind(bytes: &[u8]) -> Option<&'static str> {
    let signatures: [(&[u8], _); 6] = [
        (b"\x1f\x8b", "gzip-compressed"),
        (b"PK\x03\x04", "a ZIP archive or an office document"),
        (b"\xd0\xcf\x11\xe0", "an office document"),
        (b"{\\rtf", "rich text (RTF)"),
        (b"%PDF-", "a PDF"),
        (b"\xff\xfe\0\0", "UTF-32"),
    ];
    let known = signatures.iter().find(|(start, _)| bytes.starts_with(start));
    known.map(|(_, kind)| *kind)
}

/// The number and trimmed text of the line at a byte offset, or of the last line that is not blank.
pub fn line_at(text: &str, offset: usize) -> (u32, &str) {
    let before = &text.as_bytes()[..offset.min(text.trim_end().len())];
    let start = memchr::memrchr(b'\n', before).map_or(0, |at| at + 1);
    (
        memchr::memchr_iter(b'\n', before).count() as u32 + 1,
        text[start..].lines().next().unwrap_or_default().trim(),
    )
}

/// Finds the line of a byte offset.
pub struct Lines(Vec<usize>);

impl Lines {
    pub fn of(text: &str) -> Self {
        Self(text.match_indices('\n').map(|(at, _)| at).collect())
    }

    /// Counted from 1.
    pub fn at(&self, offset: usize) -> u32 {
        self.0.partition_point(|&end| end < offset) as u32 + 1
    }
}
