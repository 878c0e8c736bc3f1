//! JSON Web Tokens, in a cookie or as a Bearer token.
//!
//! The algorithm comes from the configuration and never from the token.

use jsonwebtoken::errors::{Error, ErrorKind};
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde_json::Value;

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

pub struct Jwt {
    keys: Vec<DecodingKey>,
    validation: Validation,
}

impl Jwt {
    /// `keys` are secrets or PEM public keys, as the algorithm takes.
    pub fn new(
        algorithm: Algorithm,
        keys: &[&[u8]],
        audience: &[&str],
        issuer: &[&str],
    ) -> Result<Self, Error> {
        let key = |key: &&[u8]| match algorithm {
            _ if takes_secret(algorithm) => Ok(DecodingKey::from_secret(key)),
            Algorithm::ES256 | Algorithm::ES384 => DecodingKey::from_ec_pem(key),
            Algorithm::EdDSA => DecodingKey::from_ed_pem(key),
            _ => DecodingKey::from_rsa_pem(key),
        };
        let mut validation = Validation::new(algorithm);
        validation.required_spec_claims.clear();
        validation.validate_exp = false;
        validation.validate_aud = !audience.is_empty();
        if !audience.is_empty() {
            validation.set_audience(audience);
            validation.required_spec_claims.insert("aud".into());
        }
        if !issuer.is_empty() {
            validation.set_issuer(issuer);
            validation.required_spec_claims.insert("iss".into());
        }
        Ok(Self { keys: keys.iter().map(key).collect::<Result<_, _>>()?, validation })
    }
}

impl Kind for Jwt {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        // Some applications keep the whole header value in the cookie.
        let token = sealed.value.strip_prefix("Bearer ").unwrap_or(sealed.value);
        for key in &self.keys {
            match jsonwebtoken::decode::<Value>(token, key, &self.validation)
                .map_err(Error::into_kind)
            {
                Ok(token) => {
                    let time =
                        |claim| token.claims.get(claim)?.as_f64().map(|seconds| seconds as i64);
                    return Ok(Session {
                        starts: time("nbf"),
                        ends: time("exp"),
                        data: token.claims,
                    });
                }
                Err(ErrorKind::InvalidSignature) => {}
                Err(
                    ErrorKind::InvalidAudience
                    | ErrorKind::InvalidIssuer
                    | ErrorKind::MissingRequiredClaim(_),
                ) => {
                    return Err(Unreadable::OtherParty);
                }
                Err(_) => return Err(Unreadable::Malformed),
            }
        }
        Err(Unreadable::WrongSecret)
    }

    fn dialect(&self) -> Dialect {
        Dialect::LIBERAL
    }

    fn takes_bearer_tokens(&self) -> bool {
        true
    }
}
