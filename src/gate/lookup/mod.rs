//! Asks the upstream who a visitor is, when no cookie says.

pub mod caching;
mod headers;
mod login;
mod remember;
mod request;
pub mod response;
mod rotation;
mod set_cookies;
mod users;
mod whoami;

use std::sync::Arc;
use std::time::Instant;

use http::StatusCode;
use quick_cache::sync::Cache;

pub use self::headers::VisitorHeaders;
pub use self::request::{LookupFailed, LookupRequest};
pub use self::rotation::Rotation;
pub use self::users::LookupResult;
use crate::session::IdentitySource;
use crate::session::jar::Jar;

/// Look-up results cached, for all sites together.
const CACHED: usize = 100_000;
/// Rotated logins held, for all sites together.
const HELD: usize = 20_000;
/// Look-ups and rotations from a visitor's cookies to the current ones.
const MOST_STEPS: usize = 32;

/// A digest, so that the cache holds no session and its entries have one size.
pub type Key = [u8; 32];

pub struct Lookups {
    /// While a look-up is in flight its key is held, and other requests that need it wait.
    cache: Cache<Key, CacheEntry>,
    rotations: Cache<Key, Arc<Rotation>>,
}

#[derive(Clone)]
struct CacheEntry {
    user: Option<String>,
    fetched_at: Instant,
    /// The site's. A changed configuration ends the result, but not a rotation under the same key.
    serial: u64,
    /// The upstream wanted the visitor's `Authorization`, so the name may have come from that.
    is_authorized: bool,
    /// The look-up was given a new value for a login cookie that it sent.
    renews: bool,
    /// The upstream changes the cookie on each response, and the old values stay good.
    rolls: bool,
    /// Digests of the visitor's headers, of all their cookies, and of the page that they wanted.
    headers: Key,
    cookies: Key,
    page: Key,
}

/// Whom the upstream named.
#[derive(Default)]
pub struct LookupResponse {
    pub user: Option<String>,
    /// The response's status, unless the result came from the cache.
    pub status: Option<StatusCode>,
    /// Where the result is cached.
    pub key: Key,
    /// What has replaced the visitor's cookies, oldest first.
    pub rotations: Vec<Arc<Rotation>>,
    pub rolls: bool,
}

impl Default for Lookups {
    fn default() -> Self {
        Self { cache: Cache::new(CACHED), rotations: Cache::new(HELD) }
    }
}

impl Lookups {
    pub fn forget(&self, key: &Key) {
        self.cache.remove(key);
    }

    /// Finds the user of `jar`, and leaves in it the cookies that now stand for that login.
    pub async fn find(
        &self,
        lookup: &LookupRequest<'_>,
        jar: &mut Jar<'_>,
    ) -> Result<LookupResponse, LookupFailed> {
        let (mut rotations, mut last_key) = (Vec::<Arc<Rotation>>::new(), Key::default());
        for _ in 0..MOST_STEPS {
            let key = lookup.session_key(jar);
            if let Some(rotation) = self.rotation(lookup, key) {
                rotation.apply(jar);
                let is_skipped = |last: &mut Arc<_>| self.skip(lookup, last_key, last, &rotation);
                if rotations.pop_if(is_skipped).is_none() {
                    last_key = key;
                }
                rotations.push(rotation);
                continue;
            }
            let found = match lookup.sessions.source {
                IdentitySource::WhoAmI { .. } => self.whoami(lookup, jar, key).await?,
                _ => self.remembered(lookup, jar, key).await?,
            };
            if let Some(found) = found {
                return Ok(LookupResponse { key, rotations, ..found });
            }
        }
        Err(lookup.failed("kept replacing the session's cookie"))
    }

    /// A cached result that is `usable`, or else a new one from `fetch`. Both this and `fetch`
    /// return `None` if the login has been rotated, so that `key` is out of date.
    async fn cached_or_fetch(
        &self,
        lookup: &LookupRequest<'_>,
        key: Key,
        usable: impl Fn(&CacheEntry) -> bool,
        fetch: impl Future<Output = Result<Option<(CacheEntry, StatusCode)>, LookupFailed>>,
    ) -> Result<Option<LookupResponse>, LookupFailed> {
        let turn = loop {
            match lookup.in_time(self.cache.get_value_or_guard_async(&key)).await? {
                Ok(entry) if entry.serial == lookup.site.serial && usable(&entry) => {
                    return Ok(Some(entry.into()));
                }
                Ok(stale) => {
                    self.cache.remove_if(&key, |entry| entry.fetched_at == stale.fetched_at);
                }
                Err(turn) => break turn,
            }
        };
        if self.rotation(lookup, key).is_some() {
            return Ok(None);
        }
        let Some((entry, status)) = Box::pin(fetch).await? else { return Ok(None) };
        // The insert fails if the key was invalidated meanwhile, as it should.
        let _ = turn.insert(entry.clone());
        Ok(Some(LookupResponse { status: Some(status), ..entry.into() }))
    }
}

impl CacheEntry {
    /// For a look-up that is about to be sent.
    fn new(lookup: &LookupRequest, jar: &Jar) -> Self {
        Self {
            user: None,
            fetched_at: Instant::now(),
            serial: lookup.site.serial,
            is_authorized: false,
            renews: false,
            rolls: false,
            headers: lookup.headers_key(),
            cookies: lookup.cookies_key(jar.iter()),
            page: lookup.key([lookup.context.target.as_bytes()]),
        }
    }
}

impl From<CacheEntry> for LookupResponse {
    fn from(CacheEntry { user, rolls, .. }: CacheEntry) -> Self {
        Self { user, rolls, ..Self::default() }
    }
}
