//! The `whoami` kind: a route in the application returns a session's user.

use std::time::{Duration, Instant};

use serde_json::Value;

use super::{CacheEntry, Key, LookupFailed, LookupRequest, LookupResponse, Lookups};
use crate::session::field::Field;
use crate::session::jar::Jar;

const FRESH: Duration = Duration::from_secs(10);

const ASSETS: [&str; 13] = [
    "avif", "css", "gif", "ico", "jpeg", "jpg", "js", "mjs", "png", "svg", "webp", "woff", "woff2",
];

impl LookupRequest<'_> {
    /// `None` if the jar holds no login cookie.
    pub fn session_key(&self, jar: &Jar) -> Option<Key> {
        let mut logins: Vec<_> =
            jar.iter().filter(|cookie| self.sessions.is_login(cookie)).collect();
        logins.sort_by_key(|cookie| cookie.name());
        (!logins.is_empty())
            .then(|| self.key(logins.iter().flat_map(|cookie| [cookie.name(), cookie.value()])))
    }
}

impl Lookups {
    /// `key` is the jar's [`session_key`](LookupRequest::session_key).
    pub async fn whoami(
        &self,
        lookup: &LookupRequest<'_>,
        jar: &Jar<'_>,
        key: Key,
        field: &Field,
    ) -> Result<LookupResponse, LookupFailed> {
        let (started, context, page) = (
            Instant::now(),
            lookup.fingerprint(jar),
            lookup.key([lookup.context.target.as_bytes()]),
        );
        // Any page may log a session in without changing its cookie, as a mailed link does. So an
        // anonymous result is reused only for the page that it was looked up for, and that page's
        // images and scripts.
        let same_visit = |entry: &CacheEntry| {
            !lookup.context.posting && (entry.page == page || is_asset(&lookup.context.target))
        };
        let usable = |entry: &CacheEntry| match entry.user {
            _ if entry.fetched_at.elapsed() > FRESH => false,
            Some(_) => true,
            None => entry.context == context && (entry.fetched_at >= started || same_visit(entry)),
        };
        let fetch = async {
            let fetched_at = Instant::now();
            let (fetched, set_cookies) = lookup.fetch(jar).await?;
            let status = fetched.header.status;
            let user = match (status.as_u16(), fetched.body.as_deref().map(<[u8]>::trim_ascii)) {
                (204 | 300..=399 | 401 | 403 | 404, _) | (200, Some(b"")) => None,
                (200..=299, Some(body)) => {
                    let not_json =
                        |_| lookup.failed("was not answered with JSON; check `path`".into());
                    let body = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body);
                    field.pick(&serde_json::from_slice::<Value>(body).map_err(not_json)?)
                }
                (200..=299, None) => {
                    return Err(lookup.failed("was answered with more than 1 MiB".into()));
                }
                // Such as 429, which a visitor can provoke.
                _ => return Err(lookup.failed(format!("was answered with {status}"))),
            };
            Ok((
                CacheEntry { user: user.clone(), fetched_at, context, page },
                LookupResponse { user, set_cookies, status: Some(status) },
            ))
        };
        self.cached_or_fetch(lookup, key, usable, fetch).await
    }
}

fn is_asset(target: &str) -> bool {
    let path = target.split('?').next().unwrap_or_default();
    path.rsplit_once('.').is_some_and(|(_, extension)| ASSETS.contains(&extension))
}
