//! Where every feed parser puts its entries and warnings.

use std::fmt::Display;

use crate::core::address::{AddressError, AddressRange};
use crate::formats::problem::{Problems, Quoted};

pub type Parsed = Result<AddressRange, AddressError>;

/// Why a whole file cannot be used.
pub struct FeedError {
    pub line: Option<u32>,
    pub message: String,
    pub hint: &'static str,
}

impl FeedError {
    pub fn new(line: impl Into<Option<u32>>, message: impl Display, hint: &'static str) -> Self {
        Self { line: line.into(), message: message.to_string(), hint }
    }

    pub fn cut_short(line: u32, what: &str) -> Self {
        let message = format!("the feed is cut short: {what} is never closed");
        Self::new(line, message, "close it, or fetch the whole file again")
    }
}

pub struct Sink<'a> {
    problems: &'a mut Problems,
    add: &'a mut dyn FnMut(AddressRange, u32),
    entries: usize,
}

impl<'a> Sink<'a> {
    pub fn new(problems: &'a mut Problems, add: &'a mut dyn FnMut(AddressRange, u32)) -> Self {
        Self { problems, add, entries: 0 }
    }

    pub fn entries(&self) -> usize {
        self.entries
    }

    pub fn ban(&mut self, range: AddressRange, line: u32) {
        self.entries += 1;
        (self.add)(range, line);
    }

    /// Bans what `text` was parsed as, or warns.
    pub fn entry(&mut self, parsed: Parsed, text: &str, line: u32) {
        if let Some(range) = self.usable(parsed, text, line) {
            self.ban(range, line);
        }
    }

    pub fn usable(&mut self, parsed: Parsed, text: &str, line: u32) -> Option<AddressRange> {
        parsed.map_err(|error| self.skip(text, line, error, AddressError::HINT)).ok()
    }

    pub fn skip(&mut self, text: &str, line: u32, why: impl Display, hint: &str) {
        self.problems.warn(line, format_args!("{} is skipped: {why}", Quoted(text)), hint);
    }

    pub fn skip_everyone(&mut self, text: &str, line: u32) {
        self.skip(text, line, "it would ban everyone", "list the addresses to ban instead");
    }
}

/// Maps mostly rising offsets to line numbers, without a table of lines.
pub struct LineCounter<'a> {
    text: &'a [u8],
    offset: usize,
    breaks: usize,
}

impl<'a> LineCounter<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text: text.as_bytes(), offset: 0, breaks: 0 }
    }

    pub fn at(&mut self, offset: usize) -> u32 {
        let offset = offset.min(self.text.len());
        let between = &self.text[offset.min(self.offset)..offset.max(self.offset)];
        let breaks = between.iter().filter(|&&byte| byte == b'\n').count();
        self.breaks =
            if offset < self.offset { self.breaks - breaks } else { self.breaks + breaks };
        self.offset = offset;
        u32::try_from(self.breaks + 1).unwrap_or(u32::MAX)
    }
}
