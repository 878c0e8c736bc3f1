//! Rails 5.2 and later: `ciphertext--iv--tag` under AES-256-GCM, holding JSON or MessagePack.

use std::num::NonZeroU32;

use jiff::Timestamp;
use ring::aead::{AES_256_GCM, LessSafeKey};
use ring::pbkdf2;
use serde_json::Value;

use super::encoding::{base64, gcm_key, gcm_open, json};
use super::{DIGESTS, Dialect, Kind, Sealed, Session, Unreadable, message_pack};

const ITERATIONS: NonZeroU32 = NonZeroU32::new(1000).unwrap();
const MARSHAL: &[u8] = b"\x04\x08";

pub struct Rails {
    /// Each with its digest's name. The keys of the other digests only tell what is wrong.
    keys: Vec<(&'static str, LessSafeKey)>,
    digest: &'static str,
}

impl Rails {
    /// `digest` is the name of one of the [`DIGESTS`].
    pub fn new(secrets: &[Vec<u8>], digest: &'static str) -> Self {
        let key = |&(name, digest), secret: &Vec<u8>| {
            let mut key = [0; 32];
            pbkdf2::derive(digest, ITERATIONS, b"authenticated encrypted cookie", secret, &mut key);
            Some((name, gcm_key(&AES_256_GCM, &key)?))
        };
        let keys =
            DIGESTS.iter().flat_map(|by| secrets.iter().filter_map(|secret| key(by, secret)));
        Self { keys: keys.collect(), digest }
    }

    fn decrypt(&self, value: &str) -> Result<Vec<u8>, Unreadable> {
        let parts: Vec<_> = value.splitn(4, "--").map(base64).collect::<Result<_, _>>()?;
        let [ciphertext, iv, tag] = &parts[..] else {
            return Err(match value.split_once("--") {
                None if value.len() == 32 => Unreadable::OnServer,
                Some((_, mac)) if matches!(mac.len(), 40 | 64) => Unreadable::OldRails,
                _ => Unreadable::Malformed,
            });
        };
        let open =
            |(digest, key): &(_, _)| Some((*digest, gcm_open(key, iv, b"", ciphertext, tag)?));
        match self.keys.iter().find_map(open).ok_or(Unreadable::WrongSecret)? {
            (digest, text) if digest == self.digest => Ok(text),
            (digest, _) => Err(Unreadable::OtherDigest(digest)),
        }
    }
}

impl Kind for Rails {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        let outer = deserialize(&self.decrypt(sealed.value)?)?;
        let Some(envelope) = outer.get("_rails") else { return Ok(Session::timeless(outer)) };
        if envelope["pur"]
            .as_str()
            .is_some_and(|purpose| purpose.strip_prefix("cookie.") != Some(sealed.name))
        {
            return Err(Unreadable::Malformed);
        }
        let ends = match &envelope["exp"] {
            Value::String(time) => {
                Some(time.parse::<Timestamp>().map_err(|_| Unreadable::Malformed)?.as_second())
            }
            seconds => seconds.as_i64(),
        };
        // From Rails 7.1 an envelope may hold the data itself, where it held its base64.
        let data = match envelope["message"].as_str() {
            Some(message) => deserialize(&base64(message)?)?,
            None => envelope.get("data").cloned().ok_or(Unreadable::Malformed)?,
        };
        Ok(Session { data, starts: None, ends })
    }

    fn dialect(&self) -> Dialect {
        Dialect { percent_decodes: true, ..Dialect::STRICT }
    }
}

fn deserialize(bytes: &[u8]) -> Result<Value, Unreadable> {
    match bytes.strip_prefix(message_pack::SIGNATURE) {
        Some(packed) => message_pack::read(packed),
        None if bytes.starts_with(MARSHAL) => Err(Unreadable::Marshal),
        None => json(bytes),
    }
}
