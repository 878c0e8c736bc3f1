//! The mark: a sealed cookie that stands for the banned names that a browser has used.
//!
//! The gate keeps no record of marks. Every one has the same length and looks random, including the
//! empty one that is set during an outage.
//!
//! Version 1 is the base64url of a 24-byte nonce and the XChaCha20-Poly1305 sealing of 320 bytes:
//! the version, then for each name its length (2 bytes), end (4 bytes, Unix minutes) and text,
//! then zeros. Numbers are big-endian. The associated data is the cookie's name without its
//! prefix, or nothing for the default name.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use jiff::Timestamp;
use ring::hmac;

use super::jar::Jar;
use super::mark_cookie::{HOST_PREFIX, MarkCookie, without_prefix};
use crate::core::name;

const VERSION: u8 = 1;
const SIZE: usize = 320;
/// Of a mark's value: the base64 of the nonce, the contents and the tag.
const SEALED_LENGTH: usize = (24 + SIZE + 16) / 3 * 4;
const LIFETIME_MINUTES: u32 = 30 * 24 * 60;
/// The most mark cookies opened from one request. A browser has one, unless others were planted beside it.
const MOST_COPIES: usize = 8;

/// Associated data for a console login, so that neither kind of cookie opens as the other.
const LOGIN: &[u8] = b"console login";

pub type Key = [u8; 32];

/// Seals under the first key, and opens under any.
#[derive(Clone, Default)]
pub struct MarkKeys {
    ciphers: Vec<XChaCha20Poly1305>,
    /// Derived from the same keys, for the console's forms and for fingerprints.
    signers: Vec<hmac::Key>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Mark {
    /// Oldest first.
    pub names: Vec<String>,
    ends: Vec<u32>,
}

impl MarkKeys {
    pub fn new(keys: impl IntoIterator<Item = Key>) -> Self {
        let signer = |key: &Key| {
            let derived = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), b"console");
            hmac::Key::new(hmac::HMAC_SHA256, derived.as_ref())
        };
        let (signers, ciphers) =
            keys.into_iter().map(|key| (signer(&key), XChaCha20Poly1305::new(&key.into()))).unzip();
        Self { ciphers, signers }
    }

    /// A signature of `text` that is good until the Unix second `ends`.
    pub fn sign(&self, text: &str, ends: i64) -> String {
        let tag =
            self.signers.first().map(|key| hmac::sign(key, format!("{ends} {text}").as_bytes()));
        format!("{ends}.{}", tag.map(|tag| BASE64_URL_SAFE_NO_PAD.encode(tag)).unwrap_or_default())
    }

    pub fn verifies(&self, text: &str, signature: &str, now: Timestamp) -> bool {
        let (ends, tag) = signature.split_once('.').unwrap_or_default();
        let (signed, tag) =
            (format!("{ends} {text}"), BASE64_URL_SAFE_NO_PAD.decode(tag).unwrap_or_default());
        ends.parse().is_ok_and(|ends: i64| ends > now.as_second())
            && self.signers.iter().any(|key| hmac::verify(key, signed.as_bytes(), &tag).is_ok())
    }

    /// Tells a few accounts apart at the autoblock `id`. Without the key, no name can be tested against it.
    pub fn fingerprint(&self, id: i64, user: &str) -> u16 {
        let text = format!("account {id} {}", name::fold(user));
        let tag = self.signers.first().map(|key| hmac::sign(key, text.as_bytes()));
        tag.map_or(0, |tag| u16::from_be_bytes([tag.as_ref()[0], tag.as_ref()[1]]))
    }

    /// A console's login with this token, good until the Unix second `ends`. `nonce` must be random.
    pub fn seal_login(&self, token: &str, ends: i64, nonce: [u8; 24]) -> Option<String> {
        self.close(format!("{ends} {token}").as_bytes(), LOGIN, nonce)
    }

    /// Returns the token of a login that has not ended.
    pub fn open_login(&self, value: &[u8], now: Timestamp) -> Option<String> {
        let plain = String::from_utf8(self.open(value, LOGIN)?).ok()?;
        let (ends, token) = plain.split_once(' ')?;
        (ends.parse::<i64>().ok()? > now.as_second()).then(|| token.to_owned())
    }

    /// Takes every mark out of the jar, and returns the names that still hold.
    ///
    /// A mark that was set before the cookie was renamed is known by its length, and opens only
    /// under the name that it was set with. So it cannot be planted through an application's cookie.
    pub fn take(&self, jar: &mut Jar, own: &MarkCookie, https: bool, now: Timestamp) -> Mark {
        let (mut mark, mut copies) = (Mark::default(), 0);
        jar.retain(|cookie| {
            let (name, value) = (cookie.name(), cookie.value());
            let is_own = own.matches(name);
            if value.len() != SEALED_LENGTH || copies == MOST_COPIES {
                return !is_own;
            }
            copies += 1;
            let plain = match is_own {
                true => self.open(value, own.associated_data()).or_else(|| self.open(value, b"")),
                false => self.open(value, without_prefix(name)),
            };
            let Some(plain) = plain else { return !is_own };
            if name.starts_with(HOST_PREFIX.as_bytes()) == https {
                mark.read(&plain, minutes(now));
            }
            false
        });
        mark
    }

    fn close(&self, msg: &[u8], aad: &[u8], nonce: [u8; 24]) -> Option<String> {
        let sealed = self.ciphers.first()?.encrypt(&nonce.into(), Payload { msg, aad }).ok()?;
        Some(BASE64_URL_SAFE_NO_PAD.encode([&nonce[..], &sealed].concat()))
    }

    fn open(&self, value: &[u8], aad: &[u8]) -> Option<Vec<u8>> {
        let sealed = BASE64_URL_SAFE_NO_PAD.decode(value).ok()?;
        let (nonce, msg) = sealed.split_first_chunk::<24>()?;
        self.ciphers.iter().find_map(|key| key.decrypt(nonce.into(), Payload { msg, aad }).ok())
    }

    /// The value of a Set-Cookie header. `nonce` must be random.
    pub fn seal(
        &self,
        mark: &Mark,
        cookie: &MarkCookie,
        https: bool,
        nonce: [u8; 24],
    ) -> Option<String> {
        let value = self.close(&mark.write(), cookie.associated_data(), nonce)?;
        let (name, secure) = (cookie.name(https), if https { "; Secure" } else { "" });
        Some(format!(
            "{name}={value}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{secure}",
            LIFETIME_MINUTES * 60
        ))
    }
}

impl Mark {
    /// Adds a name, or renews it.
    pub fn add(&mut self, name: &str, now: Timestamp) {
        self.put(name, minutes(now).saturating_add(LIFETIME_MINUTES));
    }

    fn put(&mut self, name: &str, ends: u32) {
        match self.names.iter().position(|known| known == name) {
            Some(at) => self.ends[at] = self.ends[at].max(ends),
            None => {
                self.names.push(name.to_owned());
                self.ends.push(ends);
            }
        }
    }

    fn read(&mut self, plain: &[u8], now: u32) {
        let mut rest = plain.strip_prefix(&[VERSION]).unwrap_or_default();
        while let [l0, l1, e0, e1, e2, e3, after @ ..] = rest
            && let Some((name, after)) =
                after.split_at_checked(u16::from_be_bytes([*l0, *l1]).into())
            && let Ok(name) = str::from_utf8(name)
            && !name.is_empty()
        {
            let ends = u32::from_be_bytes([*e0, *e1, *e2, *e3]);
            if ends > now {
                self.put(name, ends);
            }
            rest = after;
        }
    }

    /// When the mark is full the earlier names stay, so that new accounts cannot push them out.
    fn write(&self) -> Vec<u8> {
        let mut plain = vec![VERSION];
        for (name, ends) in self.names.iter().zip(&self.ends) {
            if plain.len() + 6 + name.len() <= SIZE {
                plain.extend(
                    (name.len() as u16)
                        .to_be_bytes()
                        .into_iter()
                        .chain(ends.to_be_bytes())
                        .chain(name.bytes()),
                );
            }
        }
        plain.resize(SIZE, 0);
        plain
    }
}

fn minutes(time: Timestamp) -> u32 {
    u32::try_from(time.as_second() / 60).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::*;

    const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);

    fn names(keys: &MarkKeys, set_cookie: &str, https: bool, days: i64) -> Vec<String> {
        let pair = set_cookie.split(';').next().unwrap();
        let headers =
            [(http::header::COOKIE, format!("a=b; {pair}").parse().unwrap())].into_iter().collect();
        let mut jar = Jar::of(&headers);
        let mark = keys.take(
            &mut jar,
            &MarkCookie::default(),
            https,
            NOW + SignedDuration::from_hours(24 * days),
        );
        assert_eq!(jar.header().unwrap(), "a=b");
        mark.names
    }

    #[test]
    fn each_name_holds_for_thirty_days_under_its_key() {
        let (keys, mut mark) = (MarkKeys::new([[1; 32]]), Mark::default());
        let empty = keys.seal(&mark, &MarkCookie::default(), false, [0; 24]).unwrap();
        mark.add("troll", NOW);
        mark.add("troll2", NOW + SignedDuration::from_hours(48));
        mark.add(&"x".repeat(300), NOW);
        let sealed = keys.seal(&mark, &MarkCookie::default(), false, [0; 24]).unwrap();
        assert_eq!(sealed.len(), empty.len());
        assert_eq!(
            names(&MarkKeys::new([[2; 32], [1; 32]]), &sealed, false, 29),
            ["troll", "troll2"]
        );
        assert_eq!(names(&keys, &sealed, false, 30), ["troll2"]);
        assert!(names(&MarkKeys::new([[2; 32]]), &sealed, false, 0).is_empty());
        assert!(
            names(&keys, &sealed, true, 0).is_empty(),
            "over HTTPS only the __Host- cookie counts"
        );
    }

    #[test]
    fn a_mark_of_version_one_still_opens() {
        assert_eq!(
            names(&MarkKeys::new([[1; 32]]), include_str!("mark-v1.txt").trim(), false, 1),
            ["troll"]
        );
    }
}
