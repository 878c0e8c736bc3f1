//! What the reader tells a blocklist's owner, and whether any line was lost.

use std::fmt::Display;

use crate::formats::problem::{Problems, Quoted};

/// Slips that are reported one by one, so that they leave room for the lines that do not work.
const MOST_SLIPS: usize = 30;

pub struct Report<'p> {
    pub problems: &'p mut Problems,
    slips: usize,
    pub has_unread_lines: bool,
    /// An unread line may have held exceptions.
    pub has_unread_exceptions: bool,
}

impl<'p> Report<'p> {
    pub fn new(problems: &'p mut Problems) -> Self {
        Self { problems, slips: 0, has_unread_lines: false, has_unread_exceptions: false }
    }

    /// Something that works, though it is not written as it should be.
    pub fn slip(&mut self, line: u32, message: impl Display, hint: impl Display) {
        self.slips += 1;
        if self.slips <= MOST_SLIPS {
            self.problems.warn(line, message, hint);
        }
    }

    /// The usual slip: `written` was taken to mean `meant`.
    pub fn read_as(&mut self, line: u32, written: &str, meant: &str) {
        let message = format_args!("{} was read as {}", Quoted(written), Quoted(meant));
        self.slip(line, message, "if that is what you meant, write it that way");
    }

    /// A line that could not be parsed, and so may have held a ban.
    pub fn unread(&mut self, line: u32, message: impl Display, hint: impl Display) {
        self.has_unread_lines = true;
        self.problems.error(line, message, hint);
    }

    /// The file may have been cut short here, and anything may have followed.
    pub fn unfinished(&mut self, line: u32, written: &str) {
        self.has_unread_exceptions = true;
        let message = format_args!("the file ends in the middle of {}", Quoted(written));
        self.unread(line, message, "finish the line, and press Enter after it");
    }

    pub fn finish(&mut self) {
        if let Some(more @ 1..) = self.slips.checked_sub(MOST_SLIPS) {
            let hint = "correct those that are shown, to see how the others were read";
            self.problems.warn(None, format_args!("{more} more slips are not shown"), hint);
        }
    }
}
