//! Express's cookie-session: base64 JSON, signed in a second cookie `NAME.sig`.

use ring::hmac;

use super::encoding::{base64, base64_url, json, verify};
use super::{Dialect, Kind, Sealed, Session, Unreadable};

pub struct Express {
    keys: Vec<hmac::Key>,
}

impl Express {
    pub fn new(secrets: &[Vec<u8>]) -> Self {
        Self {
            keys: secrets
                .iter()
                .map(|secret| hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, secret))
                .collect(),
        }
    }
}

impl Kind for Express {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        let unsigned = if sealed.value.starts_with("s%3A") {
            Unreadable::OnServer
        } else {
            Unreadable::Malformed
        };
        let signature = base64_url(sealed.signature.ok_or(unsigned)?)?;
        verify(&self.keys, format!("{}={}", sealed.name, sealed.value).as_bytes(), &signature)?;
        // Ghost signs a bare value in the same way.
        let data = base64(sealed.value).and_then(|bytes| json(&bytes));
        Ok(Session::timeless(data.unwrap_or_else(|_| sealed.value.into())))
    }

    fn signature_suffix(&self) -> Option<&'static str> {
        Some(".sig")
    }

    fn dialect(&self) -> Dialect {
        Dialect { unquotes: true, ..Dialect::STRICT }
    }
}
