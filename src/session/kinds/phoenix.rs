//! Phoenix's cookie store (Plug.Session): an Erlang term, signed or in one of two encryptions.

use std::num::NonZeroU32;

use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use ring::aead::{AES_128_GCM, AES_256_GCM, LessSafeKey};
use ring::{hmac, pbkdf2};

use super::encoding::{base64_url_lenient as decode, gcm_key, gcm_open, verify};
use super::{Dialect, Kind, Sealed, Session, Unreadable, erlang};

/// Both encryptions authenticate this text.
const ASSOCIATED: &[u8] = b"A128GCM";

pub struct Options<'a> {
    pub signing_salt: &'a [u8],
    pub encryption_salt: Option<&'a [u8]>,
    pub iterations: NonZeroU32,
    pub key_length: usize,
    pub digest: pbkdf2::Algorithm,
}

/// A store that encrypts takes no cookie that is only signed.
pub enum Phoenix {
    Signed(Vec<hmac::Key>),
    Encrypted(Vec<Keys>),
}

pub struct Keys {
    /// plug_crypto 2, which takes only a key of 32 bytes.
    xchacha: Option<XChaCha20Poly1305>,
    /// plug_crypto 1 wraps a key for each cookie under this one.
    wrapping: Option<LessSafeKey>,
    signing: Vec<u8>,
}

impl Phoenix {
    pub fn new(secrets: &[Vec<u8>], options: &Options) -> Self {
        let derive = |secret: &[u8], salt| {
            let mut key = vec![0; options.key_length];
            pbkdf2::derive(options.digest, options.iterations, salt, secret, &mut key);
            key
        };
        let Some(salt) = options.encryption_salt else {
            let key = |secret: &Vec<u8>| {
                hmac::Key::new(hmac::HMAC_SHA256, &derive(secret, options.signing_salt))
            };
            return Self::Signed(secrets.iter().map(key).collect());
        };
        let keys = |secret: &Vec<u8>| {
            let mut key = derive(secret, salt);
            key.truncate(32);
            Keys {
                xchacha: XChaCha20Poly1305::new_from_slice(&key).ok(),
                wrapping: gcm_key(&AES_256_GCM, &key).or_else(|| gcm_key(&AES_128_GCM, &key)),
                signing: derive(secret, options.signing_salt),
            }
        };
        Self::Encrypted(secrets.iter().map(keys).collect())
    }
}

impl Kind for Phoenix {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        let parts: Vec<_> = sealed.value.splitn(6, '.').collect();
        let term = match (self, &parts[..]) {
            (Self::Signed(keys), ["SFMyNTY", payload, mac]) => {
                let signed = &sealed.value[..sealed.value.len() - mac.len() - 1];
                let payload = decode(payload)?;
                verify(keys, signed.as_bytes(), &decode(mac)?).ok().map(|()| payload)
            }
            (Self::Encrypted(keys), ["XCP", sealed]) => {
                let sealed = decode(sealed)?;
                keys.iter().find_map(|keys| keys.open_xchacha(&sealed))
            }
            (Self::Encrypted(keys), ["QTEyOEdDTQ", wrapped, iv, ciphertext, tag]) => {
                let (wrapped, iv, ciphertext, tag) =
                    (decode(wrapped)?, decode(iv)?, decode(ciphertext)?, decode(tag)?);
                keys.iter().find_map(|keys| {
                    gcm_open(&keys.unwrap_key(&wrapped)?, &iv, ASSOCIATED, &ciphertext, &tag)
                })
            }
            (_, ["SFMyNTY" | "XCP" | "QTEyOEdDTQ", ..]) => return Err(Unreadable::OtherSeal),
            _ => return Err(Unreadable::Malformed),
        };
        erlang::read(&term.ok_or(Unreadable::WrongSecretOrSalt)?).map(Session::timeless)
    }

    fn dialect(&self) -> Dialect {
        Dialect::STRICT
    }
}

impl Keys {
    /// Nonce, tag, ciphertext.
    fn open_xchacha(&self, sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, rest) = sealed.split_first_chunk::<24>()?;
        let (tag, ciphertext) = rest.split_at_checked(16)?;
        self.xchacha
            .as_ref()?
            .decrypt(nonce.into(), Payload { msg: &[ciphertext, tag].concat(), aad: ASSOCIATED })
            .ok()
    }

    /// Ciphertext, tag, iv.
    fn unwrap_key(&self, wrapped: &[u8]) -> Option<LessSafeKey> {
        let (ciphertext, rest) = wrapped.split_at_checked(16)?;
        let (tag, iv) = rest.split_at_checked(16)?;
        gcm_key(
            &AES_128_GCM,
            &gcm_open(self.wrapping.as_ref()?, iv, &self.signing, ciphertext, tag)?,
        )
    }
}
