//! Which cookies log a user in.

use std::borrow::Cow;
use std::fmt;

use percent_encoding::percent_decode;

/// Cookie names, each with at most one `*` that stands for any text.
#[derive(Clone, Debug, Default)]
pub struct CookieNames(Vec<Name>);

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
        Self(names.into_iter().map(Into::into).map(name).collect())
    }
}

impl CookieNames {
    /// `name` is [`canonical`].
    pub fn includes(&self, name: &str) -> bool {
        self.0.iter().any(|known| fits(&known.canonical, name))
    }

    /// The names without a `*`.
    pub fn literal(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|name| name.written.as_str()).filter(|name| !name.contains('*'))
    }

    /// Whether every cookie name matches.
    pub fn is_all(&self) -> bool {
        self.0.iter().any(|name| name.written == "*")
    }

    /// Whether `name` matches exactly, without being made canonical.
    pub fn spells(&self, name: &[u8]) -> bool {
        str::from_utf8(name).is_ok_and(|name| self.0.iter().any(|known| fits(&known.written, name)))
    }
}

impl fmt::Display for CookieNames {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<_> = self.0.iter().map(|name| name.written.as_str()).collect();
        f.write_str(&names.join(", "))
    }
}

fn fits(pattern: &str, name: &str) -> bool {
    match pattern.bytes().position(|byte| byte == b'*') {
        Some(at) => {
            name.strip_prefix(&pattern[..at]).is_some_and(|rest| rest.ends_with(&pattern[at + 1..]))
        }
        None => pattern == name,
    }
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
