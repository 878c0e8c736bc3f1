//! Rails 5.2 and later: `ciphertext--iv--tag` under AES-256-GCM, holding JSON.

use std::num::NonZeroU32;

use jiff::Timestamp;
use ring::aead::{AES_256_GCM, LessSafeKey};
use ring::pbkdf2;

use super::encoding::{base64, gcm_key, gcm_open, json};
use super::{Dialect, Kind, Sealed, Session, Unreadable};

const ITERATIONS: NonZeroU32 = NonZeroU32::new(1000).unwrap();
const MARSHAL: &[u8] = b"\x04\x08";

pub struct Rails {
    keys: Vec<LessSafeKey>,
}

impl Rails {
    pub fn new(secrets: &[Vec<u8>], digest: pbkdf2::Algorithm) -> Self {
        let key = |secret: &Vec<u8>| {
            let mut key = [0; 32];
            pbkdf2::derive(digest, ITERATIONS, b"authenticated encrypted cookie", secret, &mut key);
            gcm_key(&AES_256_GCM, &key)
        };
        Self { keys: secrets.iter().filter_map(key).collect() }
    }
}

impl Kind for Rails {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        let parts: Vec<_> = sealed.value.splitn(4, "--").map(base64).collect::<Result<_, _>>()?;
        let [ciphertext, iv, tag] = &parts[..] else { return Err(Unreadable::Malformed) };
        let text = self.keys.iter().find_map(|key| gcm_open(key, iv, b"", ciphertext, tag));
        let parse = |text: &[u8]| {
            if text.starts_with(MARSHAL) { Err(Unreadable::Marshal) } else { json(text) }
        };
        let outer = parse(&text.ok_or(Unreadable::WrongSecret)?)?;
        let Some(envelope) = outer.get("_rails") else { return Ok(Session::timeless(outer)) };
        if envelope["pur"]
            .as_str()
            .is_some_and(|purpose| purpose.strip_prefix("cookie.") != Some(sealed.name))
        {
            return Err(Unreadable::Malformed);
        }
        let ends = envelope["exp"]
            .as_str()
            .map(str::parse::<Timestamp>)
            .transpose()
            .map_err(|_| Unreadable::Malformed)?;
        let data = parse(&base64(envelope["message"].as_str().ok_or(Unreadable::Malformed)?)?)?;
        Ok(Session { data, starts: None, ends: ends.map(Timestamp::as_second) })
    }

    fn dialect(&self) -> Dialect {
        Dialect { percent_decodes: true, ..Dialect::STRICT }
    }
}
