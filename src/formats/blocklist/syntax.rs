//! Parses one heading or pair of TOML without building a tree, which would take a hundred times the
//! file's size.
//!
//! The tokens and their decoding are the `toml` crate's own. A value is only a slice of the text,
//! which is read again when its contents are wanted.

use std::borrow::Cow;
use std::iter::{Peekable, from_fn};

use toml::value::Datetime;
use toml_parser::decoder::ScalarKind;
use toml_parser::lexer::{Lexer, Token, TokenKind as Kind};
use toml_parser::{ParseError, Raw, Source, Span};

/// The nesting limit, the same as the `toml` crate's.
const DEEPEST: usize = 80;

/// The key of the heading that is all of `line`, but for a comment.
pub fn heading(line: &str) -> Option<Cow<'_, str>> {
    let mut parser = Parser::new(line, 0);
    parser.expect(Kind::LeftSquareBracket)?;
    let (is_double, key) = (parser.takes(Kind::LeftSquareBracket), parser.key()?);
    (0..=u8::from(is_double)).try_for_each(|_| parser.expect(Kind::RightSquareBracket))?;
    parser.is_at_end_of_line().then_some(key)
}

/// The pair with which `text` begins, and where it ends. The error is how far the parser has looked.
pub fn pair(text: &str, line: u32) -> Result<(Pair<'_>, usize), usize> {
    let mut parser = Parser { checks_scalars: true, ..Parser::new(text, line) };
    match parser.pair(0).filter(|_| parser.is_at_end_of_line()) {
        Some(pair) => Ok((pair, parser.end)),
        None => Err(parser.tokens.peek().map_or(text.len(), |token| token.span().end())),
    }
}

/// The text of a string that is given with its quotes.
pub fn unescaped(text: &str) -> Option<Cow<'_, str>> {
    match (Value { line: 0, text, shape: Shape::Scalar(Kind::BasicString) }).scalar()? {
        Scalar::Text(text) => Some(text),
        _ => None,
    }
}

pub struct Pair<'a> {
    /// With its dots, as in `ban.user`.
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
    Table,
}

pub enum Scalar<'a> {
    Text(Cow<'a, str>),
    Integer(i64),

    Datetime(Datetime),
    Other,
}

impl<'a> Value<'a> {
    /// `None` for a list or a table.
    pub fn scalar(self) -> Option<Scalar<'a>> {
        let Shape::Scalar(kind) = self.shape else { return None };
        let (mut text, mut error) = (Cow::Borrowed(""), None::<ParseError>);
        let raw =
            Raw::new_unchecked(self.text, kind.encoding(), Span::new_unchecked(0, self.text.len()));
        let kind = raw.decode_scalar(&mut text, &mut error);
        Some(match kind {
            _ if error.is_some() => return None,
            ScalarKind::String => Scalar::Text(text),

            ScalarKind::DateTime => Scalar::Datetime(text.parse().ok()?),
            ScalarKind::Integer(radix) => {
                i64::from_str_radix(&text, radix.value()).map_or(Scalar::Other, Scalar::Integer)
            }
            ScalarKind::Boolean(_) | ScalarKind::Float => Scalar::Other,
        })
    }

    pub fn is_list(self) -> bool {
        self.shape == Shape::Array
    }

    pub fn is_table(self) -> bool {
        self.shape == Shape::Table
    }

    /// A lone value counts as a list of one.
    pub fn list(self) -> impl Iterator<Item = Self> {
        let mut lone = Some(self).filter(|_| !self.is_list());
        let mut parser = Parser::new(if self.is_list() { &self.text[1..] } else { "]" }, self.line);
        from_fn(move || lone.take().or_else(|| parser.item(0)?))
    }

    /// Nothing, unless it is a table.
    pub fn pairs(self) -> impl Iterator<Item = Pair<'a>> {
        let mut parser =
            Parser::new(if self.is_table() { &self.text[1..] } else { "}" }, self.line);
        from_fn(move || parser.member(0)?)
    }
}

/// Its methods return `None` for what is not TOML.
struct Parser<'a> {
    text: &'a str,
    tokens: Peekable<Lexer<'a>>,
    line: u32,
    /// Where the last token that was taken ends.
    end: usize,
    /// Set for the first pass only.
    checks_scalars: bool,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, line: u32) -> Self {
        let tokens = Source::new(text).lex().peekable();
        Self { text, tokens, line, end: 0, checks_scalars: false }
    }

    fn pair(&mut self, depth: usize) -> Option<Pair<'a>> {
        let key = self.key()?;
        // Between braces, lines may break anywhere.
        let skip = if depth == 0 { Self::skip_spaces } else { Self::skip_lines };
        skip(self);
        self.expect(Kind::Equals)?;
        skip(self);
        Some(Pair { key, value: self.value(depth)? })
    }

    fn key(&mut self) -> Option<Cow<'a, str>> {
        let mut key = self.part_of_key()?;
        while self.takes(Kind::Dot) {
            key.to_mut().extend([".", &self.part_of_key()?]);
        }
        Some(key)
    }

    fn part_of_key(&mut self) -> Option<Cow<'a, str>> {
        matches!(self.skip_spaces(), Kind::Atom | Kind::BasicString | Kind::LiteralString)
            .then_some(())?;
        let (mut part, mut error) = (Cow::Borrowed(""), None::<ParseError>);
        Source::new(self.text).get(self.take()?)?.decode_key(&mut part, &mut error);
        error.is_none().then_some(part)
    }

    fn value(&mut self, depth: usize) -> Option<Value<'a>> {
        let (kind, line) = (self.skip_spaces(), self.line);
        let start = self.tokens.peek()?.span().start();
        let shape = match kind {
            _ if depth > DEEPEST => return None,
            Kind::LeftSquareBracket => {
                self.take();
                while self.item(depth)?.is_some() {}
                Shape::Array
            }
            Kind::LeftCurlyBracket => {
                self.take();
                while self.member(depth)?.is_some() {}
                Shape::Table
            }
            Kind::Atom | Kind::Dot => {
                // A date and its time may have a space between them.
                while matches!(self.skip_spaces(), Kind::Atom | Kind::Dot) {
                    self.take();
                }
                Shape::Scalar(Kind::Atom)
            }
            _ => {
                kind.encoding()?;
                self.take();
                Shape::Scalar(kind)
            }
        };
        let value = Value { line, text: &self.text[start..self.end], shape };
        let is_checked = self.checks_scalars && matches!(shape, Shape::Scalar(_));
        (!is_checked || value.scalar().is_some()).then_some(value)
    }

    fn item(&mut self, depth: usize) -> Option<Option<Value<'a>>> {
        self.next_before(Kind::RightSquareBracket, |parser| parser.value(depth + 1))
    }

    fn member(&mut self, depth: usize) -> Option<Option<Pair<'a>>> {
        self.next_before(Kind::RightCurlyBracket, |parser| parser.pair(depth + 1))
    }

    /// The next part of an array or table, with its comma. `Some(None)` once `close` has been taken.
    fn next_before<T>(
        &mut self,
        close: Kind,
        read: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<Option<T>> {
        if self.skip_lines() == close {
            return self.take().map(|_| None);
        }
        let part = read(self)?;
        (self.skip_lines() == close || self.takes(Kind::Comma)).then_some(Some(part))
    }

    fn is_at_end_of_line(&mut self) -> bool {
        matches!(self.skip_spaces(), Kind::Newline | Kind::Comment | Kind::Eof)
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

    fn expect(&mut self, kind: Kind) -> Option<()> {
        self.takes(kind).then_some(())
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
