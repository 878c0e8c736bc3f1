//! Finds the user of a remember-me cookie, by trying it on a harmless page and reading the session
//! that the upstream starts. The visitor's own request waits for the result.

use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::{CacheEntry, Key, LookupFailed, LookupRequest, LookupResponse, Lookups};
use crate::session::jar::{Cookie, Jar};

/// A token always belongs to one user, so only a rename makes a cached name stale.
const NAME_FRESH: Duration = Duration::from_secs(3600);
const NOBODY_FRESH: Duration = Duration::from_secs(60);

impl Lookups {
    /// Of the cookies that the upstream sets, only a renewed remember-me cookie is passed on:
    /// the session was started for the gate, and must not replace the visitor's.
    pub async fn remembered(
        &self,
        lookup: &LookupRequest<'_>,
        cookie: &Cookie<'static>,
    ) -> Result<LookupResponse, LookupFailed> {
        let jar: Jar = [cookie.clone()].into_iter().collect();
        let (key, context) =
            (lookup.key([cookie.name(), cookie.value()]), lookup.fingerprint(&jar));
        let usable = |entry: &CacheEntry| match entry.user {
            Some(_) => entry.fetched_at.elapsed() < NAME_FRESH,
            None => entry.fetched_at.elapsed() < NOBODY_FRESH && entry.context == context,
        };
        let fetch = async {
            let fetched_at = Instant::now();
            let (fetched, mut set_cookies) = lookup.fetch(&jar).await?;
            let (sessions, now) = (lookup.sessions, Timestamp::now());
            let user = sessions
                .read_set(Jar::set_by(&set_cookies, now), now)
                .users
                .into_iter()
                .next()
                .map(|user| user.name);
            let renews =
                |cookie: &Cookie| cookie.is_among(&sessions.remember) && !cookie.value().is_empty();
            set_cookies.retain(|line| Jar::set_by([line], now).iter().any(renews));
            let entry =
                CacheEntry { user: user.clone(), fetched_at, context, page: Key::default() };
            for renewed in
                Jar::set_by(&set_cookies, now).iter().filter(|renewed| *renewed != cookie)
            {
                self.cache.insert(lookup.key([renewed.name(), renewed.value()]), entry.clone());
            }
            Ok((entry, LookupResponse { user, set_cookies, status: Some(fetched.header.status) }))
        };
        self.cached_or_fetch(lookup, key, usable, fetch).await
    }
}
