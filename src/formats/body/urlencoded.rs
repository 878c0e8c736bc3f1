//! `application/x-www-form-urlencoded`.

use memchr::{memchr2, memchr3};

use super::{Beginning, LONGEST_VALUE, Reader, Sink, Unreadable};
use crate::core::place::{form_decode, normal_key};

const LONGEST_KEY: usize = 1024;
/// A key that is still this long without its padding is no pattern's, however it goes on.
const TELLING_LENGTH: usize = 128;

pub struct UrlEncoded {
    /// What separates pairs, beside `&`.
    separator: u8,
    state: State,
    text: Beginning,
}

enum State {
    Key,
    /// The value of this wanted key.
    Value(String),
    Skipping,
}

impl UrlEncoded {
    pub fn new(separator: u8) -> Self {
        Self { separator, state: State::Key, text: Beginning::default() }
    }

    fn end_key(&mut self, sink: &Sink) -> Result<(), Unreadable> {
        let written = form_decode(&self.text.bytes);
        let key = normal_key(&written);
        if self.text.is_cut && key.len() < TELLING_LENGTH && !written.contains('\0') {
            return Err(Unreadable("has a key that is mostly padding"));
        }
        self.state = if (sink.wants)(&key) { State::Value(key.into()) } else { State::Skipping };
        self.text.clear();
        Ok(())
    }

    fn end_value(&mut self, next: State, sink: &mut Sink) {
        if let State::Value(key) = std::mem::replace(&mut self.state, next) {
            sink.add(&key, form_decode(&self.text.bytes).into(), self.text.is_cut);
        }
        self.text.clear();
    }

    /// A key with no `=` has an empty value.
    fn end_pair(&mut self, sink: &mut Sink) -> Result<(), Unreadable> {
        if matches!(self.state, State::Key) && !self.text.bytes.is_empty() && !self.text.is_cut {
            self.end_key(sink)?;
        }
        self.end_value(State::Key, sink);
        Ok(())
    }
}

impl Reader for UrlEncoded {
    fn read(&mut self, mut bytes: &[u8], sink: &mut Sink) -> Result<(), Unreadable> {
        loop {
            let end = match self.state {
                State::Key => memchr3(b'&', self.separator, b'=', bytes),
                State::Value(_) | State::Skipping => memchr2(b'&', self.separator, bytes),
            };
            let piece = &bytes[..end.unwrap_or(bytes.len())];
            match self.state {
                State::Key => self.text.extend(piece, LONGEST_KEY),
                State::Value(_) => {
                    self.text.extend(piece, LONGEST_VALUE);
                    if self.text.is_cut {
                        self.end_value(State::Skipping, sink);
                    }
                }
                State::Skipping => {}
            }
            let Some(end) = end else { return Ok(()) };
            if bytes[end] == b'=' {
                self.end_key(sink)?
            } else {
                self.end_pair(sink)?
            }
            bytes = &bytes[end + 1..];
        }
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), Unreadable> {
        self.end_pair(sink)
    }

    fn held(&self) -> usize {
        if matches!(self.state, State::Value(_)) { self.text.bytes.len() } else { 0 }
    }
}
