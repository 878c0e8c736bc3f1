//! The encodings that several formats share.

use std::io::Read;

use base64::Engine;
use base64::alphabet::URL_SAFE;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use flate2::read::ZlibDecoder;
use ring::aead::{Aad, Algorithm, LessSafeKey, Nonce, UnboundKey};
use ring::hmac;
use serde_json::Value;

use super::Unreadable;

/// The most that a session may inflate to, in bytes.
const LARGEST_INFLATED: u64 = 256 * 1024;

const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &URL_SAFE,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

pub fn base64(text: &str) -> Result<Vec<u8>, Unreadable> {
    BASE64_STANDARD.decode(text).map_err(|_| Unreadable::Malformed)
}

/// Strict: accepts only the spelling that an encoder writes.
pub fn base64_url(text: &str) -> Result<Vec<u8>, Unreadable> {
    BASE64_URL_SAFE_NO_PAD.decode(text).map_err(|_| Unreadable::Malformed)
}

/// Accepts any padding, and anything in the spare bits.
pub fn base64_url_lenient(text: &str) -> Result<Vec<u8>, Unreadable> {
    LENIENT.decode(text.trim_end_matches('=')).map_err(|_| Unreadable::Malformed)
}

pub fn json(bytes: &[u8]) -> Result<Value, Unreadable> {
    crate::session::json::read(bytes).ok_or(Unreadable::Malformed)
}

/// Django's and Flask's payload: JSON, compressed if it starts with a dot.
pub fn python_payload(payload: &str) -> Result<Value, Unreadable> {
    let Some(compressed) = payload.strip_prefix('.') else { return json(&base64_url(payload)?) };
    let (compressed, mut inflated) = (base64_url(compressed)?, Vec::new());
    match ZlibDecoder::new(&compressed[..]).take(LARGEST_INFLATED + 1).read_to_end(&mut inflated) {
        Ok(size) if size as u64 > LARGEST_INFLATED => Err(Unreadable::TooLarge),
        Ok(_) => json(&inflated),
        Err(_) => Err(Unreadable::Malformed),
    }
}

/// Checks the MAC against each key, in constant time.
pub fn verify(keys: &[hmac::Key], message: &[u8], mac: &[u8]) -> Result<(), Unreadable> {
    keys.iter()
        .any(|key| hmac::verify(key, message, mac).is_ok())
        .then_some(())
        .ok_or(Unreadable::WrongSecret)
}

pub fn gcm_key(algorithm: &'static Algorithm, key: &[u8]) -> Option<LessSafeKey> {
    UnboundKey::new(algorithm, key).ok().map(LessSafeKey::new)
}

pub fn gcm_open(
    key: &LessSafeKey,
    iv: &[u8],
    associated: &[u8],
    ciphertext: &[u8],
    tag: &[u8],
) -> Option<Vec<u8>> {
    let (nonce, tag) = (Nonce::try_assume_unique_for_key(iv).ok()?, tag.try_into().ok()?);
    let mut text = ciphertext.to_vec();
    key.open_in_place_separate_tag(nonce, Aad::from(associated), tag, &mut text, 0..).ok()?;
    Some(text)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn inflating_and_nesting_are_bounded() {
        let packed = |json: String| {
            let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
            zlib.write_all(json.as_bytes()).unwrap();
            format!(".{}", BASE64_URL_SAFE_NO_PAD.encode(zlib.finish().unwrap()))
        };
        assert_eq!(python_payload(&packed(format!("{}1", " ".repeat(100_000)))), Ok(1.into()));
        assert_eq!(
            python_payload(&packed(format!("{}1", " ".repeat(300_000)))),
            Err(Unreadable::TooLarge)
        );
        assert_eq!(python_payload(&packed("[".repeat(100_000))), Err(Unreadable::Malformed));
    }
}
