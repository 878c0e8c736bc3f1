//! Walks a blocklist's TOML without building a tree, which would take a hundred times the file's size.
//!
//! The tokens and their decoding are the `toml` crate's own. A value is only a slice of the text,
//! which is read again when its contents are wanted.

use std::borrow::Cow;
use std::collections::HashSet;
use std::hash::BuildHasher;
use std::iter::{Peekable, from_fn};

use toml::value::Datetime;
use toml_parser::decoder::ScalarKind;
use toml_parser::lexer::{Lexer, Token, TokenKind as Kind};
use toml_parser::{ParseError, Raw, Source, Span};

/// The nesting limit, the same as the `toml` crate's.
const DEEPEST: usize = 80;

pub struct SyntaxError {
    pub offset: usize,
    pub message: String,
}

type Result<T> = std::result::Result<T, SyntaxError>;

/// Finds the first syntax error. Under a key that `is_term`, a line's value need not be TOML and may
/// be given twice.
pub fn check(text: &str, is_term: fn(&str) -> bool) -> Result<()> {
    let mut parser = Parser { is_term: Some(is_term), ..Parser::new(text, 1) };
    parser.pairs(Kind::Eof, 0)?;
    while parser.heading()?.is_some() {
        parser.pairs(Kind::Eof, 0)?;
    }
    Ok(())
}

/// The keys and headings of a text that [`check`] has passed, in the order written.
pub fn entries(text: &str) -> impl Iterator<Item = Entry<'_>> {
    let mut parser = Parser::new(text, 1);
    from_fn(move || {
        parser.entry(Kind::Eof, 0).or_else(|| {
            let (key, line) = parser.heading().ok()??;
            let start = parser.end;
            parser.pairs(Kind::Eof, 0).ok()?;
            let value = Value { line, text: &text[start..parser.end], shape: Shape::Section };
            Some(Entry { key: key.join(".").into(), value })
        })
    })
}

pub struct Entry<'a> {
    pub key: Cow<'a, str>,
    pub value: Value<'a>,
}

#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub line: u32,
    /// As written.
    pub text: &'a str,
    shape: Shape,
}

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    /// With its token's kind, or `Atom` if it has several.
    Scalar(Kind),
    Array,
    InlineTable,
    /// The lines under a heading.
    Section,
    /// Lines like `ban.user = "troll"`.
    Dotted,
}

pub enum Scalar<'a> {
    Text(Cow<'a, str>),
    Integer(i64),
    Flag(bool),
    Datetime(Datetime),
    Other,
}

impl<'a> Value<'a> {
    /// `None` for a list, a table, or a term that is not TOML.
    pub fn scalar(self) -> Option<Scalar<'a>> {
        self.decode().ok()
    }

    fn decode(self) -> std::result::Result<Scalar<'a>, String> {
        let Shape::Scalar(kind) = self.shape else { return Err(String::new()) };
        let (mut text, mut error) = (Cow::Borrowed(""), None::<ParseError>);
        let raw =
            Raw::new_unchecked(self.text, kind.encoding(), Span::new_unchecked(0, self.text.len()));
        let kind = raw.decode_scalar(&mut text, &mut error);
        if let Some(error) = error {
            return Err(error.description().into());
        }
        Ok(match kind {
            ScalarKind::String => Scalar::Text(text),
            ScalarKind::Boolean(flag) => Scalar::Flag(flag),
            ScalarKind::DateTime => Scalar::Datetime(text.parse().or(Err("invalid date"))?),
            ScalarKind::Integer(radix) => {
                i64::from_str_radix(&text, radix.value()).map_or(Scalar::Other, Scalar::Integer)
            }
            ScalarKind::Float => Scalar::Other,
        })
    }

    pub fn is_list(self) -> bool {
        self.shape == Shape::Array
    }

    /// A lone value counts as a list of one.
    pub fn list(self) -> impl Iterator<Item = Self> {
        let mut lone = Some(self).filter(|_| !self.is_list());
        let mut parser = Parser::new(if self.is_list() { &self.text[1..] } else { "]" }, self.line);
        from_fn(move || lone.take().or_else(|| parser.item(0).ok()?))
    }

    /// `None` if it is not a table.
    pub fn entries(self) -> Option<impl Iterator<Item = Entry<'a>>> {
        let (text, close, skipped) = match self.shape {
            Shape::Scalar(_) | Shape::Array => return None,
            Shape::InlineTable => (&self.text[1..], Kind::RightCurlyBracket, 0),
            Shape::Section => (self.text, Kind::Eof, 0),
            Shape::Dotted => (self.text, Kind::Eof, 1),
        };
        let mut parser = Parser::new(text, self.line);
        Some(from_fn(move || parser.entry(close, skipped)))
    }
}

/// Whether what is not TOML could be the beginning of a quoted text, a date and time, `true` or `false`.
fn is_unfinished(text: &str) -> bool {
    let pattern = "0000-00-00T00:00:00";
    let fits = |(c, model): (char, char)| {
        c == model || (c.is_ascii_digit() && model == '0') || (c == ' ' && model == 'T')
    };
    let begins_a_date =
        text.len() != "2027-01-31".len() && text.chars().zip(pattern.chars()).all(fits);
    begins_a_date
        || text.starts_with(['"', '\''])
        || ["true", "false"].iter().any(|flag| flag.starts_with(text))
}

/// A key's parts, as in `ban.user`.
type Key<'a> = Vec<Cow<'a, str>>;

struct Parser<'a> {
    text: &'a str,
    tokens: Peekable<Lexer<'a>>,
    line: u32,
    /// Where the last token that was taken ends.
    end: usize,
    /// Set for the first pass, which alone checks scalars and repeated keys.
    is_term: Option<fn(&str) -> bool>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, line: u32) -> Self {
        Self { text, tokens: Source::new(text).lex().peekable(), line, end: 0, is_term: None }
    }

    /// The next pair, without the first `skipped` parts of its key. Consecutive dotted keys with
    /// the same first part are one table.
    fn entry(&mut self, close: Kind, skipped: usize) -> Option<Entry<'a>> {
        self.skip_lines();
        let start = self.next_offset();
        let (mut key, mut value) = self.pair(close, 0).ok()??;
        if key.len() > skipped + 1 {
            while skipped == 0 && close == Kind::Eof && self.next_key_begins(&key[0]) {
                self.pair(close, 0).ok()?;
            }
            value = Value { text: &self.text[start..self.end], shape: Shape::Dotted, ..value };
        }
        Some(Entry { key: key.drain(..).nth(skipped)?, value })
    }

    fn next_key_begins(&mut self, part: &str) -> bool {
        self.skip_lines();
        Self::new(&self.text[self.next_offset()..], 0)
            .key()
            .is_ok_and(|key| key.len() > 1 && key[0] == part)
    }

    fn heading(&mut self) -> Result<Option<(Key<'a>, u32)>> {
        if !self.takes(Kind::LeftSquareBracket) {
            return Ok(None);
        }
        let (line, is_double, key) = (self.line, self.takes(Kind::LeftSquareBracket), self.key()?);
        if !self.takes(Kind::RightSquareBracket)
            || (is_double && !self.takes(Kind::RightSquareBracket))
        {
            return Err(self.error("unclosed heading"));
        }
        self.end_of_line().map(|()| Some((key, line)))
    }

    /// Reads up to a heading, or to the token that closes the table.
    fn pairs(&mut self, close: Kind, depth: usize) -> Result<()> {
        let mut seen = HashSet::<u64, foldhash::quality::RandomState>::default();
        loop {
            self.skip_lines();
            let offset = self.next_offset();
            let Some((key, _)) = self.pair(close, depth)? else { return Ok(()) };
            let must_be_new =
                self.is_term.is_some_and(|is_term| !key.last().is_some_and(|key| is_term(key)));
            if must_be_new && !seen.insert(seen.hasher().hash_one(&key)) {
                return Err(SyntaxError { offset, message: "duplicate key".into() });
            }
        }
    }

    fn pair(&mut self, close: Kind, depth: usize) -> Result<Option<(Key<'a>, Value<'a>)>> {
        let (next, is_line) = (self.skip_lines(), close == Kind::Eof);
        if next == close || (is_line && next == Kind::LeftSquareBracket) {
            return Ok(None);
        }
        let key = self.key()?;
        // Between braces, lines may break anywhere.
        let skip = if is_line { Self::skip_spaces } else { Self::skip_lines };
        skip(self);
        if !self.takes(Kind::Equals) {
            return Err(self.error("key with no value, expected `=`"));
        }
        let is_term = self.is_term.is_none_or(|is_term| key.last().is_some_and(|key| is_term(key)));
        let value = match skip(self) {
            Kind::LeftSquareBracket | Kind::LeftCurlyBracket => self.value(depth)?,
            _ if is_line && is_term => self.rest_of_line()?,
            _ => self.value(depth)?,
        };
        if is_line {
            self.end_of_line()?;
        } else if self.skip_lines() != close && !self.takes(Kind::Comma) {
            return Err(self.error("missing comma or `}`"));
        }
        Ok(Some((key, value)))
    }

    fn key(&mut self) -> Result<Key<'a>> {
        let mut key = Key::new();
        while key.is_empty() || self.takes(Kind::Dot) {
            let is_word =
                matches!(self.skip_spaces(), Kind::Atom | Kind::BasicString | Kind::LiteralString);
            let (mut part, mut error) = (Cow::Borrowed(""), None::<ParseError>);
            let failure = self.error("expected a key");
            let raw = self
                .take()
                .filter(|_| is_word && key.len() < DEEPEST)
                .and_then(|token| Source::new(self.text).get(token));
            raw.inspect(|raw| raw.decode_key(&mut part, &mut error));
            if raw.is_none() || error.is_some() {
                return Err(failure);
            }
            key.push(part);
        }
        Ok(key)
    }

    fn value(&mut self, depth: usize) -> Result<Value<'a>> {
        let (kind, line, start) = (self.skip_spaces(), self.line, self.next_offset());
        let shape = match kind {
            _ if depth > DEEPEST => return Err(self.error("too many brackets")),
            Kind::LeftSquareBracket => {
                self.take();
                while self.item(depth + 1)?.is_some() {}
                self.take();
                Shape::Array
            }
            Kind::LeftCurlyBracket => {
                self.take();
                self.pairs(Kind::RightCurlyBracket, depth + 1)?;
                self.take();
                Shape::InlineTable
            }
            Kind::Atom | Kind::Dot => {
                // A date and its time may have a space between them.
                while matches!(self.skip_spaces(), Kind::Atom | Kind::Dot) {
                    self.take();
                }
                Shape::Scalar(Kind::Atom)
            }
            _ if kind.encoding().is_some() => {
                self.take();
                Shape::Scalar(kind)
            }
            _ => return Err(self.error("missing value")),
        };
        let value = Value { line, text: &self.text[start..self.end], shape };
        self.check_scalar(value, start).map(|()| value)
    }

    fn check_scalar(&self, value: Value, offset: usize) -> Result<()> {
        match (self.is_term, value.shape) {
            (Some(_), Shape::Scalar(_)) => {
                value.decode().map(drop).map_err(|message| SyntaxError { offset, message })
            }
            _ => Ok(()),
        }
    }

    /// A value that need not be TOML, unless it may have swallowed another line, or is where the file was cut.
    fn rest_of_line(&mut self) -> Result<Value<'a>> {
        let (first, line, start, mut count) =
            (self.skip_spaces(), self.line, self.next_offset(), 0);
        while !matches!(self.skip_spaces(), Kind::Newline | Kind::Comment | Kind::Eof) {
            self.take();
            count += 1;
        }
        let text = &self.text[start..self.end.max(start)];
        let value =
            Value { line, text, shape: Shape::Scalar(if count == 1 { first } else { Kind::Atom }) };
        if self.is_term.is_some()
            && start + text.len() == self.text.len()
            && value.scalar().is_none()
            && is_unfinished(text)
        {
            return Err(self.error("the file ends in the middle of a value"));
        }
        if text.contains(['=', '[', '\n']) {
            self.check_scalar(value, start)?;
        }
        Ok(value)
    }

    /// The next value of an array, or `None` at its closing bracket.
    fn item(&mut self, depth: usize) -> Result<Option<Value<'a>>> {
        let item = match self.skip_lines() {
            Kind::RightSquareBracket => return Ok(None),
            Kind::Eof => return Err(self.error("unclosed array")),
            _ => self.value(depth)?,
        };
        match matches!(self.skip_lines(), Kind::RightSquareBracket | Kind::Eof)
            || self.takes(Kind::Comma)
        {
            true => Ok(Some(item)),
            false => Err(self.error("missing comma between entries")),
        }
    }

    fn end_of_line(&mut self) -> Result<()> {
        match self.skip_spaces() {
            Kind::Newline | Kind::Comment | Kind::Eof => Ok(()),
            _ => Err(self.error("expected the end of the line")),
        }
    }

    fn error(&mut self, message: &str) -> SyntaxError {
        SyntaxError { offset: self.next_offset(), message: message.into() }
    }

    fn next_offset(&mut self) -> usize {
        self.tokens.peek().map_or(self.text.len(), |token| token.span().start())
    }

    fn take(&mut self) -> Option<Token> {
        let token = self.tokens.next()?;
        self.count_lines(token);
        self.end = token.span().end();
        Some(token)
    }

    fn count_lines(&mut self, token: Token) {
        let bytes = &self.text.as_bytes()[token.span().start()..token.span().end()];
        self.line += bytes.iter().filter(|&&byte| byte == b'\n').count() as u32;
    }

    fn takes(&mut self, kind: Kind) -> bool {
        self.skip_spaces() == kind && self.take().is_some()
    }

    /// This and `skip_lines` return the kind of the next token.
    fn skip_spaces(&mut self) -> Kind {
        self.tokens.next_if(|token| token.kind() == Kind::Whitespace);
        self.tokens.peek().map_or(Kind::Eof, Token::kind)
    }

    fn skip_lines(&mut self) -> Kind {
        while matches!(self.skip_spaces(), Kind::Newline | Kind::Comment)
            && let Some(token) = self.tokens.next()
        {
            self.count_lines(token);
        }
        self.skip_spaces()
    }
}
