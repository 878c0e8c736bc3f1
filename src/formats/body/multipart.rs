//! `multipart/form-data`.
//!
//! Parsers disagree about what a delimiter is: some take a bare line feed before it, some no line
//! break at all, and some read parts before the first or after the last. This one follows the
//! standard, and gives up where a part's header stands in text that another could take for a part.

use memchr::memchr2_iter;
use memchr::memmem::{self, Finder};

use super::part_header::PartHeader;
use super::{Beginning, LONGEST_VALUE, Reader, Sink, Unreadable};
use crate::core::place::as_text;

const LONGEST_HEADER: usize = 8 << 10;
/// A longer file is no name, even to an application that takes files for parameters.
const LONGEST_FILE: usize = 256;
const LONGEST_BOUNDARY: usize = 256;
/// The headers that can name a part.
const NAMING: [&[u8]; 2] = [b"content-disposition", b"content-id"];
pub(super) const AMBIGUOUS: Unreadable =
    Unreadable("has parts that parsers would read differently");

pub struct Multipart {
    /// Two hyphens and the boundary.
    delimiter: Finder<'static>,
    /// What cannot be understood until more comes.
    unread: Vec<u8>,
    state: State,
}

enum State {
    /// `unread` begins with the line break that ends the delimiter.
    Header,
    Value {
        header: PartHeader,
        text: Beginning,
    },
    Skipping,
    /// Skipping text in which another parser may have begun a part.
    Disputed,
}

impl Multipart {
    pub fn new(content_type: &[u8]) -> Result<Self, Unreadable> {
        let boundary = str::from_utf8(content_type).ok().and_then(boundary);
        let boundary = boundary.ok_or(Unreadable("has no single plain boundary"))?;
        let delimiter = Finder::new(&format!("--{boundary}")).into_owned();
        // The first delimiter needs no line break of its own.
        Ok(Self { delimiter, unread: b"\r\n".into(), state: State::Disputed })
    }

    /// Reads some of `bytes`, and returns how many. `None` means that it needs more.
    fn step(&mut self, bytes: &[u8], sink: &mut Sink) -> Result<Option<usize>, Unreadable> {
        if matches!(self.state, State::Header) {
            return self.read_header(bytes, sink);
        }
        let (found, length) = (self.delimiter.find(bytes), self.delimiter.needle().len());
        if matches!(self.state, State::Disputed)
            && names_a_part(&bytes[..found.map_or(bytes.len(), |at| at + length)])
        {
            return Err(AMBIGUOUS);
        }
        let Some((at, next)) =
            found.and_then(|at| Some((at, bytes.get(at + length..at + length + 2)?)))
        else {
            // The end may be the beginning of a delimiter, or of a header's name.
            let content = bytes.len().saturating_sub(length + NAMING[0].len());
            self.keep(&bytes[..content], sink);
            return Ok((content > 0).then_some(content));
        };
        match (bytes[..at].strip_suffix(b"\r\n"), next) {
            (Some(content), b"\r\n" | b"--") => {
                self.keep(content, sink);
                self.end_value(sink);
                self.state = if next == b"--" { State::Disputed } else { State::Header };
                Ok(Some(at + length))
            }
            _ => {
                self.keep(&bytes[..at], sink);
                if matches!(self.state, State::Value { ref header, .. } if !header.is_file) {
                    return Err(AMBIGUOUS);
                }
                self.end_value(sink);
                self.state = State::Disputed;
                Ok(Some(at + 1))
            }
        }
    }

    fn read_header(&mut self, bytes: &[u8], sink: &mut Sink) -> Result<Option<usize>, Unreadable> {
        let end = memmem::find(bytes, b"\r\n\r\n");
        let lines = &bytes[..end.unwrap_or(bytes.len())];
        // Another parser would end the header at a bare line break, and begin the value.
        let is_bare = |at: usize| match bytes[at] {
            b'\r' => bytes.get(at + 1).is_some_and(|&next| next != b'\n'),
            _ => !bytes[..at].ends_with(b"\r"),
        };
        if lines.len() > LONGEST_HEADER + 3 * usize::from(end.is_none())
            || memchr2_iter(b'\r', b'\n', lines).any(is_bare)
        {
            return Err(AMBIGUOUS);
        }
        let Some(end) = end else { return Ok(None) };
        let header = PartHeader::read(&as_text(lines.into()), sink.wants)?;
        for name in &header.file_names {
            emit(&header, name, false, sink);
        }
        self.state = match header.keys.is_empty() {
            true => State::Skipping,
            false => State::Value { header, text: Beginning::default() },
        };
        Ok(Some(end + 4))
    }

    fn keep(&mut self, content: &[u8], sink: &mut Sink) {
        if let State::Value { header, text } = &mut self.state {
            text.extend(content, if header.is_file { LONGEST_FILE } else { LONGEST_VALUE });
            if text.is_cut {
                self.end_value(sink);
            }
        }
    }

    fn end_value(&mut self, sink: &mut Sink) {
        if let State::Value { header, text } = std::mem::replace(&mut self.state, State::Skipping)
            && !(header.is_file && text.is_cut)
        {
            emit(&header, &as_text(text.bytes.into()), text.is_cut, sink);
        }
    }
}

impl Reader for Multipart {
    fn read(&mut self, bytes: &[u8], sink: &mut Sink) -> Result<(), Unreadable> {
        let (mut unread, mut done) = (std::mem::take(&mut self.unread), 0);
        unread.extend_from_slice(bytes);
        while let Some(used) = self.step(&unread[done..], sink)? {
            done += used;
        }
        unread.drain(..done);
        self.unread = unread;
        Ok(())
    }

    fn finish(&mut self, _: &mut Sink) -> Result<(), Unreadable> {
        match self.state {
            State::Value { .. } => Err(Unreadable("ends in the middle of a part")),
            State::Header | State::Skipping | State::Disputed => Ok(()),
        }
    }

    fn held(&self) -> usize {
        match &self.state {
            State::Value { text, .. } => text.bytes.len() + self.unread.len(),
            // A file's name may be wanted.
            State::Header => self.unread.len(),
            State::Skipping | State::Disputed => 0,
        }
    }
}

fn emit(header: &PartHeader, value: &str, is_cut: bool, sink: &mut Sink) {
    header.keys.iter().for_each(|key| sink.add(key, value.into(), is_cut));
}

/// PHP takes the first "boundary" anywhere in the header, and others the first or last parameter.
fn boundary(content_type: &str) -> Option<&str> {
    let lower = content_type.to_ascii_lowercase();
    let at = lower.find("boundary")?;
    let (before, rest) = (&lower[..at], content_type[at + "boundary".len()..].strip_prefix('=')?);
    let (boundary, after) = match rest.strip_prefix('"') {
        Some(quoted) => quoted.split_once('"')?,
        None => rest.split_at(rest.find(';').unwrap_or(rest.len())),
    };
    let is_allowed = |c: char| c.is_ascii_graphic() && !matches!(c, '"' | '\\' | ';' | ',');
    let is_plain = (1..=LONGEST_BOUNDARY).contains(&boundary.len())
        && boundary.trim() == boundary
        && boundary.chars().all(|c| is_allowed(c) || (c == ' ' && rest.starts_with('"')));
    let is_parameter = before.trim_end().ends_with(';') && before.matches('"').count() % 2 == 0;
    let is_alone = !after.to_ascii_lowercase().contains("boundary")
        && (after.is_empty() || after.starts_with(';'));
    (is_plain && is_parameter && is_alone).then_some(boundary)
}

fn names_a_part(bytes: &[u8]) -> bool {
    let begins = |at: usize, name: &[u8]| {
        bytes.get(at..at + name.len()).is_some_and(|text| text.eq_ignore_ascii_case(name))
    };
    memchr2_iter(b'c', b'C', bytes).any(|at| NAMING.iter().any(|name| begins(at, name)))
}
