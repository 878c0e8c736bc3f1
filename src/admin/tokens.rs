//! Authenticates tokens, and rate-limits clients that keep sending wrong ones.

use std::collections::HashSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use http::HeaderMap;
use http::header::AUTHORIZATION;
use ipnet::IpNet;
use quick_cache::sync::Cache;
use tokio::sync::Mutex;

use crate::moderation::{Actor, Who};
use crate::store::{Store, StoreError, Token};

/// Failures allowed from one address, or one IPv6 /64, within [`WINDOW`].
const MOST_FAILURES: u32 = 10;
pub const WINDOW: Duration = Duration::from_secs(60);
const ADDRESSES_KEPT: usize = 10_000;

pub struct Tokens {
    failures: Cache<IpAddr, (Instant, u32)>,
    /// The valid tokens' digests, cached. Past the limit a wrong token then costs no query, and a
    /// right one still works: everyone behind one proxy would otherwise be locked out by one script
    /// with a stale token.
    digests: Mutex<Option<(Instant, HashSet<String>)>>,
}

pub enum Denied {
    Unknown,
    TooManyAttempts,
    Store(StoreError),
}

/// The digest of a request's Bearer token.
pub fn bearer_digest(headers: &HeaderMap) -> Option<String> {
    let (scheme, secret) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| Token::digest_of(secret.trim()))
}

impl Default for Tokens {
    fn default() -> Self {
        Self { failures: Cache::new(ADDRESSES_KEPT), digests: Mutex::default() }
    }
}

impl Tokens {
    pub async fn actor(
        &self,
        store: &Store,
        digest: &str,
        address: IpAddr,
    ) -> Result<Actor, Denied> {
        let network = IpNet::new(address, 64).map_or(address, |network| network.network());
        let recent = || self.failures.get(&network).filter(|(since, _)| since.elapsed() < WINDOW);
        if recent().is_some_and(|(_, count)| count >= MOST_FAILURES)
            && !self.is_known(store, digest).await
        {
            return Err(Denied::TooManyAttempts);
        }
        let Some(Token { name, app, .. }) = store.token(digest).await.map_err(Denied::Store)?
        else {
            let (since, count) = recent().unwrap_or((Instant::now(), 0));
            self.failures.insert(network, (since, count + 1));
            return Err(Denied::Unknown);
        };
        let who = if app { Who::Application(name) } else { Who::Person(name) };
        Ok(Actor { who, address: Some(address) })
    }

    async fn is_known(&self, store: &Store, digest: &str) -> bool {
        let mut known = self.digests.lock().await;
        if known.as_ref().is_none_or(|(read, _)| read.elapsed() > Duration::from_secs(1)) {
            let tokens = store.tokens().await.unwrap_or_default();
            *known = Some((Instant::now(), tokens.into_iter().map(|token| token.digest).collect()));
        }
        known.as_ref().is_some_and(|(_, digests)| digests.contains(digest))
    }
}
