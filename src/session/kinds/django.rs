//! Django's `signed_cookies` backend: `payload:time:signature`.

use ring::digest::{SHA256, digest};
use ring::hmac;

use super::encoding::{base64_url, python_payload, verify};
use super::{Dialect, Kind, Sealed, Session, Unreadable};

const SALT: &[u8] = b"django.contrib.sessions.backends.signed_cookiessigner";
const BASE62: &[u8] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

pub struct Django {
    keys: Vec<hmac::Key>,
    max_age: i64,
}

impl Django {
    pub fn new(secrets: &[Vec<u8>], max_age: i64) -> Self {
        let key = |secret: &Vec<u8>| {
            hmac::Key::new(hmac::HMAC_SHA256, digest(&SHA256, &[SALT, secret].concat()).as_ref())
        };
        Self { keys: secrets.iter().map(key).collect(), max_age }
    }
}

impl Kind for Django {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        let unsigned =
            if sealed.value.len() == 32 { Unreadable::OnServer } else { Unreadable::Malformed };
        let (signed, signature) = sealed.value.rsplit_once(':').ok_or(unsigned)?;
        verify(&self.keys, signed.as_bytes(), &base64_url(signature)?)?;
        let (payload, time) = signed.rsplit_once(':').ok_or(Unreadable::Malformed)?;
        let digit = |time: i64, byte| {
            time.checked_mul(62)?.checked_add(BASE62.iter().position(|&b| b == byte)? as i64)
        };
        let issued = time.bytes().try_fold(0, digit).ok_or(Unreadable::Malformed)?;
        Ok(Session::with_max_age(python_payload(payload)?, issued, self.max_age))
    }

    fn dialect(&self) -> Dialect {
        Dialect { last_wins: true, unquotes: true, trims: true, ..Dialect::STRICT }
    }
}
