//! A JSON Web Key Set: the public keys that a login provider signs its tokens with.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use jsonwebtoken::{Algorithm, DecodingKey};
use serde_json::Value;

use super::Unreadable;
use super::encoding::base64_url_lenient;

const LARGEST: usize = 1 << 20;
/// A token without a `kid` is tried with each key.
const MOST_KEYS: usize = 64;

/// Empty until a set has been read. A changed set makes a new configuration, and a new one of these.
#[derive(Default)]
pub struct KeySet {
    keys: OnceLock<Vec<Key>>,
    /// A token has come whose key is not here.
    missed: AtomicBool,
}

struct Key {
    id: Option<String>,
    algorithms: Vec<Algorithm>,
    key: DecodingKey,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum BadKeySet {
    #[error("it is not a JSON Web Key Set")]
    Malformed,
    #[error("it has no public key for signatures that the gate can use")]
    NoKey,
    #[error("it is larger than 1 MiB or has more than {MOST_KEYS} keys")]
    TooLarge,
}

impl BadKeySet {
    pub const HINT: &str =
        "give the provider's `jwks_uri`, or a file like {\"keys\": [{\"kty\": \"RSA\", ...}]}";
}

impl KeySet {
    /// Checks the set, and takes its keys if there are none yet.
    pub fn fill(&self, bytes: &[u8]) -> Result<(), BadKeySet> {
        if bytes.len() > LARGEST {
            return Err(BadKeySet::TooLarge);
        }
        let set = crate::session::json::read(bytes).ok_or(BadKeySet::Malformed)?;
        let keys = set["keys"].as_array().ok_or(BadKeySet::Malformed)?;
        let keys: Vec<_> = keys.iter().filter_map(Key::read).collect();
        match keys.len() {
            0 => return Err(BadKeySet::NoKey),
            1..=MOST_KEYS => drop(self.keys.set(keys)),
            _ => return Err(BadKeySet::TooLarge),
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.keys.get().is_none()
    }

    /// Whether a key has been missed since the last call.
    pub fn take_missed(&self) -> bool {
        self.missed.swap(false, Relaxed)
    }

    /// Passes `is_signed_by` each key that is for the algorithm and that `kid` may mean.
    pub(super) fn verify(
        &self,
        kid: &Value,
        algorithm: Algorithm,
        is_signed_by: impl Fn(&DecodingKey) -> bool,
    ) -> Result<(), Unreadable> {
        let (keys, id) = (self.keys.get().ok_or(Unreadable::NoKeys)?, id(kid));
        let fits = |key: &&Key| {
            key.algorithms.contains(&algorithm)
                && (id.is_none() || key.id.is_none() || key.id == id)
        };
        if keys.iter().filter(fits).any(|key| is_signed_by(&key.key)) {
            return Ok(());
        }
        self.missed.store(true, Relaxed);
        Err(Unreadable::UnknownKey)
    }
}

impl Key {
    /// `None` for a key that is for encryption, is of an unknown type, or is a shared secret.
    fn read(jwk: &Value) -> Option<Self> {
        use Algorithm::*;
        let part = |name: &str| jwk[name].as_str().map(|text| text.trim_end_matches('='));
        if part("use").is_some_and(|purpose| purpose != "sig") {
            return None;
        }
        let ec = || DecodingKey::from_ec_components(part("x")?, part("y")?).ok();
        let (key, mut algorithms) = match (part("kty")?, part("crv")) {
            ("RSA", _) => {
                // Some providers write the modulus with a leading zero, which ring refuses.
                let modulus = base64_url_lenient(part("n")?).ok()?;
                let modulus = modulus.strip_prefix(&[0]).unwrap_or(&modulus);
                let exponent = base64_url_lenient(part("e")?).ok()?;
                let key = DecodingKey::from_rsa_raw_components(modulus, &exponent);
                (key, vec![RS256, RS384, RS512, PS256, PS384, PS512])
            }
            ("EC", Some("P-256")) => (ec()?, vec![ES256]),
            ("EC", Some("P-384")) => (ec()?, vec![ES384]),
            ("OKP", Some("Ed25519")) => {
                (DecodingKey::from_ed_components(part("x")?).ok()?, vec![EdDSA])
            }
            _ => return None,
        };
        algorithms.retain(|own| part("alg").is_none_or(|name| name.parse().ok() == Some(*own)));
        (!algorithms.is_empty()).then(|| Self { id: id(&jwk["kid"]), algorithms, key })
    }
}

/// Some libraries write a `kid` as a number.
fn id(kid: &Value) -> Option<String> {
    kid.as_str().map(Into::into).or_else(|| kid.as_number().map(ToString::to_string))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_needs_a_public_key_for_signatures_and_is_bounded() {
        let fill = |keys: &[&str]| {
            KeySet::default().fill(format!("{{\"keys\": [{}]}}", keys.join(",")).as_bytes())
        };
        let good = r#"{"kty": "RSA", "n": "AQAB", "e": "AQAB"}"#;
        let unusable = [
            r#"{"kty": "oct", "k": "AQAB"}"#,
            r#"{"kty": "RSA", "n": "AQAB", "e": "AQAB", "use": "enc"}"#,
            r#"{"kty": "RSA", "n": "AQAB", "e": "AQAB", "alg": "HS256"}"#,
            r#"{"kty": "EC", "crv": "P-521", "x": "AQAB", "y": "AQAB"}"#,
            "7",
        ];
        assert_eq!(fill(&unusable), Err(BadKeySet::NoKey));
        assert_eq!(fill(&[&unusable[..], &[good]].concat()), Ok(()));
        assert_eq!(fill(&[good; MOST_KEYS + 1]), Err(BadKeySet::TooLarge));
        assert_eq!(KeySet::default().fill(b"[]"), Err(BadKeySet::Malformed));
    }
}
