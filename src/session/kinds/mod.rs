//! The session formats, one to a file, behind [`Kind`].

pub mod authjs;
pub mod django;
mod encoding;
mod erlang;
pub mod express;
pub mod flask;
pub mod jwks;
pub mod jwt;
mod message_pack;
pub mod phoenix;
pub mod plain;
pub mod rails;
pub mod shape;
pub mod wordpress;

use jiff::Timestamp;
use ring::digest::{Context, SHA256};
use ring::pbkdf2;
use serde_json::Value;

use super::jar::Dialect;

/// What Rails and Phoenix can derive their keys with. The first is the default.
pub static DIGESTS: [(&str, pbkdf2::Algorithm); 4] = [
    ("sha256", pbkdf2::PBKDF2_HMAC_SHA256),
    ("sha1", pbkdf2::PBKDF2_HMAC_SHA1),
    ("sha384", pbkdf2::PBKDF2_HMAC_SHA384),
    ("sha512", pbkdf2::PBKDF2_HMAC_SHA512),
];

/// One framework's way of keeping a session in a cookie. Keys are derived when it is made.
pub trait Kind: Send + Sync {
    /// Checks that the value is authentic, and returns its contents. The caller checks expiry.
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable>;

    fn dialect(&self) -> Dialect;

    /// Whether the site vouches for the names, or they are only claims.
    fn verifies(&self) -> bool {
        true
    }

    /// Whether the application might take this word of `Authorization` for a session.
    fn is_bearer_token(&self, _word: &str) -> bool {
        false
    }

    /// What a token says that may be a login, but that the gate cannot verify and must not remove.
    fn claim(&self, _value: &str) -> Option<Session> {
        None
    }

    /// How the names begin of cookies that may hold a [`claim`](Self::claim), though they are not among the
    /// login cookies.
    fn lookalikes(&self) -> Option<&'static str> {
        None
    }

    /// Whether a long session may be split into `NAME.0`, `NAME.1` and so on.
    fn splits(&self) -> bool {
        false
    }

    /// The suffix that turns the session cookie's name into the signature cookie's.
    fn signature_suffix(&self) -> Option<&'static str> {
        None
    }

    /// The session that a remember-me cookie would start, if that can be told from the cookie.
    fn open_remembered(&self, _value: &str) -> Option<Session> {
        None
    }

    /// The login cookies that come with this one on other paths than `/`, with those paths.
    fn companions(&self, _name: &str) -> Vec<(String, &'static str)> {
        Vec::new()
    }

    /// The key that says that a session is logged in, whatever `field` is.
    fn id_field(&self) -> Option<&'static str> {
        None
    }
}

/// A session cookie, its value decoded as the kind's [`Dialect`] says.
#[derive(Clone, Copy)]
pub struct Sealed<'a> {
    pub name: &'a str,
    pub value: &'a str,
    pub signature: Option<&'a str>,
}

impl Sealed<'_> {
    pub fn digest(self) -> [u8; 32] {
        let mut digest = Context::new(&SHA256);
        // Length prefixes keep the parts unambiguous.
        let lengths =
            [self.name.len() as u32, self.signature.map_or(u32::MAX, |text| text.len() as u32)];
        digest.update(lengths.map(u32::to_ne_bytes).as_flattened());
        [self.name, self.signature.unwrap_or_default(), self.value]
            .iter()
            .for_each(|part| digest.update(part.as_bytes()));
        let mut bytes = [0; 32];
        bytes.copy_from_slice(digest.finish().as_ref());
        bytes
    }
}

#[derive(Debug, Default)]
pub struct Session {
    pub data: Value,
    /// Unix seconds.
    pub starts: Option<i64>,
    /// The first Unix second at which it is no longer valid.
    pub ends: Option<i64>,
}

impl Session {
    pub fn timeless(data: impl Into<Value>) -> Self {
        Self { data: data.into(), ..Self::default() }
    }

    pub fn with_max_age(data: Value, issued: i64, max_age: i64) -> Self {
        Self { data, starts: None, ends: Some(issued.saturating_add(max_age + 1)) }
    }
}

/// A session's validity period, which the cache keeps after dropping its data.
#[derive(Clone, Copy)]
pub struct Validity {
    pub starts: Option<i64>,
    pub ends: Option<i64>,
}

impl Validity {
    pub fn has_ended(self, now: Timestamp) -> bool {
        self.ends.is_some_and(|ends| ends <= now.as_second())
    }

    pub fn is_early(self, now: Timestamp) -> bool {
        // The application's clock may be ahead of the gate's.
        const SKEW: i64 = 60;
        self.starts.is_some_and(|starts| starts > now.as_second() + SKEW)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("it does not have the form of this session kind; check `kind` and `cookie`")]
    Malformed,
    #[error("its signature does not match, so the secret is probably wrong; check `secret`")]
    WrongSecret,
    #[error("the secret is right, but the application uses another digest; set digest = \"{0}\"")]
    OtherDigest(&'static str),
    #[error(
        "its signature does not match, so the secret is probably wrong; check `secret`, and then the salts and `digest`"
    )]
    WrongSecretOrSalt,
    #[error("it is signed with another algorithm than the configuration says; check `algorithm`")]
    OtherAlgorithm,
    #[error("no key of the set signed it; check `jwks`")]
    UnknownKey,
    #[error("the keys have not been fetched from `jwks` yet; `quietgate check` says why")]
    NoKeys,
    #[error(
        "it is an encrypted JWT; use kind = \"authjs\" for Auth.js and NextAuth, and otherwise kind = \"whoami\""
    )]
    Encrypted,
    #[error("it is a JWT that is signed and not encrypted; use kind = \"jwt\"")]
    NotEncrypted,
    #[error("it is only signed, or encrypted as Rails did before 5.2; use kind = \"whoami\"")]
    OldRails,
    #[error("it holds one value and no fields; if that is the user, set field = \"\"")]
    NoFields,
    #[error(
        "it is meant for another audience or comes from another issuer; check `audience` and `issuer`"
    )]
    OtherParty,
    #[error("it is sealed in another way than the configuration says; check `encryption_salt`")]
    OtherSeal,
    #[error("it is only the id of a session that the server keeps; use kind = \"whoami\"")]
    OnServer,
    #[error(
        "it holds Ruby's Marshal format; set Rails's cookies_serializer to :json, or use kind = \"whoami\""
    )]
    Marshal,
    #[error("it is not valid yet; check the clocks")]
    Early,
    #[error("it is larger or more deeply nested than a session may be")]
    TooLarge,
}
