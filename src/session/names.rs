//! Which cookies log a user in.

use std::borrow::Cow;
use std::fmt;

use percent_encoding::percent_decode;

/// At the end of a name, stands for any hexadecimal digits.
const HASH: &str = "{hash}";

/// Cookie names, in which a `*` stands for any text.
#[derive(Clone, Debug, Default)]
pub struct CookieNames {
    names: Vec<Name>,
    /// `NAME.0`, `NAME.1` and so on count as `NAME` does.
    splits: bool,
}

#[derive(Clone, Debug)]
struct Name {
    written: String,
    canonical: String,
}

impl<S: Into<String>> FromIterator<S> for CookieNames {
    fn from_iter<I: IntoIterator<Item = S>>(names: I) -> Self {
        let name = |written: String| Name {
            canonical: canonical(written.as_bytes()).into_owned(),
            written,
        };
        Self { names: names.into_iter().map(Into::into).map(name).collect(), splits: false }
    }
}

impl CookieNames {
    pub fn with_pieces(self, splits: bool) -> Self {
        Self { splits, ..self }
    }

    /// `canonical_name` is the [`canonical`] form of `name`.
    pub fn includes(&self, name: &[u8], canonical_name: &str) -> bool {
        self.names.iter().any(|known| fits(&known.canonical, canonical_name))
            || self.spells_piece(name)
    }

    /// Whether `name` matches a name other than `*`, which matches all.
    pub fn singles_out(&self, name: &str) -> bool {
        let names = self.names.iter().filter(|known| known.written != "*").cloned().collect();
        Self { names, ..*self }.includes(name.as_bytes(), &canonical(name.as_bytes()))
    }

    /// The names without a `*`.
    pub fn literal(&self) -> impl Iterator<Item = &str> {
        self.names
            .iter()
            .map(|name| name.written.as_str())
            .filter(|name| !name.contains(['*', '{']))
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    /// Whether every cookie name matches.
    pub fn is_all(&self) -> bool {
        self.names.iter().any(|name| name.written == "*")
    }

    /// Whether `name` matches exactly, without being made canonical.
    pub fn spells(&self, name: &[u8]) -> bool {
        str::from_utf8(name)
            .is_ok_and(|name| self.names.iter().any(|known| fits(&known.written, name)))
            || self.spells_piece(name)
    }

    fn spells_piece(&self, name: &[u8]) -> bool {
        let whole = || str::from_utf8(piece(name)?.0).ok();
        self.splits
            && whole()
                .is_some_and(|whole| self.names.iter().any(|known| fits(&known.written, whole)))
    }
}

impl fmt::Display for CookieNames {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<_> = self.names.iter().map(|name| name.written.as_str()).collect();
        f.write_str(&names.join(", "))
    }
}

#[inline]
fn fits(pattern: &str, name: &str) -> bool {
    pattern == name || fits_gaps(pattern, name)
}

fn fits_gaps(pattern: &str, name: &str) -> bool {
    let Some(at) = pattern.bytes().position(|byte| matches!(byte, b'*' | b'{')) else {
        return false;
    };
    let Some(rest) = name.strip_prefix(&pattern[..at]) else { return false };
    match pattern[at..].rsplit_once('*') {
        Some((middle, last)) => rest.strip_suffix(last).is_some_and(|rest| {
            middle.split('*').try_fold(rest, |rest, part| Some(rest.split_once(part)?.1)).is_some()
        }),
        None if &pattern[at..] == HASH => rest.bytes().all(|byte| byte.is_ascii_hexdigit()),
        None => false,
    }
}

/// The name and the number in `NAME.0`, `NAME.1` and so on.
pub fn piece(name: &[u8]) -> Option<(&[u8], u8)> {
    let name = name.trim_ascii();
    let digits = name.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let (start, number) = name.split_at(name.len() - digits);
    Some((start.strip_suffix(b".")?, str::from_utf8(number).ok()?.parse().ok()?))
}

/// One form for all the spellings that some server treats as one name: PHP's `.`, space and `[` for
/// `_` and its `name[key]`, percent-escapes, and padding with any kind of space.
pub fn canonical(name: &[u8]) -> Cow<'_, str> {
    let is_plain = |b: &u8| b.is_ascii_graphic() && !matches!(b, b'.' | b'[' | b'%' | b'+');
    if name.iter().all(is_plain) {
        return str::from_utf8(name).unwrap_or_default().into();
    }
    let name = percent_decode(name).decode_utf8_lossy();
    let name = name.split('\0').next().unwrap_or_default();
    let name = name.trim_matches(|c: char| {
        c.is_whitespace() || c.is_control() || matches!(c, '\u{fffd}' | '\u{feff}' | '+')
    });
    let name =
        name.split_once('[').filter(|(_, key)| key.contains(']')).map_or(name, |(name, _)| name);
    name.replace(['.', ' ', '[', '+'], "_").into()
}
