//! The `whoami` kind: a route of the application's says whose session it is.

use std::time::{Duration, Instant};

use serde_json::Value;

use super::{Answer, Asking, Found, Key, LookupFailed, Lookups};
use crate::session::field::Field;
use crate::session::jar::Jar;

const FRESH: Duration = Duration::from_secs(10);

const ASSETS: [&str; 13] = [
    "avif", "css", "gif", "ico", "jpeg", "jpg", "js", "mjs", "png", "svg", "webp", "woff", "woff2",
];

impl Asking<'_> {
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
    /// `key` is the jar's [`session_key`](Asking::session_key).
    pub async fn whoami(
        &self,
        asking: &Asking<'_>,
        jar: &Jar<'_>,
        key: Key,
        field: &Field,
    ) -> Result<Found, LookupFailed> {
        let (wanted, context, page) = (
            Instant::now(),
            asking.fingerprint(jar),
            asking.key([asking.context.target.as_bytes()]),
        );
        // Any page may log a session in without changing its cookie, as a mailed link does. So
        // "nobody" serves only the page that it was asked for, and that page's pictures and scripts.
        let same_visit = |answer: &Answer| {
            !asking.context.posting && (answer.page == page || is_asset(&asking.context.target))
        };
        let usable = |answer: &Answer| match answer.user {
            _ if answer.asked.elapsed() > FRESH => false,
            Some(_) => true,
            None => answer.context == context && (answer.asked >= wanted || same_visit(answer)),
        };
        let ask = async {
            let asked = Instant::now();
            let (fetched, set_cookies) = asking.fetch(jar).await?;
            let status = fetched.header.status;
            let user = match (status.as_u16(), fetched.body.as_deref().map(<[u8]>::trim_ascii)) {
                (204 | 300..=399 | 401 | 403 | 404, _) | (200, Some(b"")) => None,
                (200..=299, Some(body)) => {
                    let not_json =
                        |_| asking.failed("was not answered with JSON; check `path`".into());
                    let body = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body);
                    field.pick(&serde_json::from_slice::<Value>(body).map_err(not_json)?)
                }
                (200..=299, None) => {
                    return Err(asking.failed("was answered with more than 1 MiB".into()));
                }
                // Such as 429, which a visitor can bring about.
                _ => return Err(asking.failed(format!("was answered with {status}"))),
            };
            Ok((
                Answer { user: user.clone(), asked, context, page },
                Found { user, set_cookies, status: Some(status) },
            ))
        };
        self.answer(asking, key, usable, ask).await
    }
}

fn is_asset(target: &str) -> bool {
    let path = target.split('?').next().unwrap_or_default();
    path.rsplit_once('.').is_some_and(|(_, extension)| ASSETS.contains(&extension))
}
