//! The session formats, one to a file, behind [`Kind`].

pub mod jwt;
pub mod plain;
pub mod wordpress;

use jiff::Timestamp;
use serde_json::Value;

use super::jar::Dialect;

/// One framework's way of keeping a session in a cookie. Keys are derived when it is made.
pub trait Kind: Send + Sync {
    /// Checks that the value is authentic, and gives what it holds. Time is the caller's to check.
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable>;

    fn dialect(&self) -> Dialect;

    /// Whether the site vouches for the names, or they are only claims.
    fn verifies(&self) -> bool {
        true
    }

    fn takes_bearer_tokens(&self) -> bool {
        false
    }
}

/// A session cookie, its value decoded as the kind's [`Dialect`] says.
#[derive(Clone, Copy)]
pub struct Sealed<'a> {
    pub name: &'a str,
    pub value: &'a str,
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

    pub fn check_time(&self, now: Timestamp) -> Result<(), Unreadable> {
        // The application's clock may be ahead of the gate's.
        const SKEW: i64 = 60;
        if self.ends.is_some_and(|ends| ends <= now.as_second()) {
            Err(Unreadable::Expired)
        } else if self.starts.is_some_and(|starts| starts > now.as_second() + SKEW) {
            Err(Unreadable::Early)
        } else {
            Ok(())
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("it does not have the form of this session kind; check `kind` and `cookie`")]
    Malformed,
    #[error("its signature does not match, so the secret is probably wrong; check `secret`")]
    WrongSecret,
    #[error(
        "it is meant for another audience or comes from another issuer; check `audience` and `issuer`"
    )]
    OtherParty,
    #[error("it has expired")]
    Expired,
    #[error("it is not valid yet; check the clocks")]
    Early,
    #[error("it is larger or more deeply nested than a session may be")]
    TooLarge,
}
