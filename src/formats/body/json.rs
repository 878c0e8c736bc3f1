//! JSON, or several documents in a row. It takes any bare word for a value, as Python takes `NaN`.

use memchr::memchr2;

use super::{Beginning, LONGEST_VALUE, Reader, Sink, Unreadable};
use crate::core::place::{as_text, normal_key};

const DEEPEST: usize = 512;
/// In bytes, of a key as written and of the keys that lead to a value.
const LONGEST_KEY: usize = 1024;
const MALFORMED: Unreadable = Unreadable("is not well-formed JSON");

pub struct Json {
    /// The body's type says that it is JSON.
    is_declared: bool,
    /// The document has had a key. Otherwise a fault in an undeclared body only shows that it is no JSON.
    has_key: bool,
    state: State,
    open: Vec<Container>,
    /// The keys that lead to the next value, as `normal_key` spells them.
    path: String,
    is_wanted: bool,
    /// A key, or a wanted value.
    text: Beginning,
    is_keeping: bool,
}

struct Container {
    is_object: bool,
    /// The length of `path`, and `is_wanted`, where it began.
    outer: (usize, bool),
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Before a document.
    Start,
    BeforeValue,
    BeforeKey,
    AfterKey,
    AfterValue,
    Text {
        is_key: bool,
        is_escaped: bool,
    },
    Word,
    NotJson,
}

impl Json {
    pub fn new(is_declared: bool) -> Self {
        Self {
            is_declared,
            has_key: false,
            state: State::Start,
            open: Vec::new(),
            path: String::new(),
            is_wanted: false,
            text: Beginning::default(),
            is_keeping: false,
        }
    }

    /// Reads some of `bytes`, which is not empty, and returns how many.
    fn step(&mut self, bytes: &[u8], sink: &mut Sink) -> Result<usize, Unreadable> {
        match self.state {
            State::NotJson => Ok(bytes.len()),
            State::Text { is_key, is_escaped: true } => {
                self.keep(&bytes[..1], is_key, sink);
                self.state = State::Text { is_key, is_escaped: false };
                Ok(1)
            }
            State::Text { is_key, .. } => {
                let end = memchr2(b'"', b'\\', bytes);
                let is_closed = end.is_some_and(|end| bytes[end] == b'"');
                let used = end.map_or(bytes.len(), |end| end + 1);
                self.keep(&bytes[..used - usize::from(is_closed)], is_key, sink);
                match (is_closed, is_key) {
                    (true, true) => self.end_key(sink),
                    (true, false) => self.end_value(sink),
                    (false, _) => self.state = State::Text { is_key, is_escaped: end.is_some() },
                }
                Ok(used)
            }
            State::Word => {
                let used = bytes.iter().take_while(|&&byte| is_in_word(byte)).count();
                self.keep(&bytes[..used], false, sink);
                if used < bytes.len() {
                    self.end_value(sink);
                }
                Ok(used)
            }
            _ => {
                // Byte order marks, and the NULs of UTF-16 and UTF-32.
                let is_start = self.state == State::Start;
                let is_blank = |byte: &&u8| {
                    byte.is_ascii_whitespace()
                        || (is_start && matches!(byte, 0 | 0xef | 0xbb | 0xbf | 0xfe | 0xff))
                };
                match bytes.iter().take_while(is_blank).count() {
                    0 => self.punctuation(bytes[0]),
                    blank => Ok(blank),
                }
            }
        }
    }

    fn punctuation(&mut self, byte: u8) -> Result<usize, Unreadable> {
        let is_in_object = self.open.last().map(|container| container.is_object);
        let takes_scalar =
            self.state == State::BeforeValue || (self.state == State::Start && self.is_declared);
        self.state = match (self.state, byte, is_in_object) {
            (State::Start | State::BeforeValue, b'{' | b'[', _) => self.begin(byte == b'{')?,
            (State::BeforeKey | State::AfterValue, b'}', Some(true))
            | (State::BeforeValue | State::AfterValue, b']', Some(false)) => {
                let outer = self.open.pop().map(|container| container.outer).unwrap_or_default();
                self.path.truncate(outer.0);
                self.is_wanted = outer.1;
                self.after_value()
            }
            (State::BeforeKey, b'"', _) => {
                self.is_keeping = true;
                State::Text { is_key: true, is_escaped: false }
            }
            (State::AfterKey, b':', _) => {
                self.has_key = true;
                State::BeforeValue
            }
            (State::AfterValue, b',', Some(true)) => State::BeforeKey,
            (State::AfterValue, b',', Some(false)) => State::BeforeValue,
            (_, b'"', _) if takes_scalar => {
                self.is_keeping = self.is_wanted;
                State::Text { is_key: false, is_escaped: false }
            }
            _ if takes_scalar && is_in_word(byte) => {
                (self.state, self.is_keeping) = (State::Word, self.is_wanted);
                return Ok(0);
            }
            // Python reads JSON in UTF-16 and UTF-32, and Ruby reads comments.
            (_, 0, Some(_)) | (_, b'/', Some(true)) => return Err(MALFORMED),
            _ if self.is_declared || (self.has_key && is_in_object.is_some()) => {
                return Err(MALFORMED);
            }
            _ => State::NotJson,
        };
        Ok(1)
    }

    fn begin(&mut self, is_object: bool) -> Result<State, Unreadable> {
        if self.open.len() == DEEPEST {
            return Err(Unreadable("is nested too deeply"));
        }
        self.open.push(Container { is_object, outer: (self.path.len(), self.is_wanted) });
        if !self.path.is_empty() && !self.path.ends_with('[') {
            self.path.push('[');
        }
        Ok(if is_object { State::BeforeKey } else { State::BeforeValue })
    }

    fn after_value(&self) -> State {
        if self.open.is_empty() { State::Start } else { State::AfterValue }
    }

    fn keep(&mut self, piece: &[u8], is_key: bool, sink: &mut Sink) {
        if self.is_keeping {
            self.text.extend(piece, if is_key { LONGEST_KEY } else { LONGEST_VALUE });
            if self.text.is_cut && !is_key {
                self.emit(sink);
            }
        }
    }

    fn end_key(&mut self, sink: &Sink) {
        self.path.truncate(self.open.last().map_or(0, |container| container.outer.0));
        if self.path.len() < LONGEST_KEY {
            // The bracket makes a key of digits an index, as it is to PHP.
            let level = format!("[{}]", unescape(&self.text.bytes).trim_start());
            if !self.path.is_empty() && !self.path.ends_with('[') {
                self.path.push('[');
            }
            self.path.push_str(&normal_key(&level));
        }
        self.is_wanted = (sink.wants)(&self.path);
        (self.state, self.is_keeping) = (State::AfterKey, false);
        self.text.clear();
    }

    fn end_value(&mut self, sink: &mut Sink) {
        if self.is_keeping {
            self.emit(sink);
        }
        self.state = self.after_value();
    }

    fn emit(&mut self, sink: &mut Sink) {
        let value = match (self.state, &self.text.bytes[..]) {
            // As PHP and Python count them.
            (State::Word, b"true") => "1".into(),
            (State::Word, b"false" | b"null") => String::new(),
            (_, text) => unescape(text),
        };
        sink.add(&self.path, value, self.text.is_cut);
        self.is_keeping = false;
        self.text.clear();
    }
}

impl Reader for Json {
    fn read(&mut self, mut bytes: &[u8], sink: &mut Sink) -> Result<(), Unreadable> {
        while !bytes.is_empty() {
            bytes = &bytes[self.step(bytes, sink)?..];
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), Unreadable> {
        if matches!(self.state, State::Word | State::Text { is_key: false, .. }) {
            self.end_value(sink);
        }
        if self.is_declared && !self.open.is_empty() { Err(MALFORMED) } else { Ok(()) }
    }

    fn held(&self) -> usize {
        let is_value = matches!(self.state, State::Word | State::Text { is_key: false, .. });
        if is_value { self.text.bytes.len() } else { 0 }
    }
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.')
}

/// An unknown escape stands for its character, as it does in Ruby, and half a surrogate pair for U+FFFD.
fn unescape(bytes: &[u8]) -> String {
    let text = as_text(bytes.into());
    if !text.contains('\\') {
        return text.into();
    }
    let (mut chars, mut units) = (text.chars(), Vec::new());
    while let Some(c) = chars.next() {
        let c = match (c == '\\').then(|| chars.next()).flatten() {
            Some('u') => {
                let digits: String = chars.by_ref().take(4).collect();
                units.push(u16::from_str_radix(&digits, 16).unwrap_or(0xfffd));
                continue;
            }
            Some('b') => '\u{8}',
            Some('f') => '\u{c}',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('t') => '\t',
            other => other.unwrap_or(c),
        };
        units.extend_from_slice(c.encode_utf16(&mut [0; 2]));
    }
    String::from_utf16_lossy(&units)
}
