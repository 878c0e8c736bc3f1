//! Auth.js and NextAuth 4: a JWT that is encrypted under a key derived from the secret.

use aes::cipher::block_padding::Pkcs7;
use aes::cipher::{BlockModeDecrypt, KeyIvInit};
use ring::aead::AES_256_GCM;
use ring::{hkdf, hmac};

use super::encoding::{base64_url, gcm_key, gcm_open, json};
use super::{Dialect, Kind, Sealed, Session, Unreadable, jwt};

pub const COOKIES: [&str; 4] = [
    "authjs.session-token",
    "__Secure-authjs.session-token",
    "next-auth.session-token",
    "__Secure-next-auth.session-token",
];

pub struct AuthJs {
    secrets: Vec<Vec<u8>>,
    /// The key is salted with the cookie's name, so a Bearer token is tried with each of these.
    cookies: Vec<String>,
}

impl AuthJs {
    pub fn new(secrets: Vec<Vec<u8>>, cookies: Vec<String>) -> Self {
        Self { secrets, cookies }
    }

    /// The keys that the releases so far derive, with the newest first.
    fn keys<'a>(&'a self, cookie: &'a str) -> impl Iterator<Item = [u8; 64]> {
        let others = self.cookies.iter().map(String::as_str).filter(move |_| cookie.is_empty());
        let salted = [cookie].into_iter().filter(|name| !name.is_empty()).chain(others);
        let salted =
            salted.map(|name| (name, format!("Auth.js Generated Encryption Key ({name})")));
        let unsalted =
            ["NextAuth.js", "Auth.js"].map(|by| ("", format!("{by} Generated Encryption Key")));
        salted.chain(unsalted).flat_map(|(salt, info)| {
            self.secrets.iter().filter_map(move |secret| derive(secret, salt, &info))
        })
    }
}

impl Kind for AuthJs {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        let parts: Vec<_> = sealed.value.splitn(6, '.').collect();
        let [header, "", iv, ciphertext, tag] = parts[..] else {
            return Err(match parts[..] {
                // A UUID, as the database strategy sets.
                [id] if id.len() == 36 => Unreadable::OnServer,
                [_, _, _] if jwt::header(sealed.value).is_some() => Unreadable::NotEncrypted,
                _ => Unreadable::Malformed,
            });
        };
        let decrypt = match jwt::header(header).ok_or(Unreadable::Malformed)?["enc"].as_str() {
            Some("A256CBC-HS512") => Encrypted::open_cbc,
            Some("A256GCM") => Encrypted::open_gcm,
            _ => return Err(Unreadable::Malformed),
        };
        let (iv, ciphertext, tag) = (base64_url(iv)?, base64_url(ciphertext)?, base64_url(tag)?);
        let encrypted = Encrypted { header: header.as_bytes(), iv, ciphertext, tag };
        let claims = self.keys(sealed.name).find_map(|key| decrypt(&encrypted, &key));
        json(&claims.ok_or(Unreadable::WrongSecret)?).map(jwt::session)
    }

    fn dialect(&self) -> Dialect {
        Dialect { php_names: false, ..Dialect::LIBERAL }
    }

    /// `getToken` takes one where there is no cookie.
    fn is_bearer_token(&self, word: &str) -> bool {
        jwt::header(word).is_some_and(|header| header["alg"] == "dir")
    }

    fn splits(&self) -> bool {
        true
    }

    fn id_field(&self) -> Option<&'static str> {
        Some("sub")
    }
}

/// A shorter key is the start of a longer one, so one length serves both ciphers.
fn derive(secret: &[u8], salt: &str, info: &str) -> Option<[u8; 64]> {
    let mut key = [0; 64];
    let extracted = hkdf::Salt::new(hkdf::HKDF_SHA256, salt.as_bytes()).extract(secret);
    extracted.expand(&[info.as_bytes()], hmac::HMAC_SHA512).ok()?.fill(&mut key).ok()?;
    Some(key)
}

struct Encrypted<'a> {
    header: &'a [u8],
    iv: Vec<u8>,
    ciphertext: Vec<u8>,
    tag: Vec<u8>,
}

impl Encrypted<'_> {
    fn open_gcm(&self, key: &[u8; 64]) -> Option<Vec<u8>> {
        let key = gcm_key(&AES_256_GCM, &key[..32])?;
        gcm_open(&key, &self.iv, self.header, &self.ciphertext, &self.tag)
    }

    /// RFC 7518, section 5.2.
    fn open_cbc(&self, key: &[u8; 64]) -> Option<Vec<u8>> {
        let (mac_key, cipher_key) = (hmac::Key::new(hmac::HMAC_SHA512, &key[..32]), &key[32..]);
        let bits = (self.header.len() as u64 * 8).to_be_bytes();
        let mac = hmac::sign(&mac_key, &[self.header, &self.iv, &self.ciphertext, &bits].concat());
        // The tag is half of the mac. ring compares only whole macs in constant time, so both
        // halves go through the mac once more.
        let expected = hmac::sign(&mac_key, &mac.as_ref()[..32]);
        hmac::verify(&mac_key, &self.tag, expected.as_ref()).ok()?;
        let cipher = cbc::Decryptor::<aes::Aes256>::new_from_slices(cipher_key, &self.iv).ok()?;
        cipher.decrypt_padded::<Pkcs7>(&mut self.ciphertext.clone()).ok().map(Vec::from)
    }
}
