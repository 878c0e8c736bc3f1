//! The cookies that together hold one session.

use smallvec::SmallVec;

use super::jar::{Cookie, Jar};
use super::kinds::{Kind, Sealed, Unreadable};
use super::names::CookieNames;

pub struct Stored<'j> {
    pub name: &'j str,
    value: &'j Cookie<'j>,
    signature: Option<&'j Cookie<'j>>,
}

impl<'j> Stored<'j> {
    pub fn all_in(jar: &'j Jar, names: &'j CookieNames, kind: &dyn Kind) -> SmallVec<[Self; 2]> {
        let suffix = kind.signature_suffix().map(str::as_bytes);
        let stored = |value: &'j Cookie| Self {
            name: str::from_utf8(value.name()).unwrap_or_default(),
            value,
            signature: suffix.and_then(|suffix| {
                jar.iter().find(|other| other.name().strip_suffix(suffix) == Some(value.name()))
            }),
        };
        jar.named(names)
            .filter(|cookie| suffix.is_none_or(|suffix| !cookie.name().ends_with(suffix)))
            .map(stored)
            .collect()
    }

    pub fn cookies(&self) -> impl Iterator<Item = &'j Cookie<'j>> {
        [self.value].into_iter().chain(self.signature)
    }

    pub fn is_empty(&self) -> bool {
        self.value.value().is_empty()
    }

    /// Decodes the values as the kind's framework does, and passes them to `open`.
    pub fn open_with<T>(
        &self,
        kind: &dyn Kind,
        open: impl FnOnce(Sealed) -> Result<T, Unreadable>,
    ) -> Result<T, Unreadable> {
        let dialect = kind.dialect();
        let value = dialect.value(self.value.value())?;
        let signature = self.signature.map(|cookie| dialect.value(cookie.value())).transpose()?;
        open(Sealed { name: self.name, value: &value, signature: signature.as_deref() })
    }
}
