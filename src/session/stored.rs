//! The cookies that together hold one session.

use std::borrow::Cow;

use smallvec::{SmallVec, smallvec};

use super::jar::{Cookie, Jar};
use super::kinds::{Kind, Sealed, Unreadable};
use super::names::{CookieNames, piece};

pub struct Stored<'j> {
    pub name: &'j str,
    /// One cookie, or `NAME.0`, `NAME.1` and so on, whose values are joined.
    pieces: SmallVec<[&'j Cookie<'j>; 2]>,
    signature: Option<&'j Cookie<'j>>,
}

impl<'j> Stored<'j> {
    /// Every cookie among `names` is part of one of them, but for a signature of nothing.
    pub fn all_in(jar: &'j Jar, names: &'j CookieNames, kind: &dyn Kind) -> SmallVec<[Self; 2]> {
        let suffix = kind.signature_suffix().map(str::as_bytes);
        let mut all = SmallVec::<[Self; 2]>::new();
        for first in jar.iter().filter(|cookie| cookie.name().trim_ascii_end().ends_with(b"0")) {
            all.extend(kind.splits().then(|| Self::split(first, jar, names)).flatten());
        }
        let split = all.len();
        for cookie in jar.named(names) {
            let name = cookie.name();
            if suffix.is_some_and(|suffix| name.ends_with(suffix))
                || all[..split].iter().any(|stored| stored.pieces.contains(&cookie))
            {
                continue;
            }
            let signature = suffix.and_then(|suffix| {
                jar.iter().find(|other| other.name().strip_suffix(suffix) == Some(name))
            });
            let name = str::from_utf8(name.trim_ascii()).unwrap_or_default();
            all.push(Self { name, pieces: smallvec![cookie], signature });
        }
        all
    }

    /// The session that starts with `first`, if that is a `NAME.0`.
    #[cold]
    fn split(first: &Cookie<'_>, jar: &'j Jar, names: &'j CookieNames) -> Option<Self> {
        let (name, 0) = piece(first.name())? else { return None };
        let numbered =
            |number| jar.named(names).find(|cookie| piece(cookie.name()) == Some((name, number)));
        let pieces: SmallVec<_> = (0..=u8::MAX).map_while(numbered).collect();
        let (name, _) = piece(pieces.first().copied().map(Cookie::name)?)?;
        Some(Self { name: str::from_utf8(name).ok()?, pieces, signature: None })
    }

    pub fn cookies(&self) -> impl Iterator<Item = &'j Cookie<'j>> {
        self.pieces.iter().copied().chain(self.signature)
    }

    pub fn is_empty(&self) -> bool {
        self.pieces.iter().all(|piece| piece.value().is_empty())
    }

    /// Decodes the values as the kind's framework does, and passes them to `open`.
    pub fn open_with<T>(
        &self,
        kind: &dyn Kind,
        open: impl FnOnce(Sealed) -> Result<T, Unreadable>,
    ) -> Result<T, Unreadable> {
        let (dialect, mut value) = (kind.dialect(), Cow::from(""));
        for piece in &self.pieces {
            value += dialect.value(piece.value())?;
        }
        let signature = self.signature.map(|cookie| dialect.value(cookie.value())).transpose()?;
        open(Sealed { name: self.name, value: &value, signature: signature.as_deref() })
    }
}
