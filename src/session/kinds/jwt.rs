//! JSON Web Tokens, in a cookie or as a Bearer token.
//!
//! The algorithm must be one that the configuration gives to the key. Only the signature is left to
//! `jsonwebtoken`, whose parser refuses headers and claims that applications accept.

use std::sync::Arc;

use jsonwebtoken::errors::Error;
use jsonwebtoken::{Algorithm, DecodingKey};
use serde_json::Value;

use super::encoding::{base64_url_lenient, json};
use super::jwks::KeySet;
use super::{Dialect, Kind, Sealed, Session, Unreadable};

pub const ALGORITHMS: [(&str, Algorithm); 12] = {
    use Algorithm::*;
    [
        ("HS256", HS256),
        ("HS384", HS384),
        ("HS512", HS512),
        ("RS256", RS256),
        ("RS384", RS384),
        ("RS512", RS512),
        ("PS256", PS256),
        ("PS384", PS384),
        ("PS512", PS512),
        ("ES256", ES256),
        ("ES384", ES384),
        ("EdDSA", EdDSA),
    ]
};

pub fn takes_secret(algorithm: Algorithm) -> bool {
    matches!(algorithm, Algorithm::HS256 | Algorithm::HS384 | Algorithm::HS512)
}

/// `key` is a secret or a PEM public key, as the algorithm takes.
pub fn key(algorithm: Algorithm, key: &[u8]) -> Result<DecodingKey, Error> {
    match algorithm {
        _ if takes_secret(algorithm) => Ok(DecodingKey::from_secret(key)),
        Algorithm::ES256 | Algorithm::ES384 => DecodingKey::from_ec_pem(key),
        Algorithm::EdDSA => DecodingKey::from_ed_pem(key),
        _ => DecodingKey::from_rsa_pem(key),
    }
}

pub struct Jwt {
    pub keys: Keys,
    /// Neither is checked if it is empty.
    pub audience: Vec<String>,
    pub issuer: Vec<String>,
}

pub enum Keys {
    Given(Algorithm, Vec<DecodingKey>),
    /// With the one algorithm to accept, if the configuration names one.
    Set(Option<Algorithm>, Arc<KeySet>),
}

impl Keys {
    fn verify(&self, token: &Token) -> Result<(), Unreadable> {
        match self {
            Self::Given(algorithm, _) | Self::Set(Some(algorithm), _)
                if *algorithm != token.algorithm =>
            {
                Err(Unreadable::OtherAlgorithm)
            }
            Self::Given(_, keys) if keys.iter().any(|key| token.is_signed_by(key)) => Ok(()),
            Self::Given(..) => Err(Unreadable::WrongSecret),
            Self::Set(_, set) => {
                set.verify(&token.kid, token.algorithm, |key| token.is_signed_by(key))
            }
        }
    }
}

impl Kind for Jwt {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        let token = Token::parse(sealed.value)?;
        self.keys.verify(&token)?;
        let claims = decode(token.claims)?;
        let allows = |wanted: &[String], claim: &Value| {
            let given = claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice);
            wanted.is_empty() || wanted.iter().any(|wanted| given.iter().any(|one| one == wanted))
        };
        match allows(&self.audience, &claims["aud"]) && allows(&self.issuer, &claims["iss"]) {
            true => Ok(session(claims)),
            false => Err(Unreadable::OtherParty),
        }
    }

    fn claim(&self, value: &str) -> Option<Session> {
        decode(Token::parse(value).ok()?.claims).ok().map(Session::timeless)
    }

    fn dialect(&self) -> Dialect {
        Dialect::LIBERAL
    }

    fn is_bearer_token(&self, word: &str) -> bool {
        word.matches('.').count() >= 2 && (word.contains("eyJ") || header(word).is_some())
    }

    fn splits(&self) -> bool {
        true
    }
}

struct Token<'a> {
    algorithm: Algorithm,
    kid: Value,
    claims: &'a str,
    /// The header and the claims.
    signed: &'a str,
    signature: &'a str,
}

impl<'a> Token<'a> {
    fn parse(value: &'a str) -> Result<Self, Unreadable> {
        // Some applications keep the whole header value in the cookie.
        let token = value.strip_prefix("Bearer ").unwrap_or(value);
        let header = header(token).ok_or(Unreadable::Malformed)?;
        if header.get("enc").is_some() {
            return Err(Unreadable::Encrypted);
        }
        let (signed, signature) = token.rsplit_once('.').ok_or(Unreadable::Malformed)?;
        let (_, claims) = signed.split_once('.').ok_or(Unreadable::Malformed)?;
        let algorithm = header["alg"].as_str().and_then(|name| name.parse().ok());
        Ok(Self {
            algorithm: algorithm.ok_or(Unreadable::OtherAlgorithm)?,
            kid: header["kid"].clone(),
            claims,
            signed,
            signature,
        })
    }

    /// `key` is of the type that the token's algorithm takes.
    fn is_signed_by(&self, key: &DecodingKey) -> bool {
        jsonwebtoken::crypto::verify(self.signature, self.signed.as_bytes(), key, self.algorithm)
            .unwrap_or(false)
    }
}

/// The header of a signed or an encrypted token.
pub(super) fn header(token: &str) -> Option<Value> {
    decode(token.split('.').next()?).ok()
}

pub(super) fn session(claims: Value) -> Session {
    let time = |claim: &Value| {
        claim.as_f64().or_else(|| claim.as_str()?.parse().ok()).map(|seconds| seconds as i64)
    };
    Session { starts: time(&claims["nbf"]), ends: time(&claims["exp"]), data: claims }
}

fn decode(part: &str) -> Result<Value, Unreadable> {
    Some(json(&base64_url_lenient(part)?)?).filter(Value::is_object).ok_or(Unreadable::Malformed)
}
