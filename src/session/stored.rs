//! The cookies that together hold one session.

use super::jar::{Cookie, Jar};
use super::kinds::{Kind, Sealed, Unreadable};
use super::names::{CookieNames, piece};

pub struct Stored<'j> {
    pub name: &'j str,
    /// One cookie, or `NAME.0`, `NAME.1` and so on, whose values are joined.
    first: &'j Cookie<'j>,
    rest: Vec<&'j Cookie<'j>>,
    signature: Option<&'j Cookie<'j>>,
}

impl<'j> Stored<'j> {
    /// Every cookie among `names` is part of one of them, but for a signature of nothing.
    #[inline]
    pub fn each_in(
        jar: &'j Jar,
        names: &'j CookieNames,
        kind: &dyn Kind,
        mut take: impl FnMut(&Self),
    ) {
        let (suffix, mut pieces) = (kind.signature_suffix().map(str::as_bytes), Vec::new());
        for first in jar.iter().filter(|cookie| cookie.name().trim_ascii_end().ends_with(b"0")) {
            if let Some(split) = kind.splits().then(|| Self::split(first, jar, names)).flatten() {
                take(&split);
                pieces.extend(split.cookies());
            }
        }
        for cookie in jar.named(names).filter(|cookie| !pieces.contains(cookie)) {
            let name = cookie.name();
            if suffix.is_some_and(|suffix| name.ends_with(suffix)) {
                continue;
            }
            let signature = suffix.and_then(|suffix| {
                jar.iter().find(|other| other.name().strip_suffix(suffix) == Some(name))
            });
            let name = str::from_utf8(name.trim_ascii()).unwrap_or_default();
            take(&Self { name, first: cookie, rest: Vec::new(), signature });
        }
    }

    /// The session that starts with `first`, if that is a `NAME.0`.
    #[cold]
    fn split(first: &Cookie<'_>, jar: &'j Jar, names: &'j CookieNames) -> Option<Self> {
        let (name, 0) = piece(first.name())? else { return None };
        let numbered =
            |number| jar.named(names).find(|cookie| piece(cookie.name()) == Some((name, number)));
        let mut pieces = (0..=u8::MAX).map_while(numbered);
        let first = pieces.next()?;
        let name = str::from_utf8(piece(first.name())?.0).ok()?;
        Some(Self { name, first, rest: pieces.collect(), signature: None })
    }

    pub fn cookies(&self) -> impl Iterator<Item = &'j Cookie<'j>> {
        [self.first].into_iter().chain(self.rest.iter().copied()).chain(self.signature)
    }

    pub fn is_empty(&self) -> bool {
        [self.first].iter().chain(&self.rest).all(|piece| piece.value().is_empty())
    }

    /// Decodes the values as the kind's framework does, and passes them to `open`.
    pub fn open_with<T>(
        &self,
        kind: &dyn Kind,
        open: impl FnOnce(Sealed) -> Result<T, Unreadable>,
    ) -> Result<T, Unreadable> {
        let dialect = kind.dialect();
        let mut value = dialect.value(self.first.value())?;
        for piece in &self.rest {
            value += dialect.value(piece.value())?;
        }
        let signature = self.signature.map(|cookie| dialect.value(cookie.value())).transpose()?;
        open(Sealed { name: self.name, value: &value, signature: signature.as_deref() })
    }
}
