//! Asks the upstream who a visitor is, when no cookie says.

mod remember;
mod whoami;

use std::time::Instant;

use http::header::{ACCEPT, COOKIE, HOST, SET_COOKIE, USER_AGENT};
use http::{HeaderValue, Method};
use pingora::http::RequestHeader;
use quick_cache::sync::Cache;
use ring::digest::{Context, SHA256};

use super::context::RequestContext;
use super::forwarding;
use crate::config::Site;
use crate::session::Sessions;
use crate::session::jar::Jar;
use crate::upstream::fetch::Fetched;

/// Look-up results cached, for all sites together.
const CACHED: usize = 100_000;

/// A digest, so that the cache holds no session and its entries have one size.
pub type Key = [u8; 32];

pub struct Lookups {
    /// While a look-up is in flight its key is held, and other requests that need it wait.
    cache: Cache<Key, CacheEntry>,
}

#[derive(Clone)]
struct CacheEntry {
    user: Option<String>,
    fetched_at: Instant,
    /// A digest of everything else that was sent to the upstream, and of the page that the visitor wanted.
    context: Key,
    page: Key,
}

/// Whom the upstream named, and the cookies that it set in doing so.
#[derive(Default)]
pub struct LookupResponse {
    pub user: Option<String>,
    pub set_cookies: Vec<HeaderValue>,
    /// The response's status, unless the result came from the cache.
    pub status: Option<http::StatusCode>,
}

#[derive(Debug, thiserror::Error)]
#[error("the look-up of {path} {failure}")]
pub struct LookupFailed {
    path: String,
    failure: String,
}

/// A look-up on a visitor's behalf. The upstream is sent the visitor's address and User-Agent,
/// since a session may be tied to them.
#[derive(Clone, Copy)]
pub struct LookupRequest<'a> {
    pub context: &'a RequestContext<'a>,
    pub site: &'a Site,
    pub sessions: &'a Sessions,
}

impl Default for Lookups {
    fn default() -> Self {
        Self { cache: Cache::new(CACHED) }
    }
}

impl Lookups {
    pub fn forget(&self, key: &Key) {
        self.cache.remove(key);
    }

    /// A cached result that is `usable`, or else a new one from `fetch`.
    async fn cached_or_fetch(
        &self,
        lookup: &LookupRequest<'_>,
        key: Key,
        usable: impl Fn(&CacheEntry) -> bool,
        fetch: impl Future<Output = Result<(CacheEntry, LookupResponse), LookupFailed>>,
    ) -> Result<LookupResponse, LookupFailed> {
        let response = async {
            loop {
                match self.cache.get_value_or_guard_async(&key).await {
                    Ok(entry) if usable(&entry) => {
                        return Ok(LookupResponse {
                            user: entry.user,
                            ..LookupResponse::default()
                        });
                    }
                    Ok(stale) => drop(
                        self.cache.remove_if(&key, |entry| entry.fetched_at == stale.fetched_at),
                    ),
                    Err(turn) => {
                        let (entry, found) = Box::pin(fetch).await?;
                        // The insert fails if the key was invalidated meanwhile, as it should.
                        let _ = turn.insert(entry);
                        return Ok(found);
                    }
                }
            }
        };
        let limit = lookup.context.config.limits.lookup_timeout;
        let late = |_| lookup.failed(format!("got no answer within {limit:?} (`lookup_timeout`)"));
        tokio::time::timeout(limit, response).await.map_err(late)?
    }
}

impl<'a> LookupRequest<'a> {
    /// `None` on a site without sessions.
    pub fn of(context: &'a RequestContext<'a>) -> Option<Self> {
        let site = context.site?;
        Some(Self { context, site, sessions: site.sessions.as_ref()? })
    }

    async fn fetch(&self, jar: &Jar<'_>) -> Result<(Fetched, Vec<HeaderValue>), LookupFailed> {
        let fetch = async {
            let mut request =
                RequestHeader::build(Method::GET, self.sessions.path.as_bytes(), None)?;
            // Not `application/json`: WriteFreely would then want a token in place of the cookie.
            request.insert_header(ACCEPT, "*/*")?;
            if let Some(agent) = &self.context.user_agent {
                request.insert_header(USER_AGENT, agent)?;
            }
            let host = self.host();
            request.insert_header(HOST, host)?;
            jar.header().map(|cookies| request.insert_header(COOKIE, cookies)).transpose()?;
            let add_lines = |out: &mut _| forwarding::write_lines(self.context, host, out);
            self.site
                .upstream
                .fetch(request, add_lines, self.context.config.limits.connect_timeout)
                .await
        };
        let fetched = fetch.await.map_err(|error| self.failed(format!("failed: {error}")))?;
        if fetched.header.status.is_server_error() {
            return Err(self.failed(format!("was answered with {}", fetched.header.status)));
        }
        let set_cookies = fetched.header.headers.get_all(SET_COOKIE).iter().cloned().collect();
        Ok((fetched, set_cookies))
    }

    fn host(&self) -> &HeaderValue {
        self.sessions.host.as_ref().unwrap_or(&self.context.authority)
    }

    fn failed(&self, failure: String) -> LookupFailed {
        LookupFailed { path: self.sessions.path.clone(), failure }
    }

    fn key<'p>(&self, parts: impl IntoIterator<Item = &'p [u8]>) -> Key {
        let mut digest = Context::new(&SHA256);
        digest.update(&self.site.serial.to_be_bytes());
        let mut add = |part: &[u8]| {
            digest.update(&part.len().to_be_bytes());
            digest.update(part);
        };
        add(self.host().as_bytes());
        parts.into_iter().for_each(add);
        let mut key = Key::default();
        key.copy_from_slice(digest.finish().as_ref());
        key
    }

    /// A visitor could make a session look anonymous with another User-Agent or a stray cookie. So
    /// an anonymous result is reused only for the same fingerprint.
    fn fingerprint(&self, jar: &Jar) -> Key {
        let address = self.context.client.address.to_string();
        let agent = self.context.user_agent.as_ref().map(HeaderValue::as_bytes).unwrap_or_default();
        self.key(
            [address.as_bytes(), agent]
                .into_iter()
                .chain(jar.iter().flat_map(|cookie| [cookie.name(), cookie.value()])),
        )
    }
}
