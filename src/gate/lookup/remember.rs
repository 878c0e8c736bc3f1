//! Puts a name to a remember-me cookie, by trying it on a harmless page and reading the session
//! that the upstream starts. The visitor's own request waits for the answer.

use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::{Answer, Asking, Found, Key, LookupFailed, Lookups};
use crate::session::jar::{Cookie, Jar};

/// A token stays one user's, so only a rename dates the answer.
const NAME_FRESH: Duration = Duration::from_secs(3600);
const NOBODY_FRESH: Duration = Duration::from_secs(60);

impl Lookups {
    /// Of the cookies that the upstream sets, only a renewed remember-me cookie is passed on:
    /// the session was started for the gate, and must not replace the visitor's.
    pub async fn remembered(
        &self,
        asking: &Asking<'_>,
        cookie: &Cookie<'static>,
    ) -> Result<Found, LookupFailed> {
        let jar: Jar = [cookie.clone()].into_iter().collect();
        let (key, context) =
            (asking.key([cookie.name(), cookie.value()]), asking.fingerprint(&jar));
        let usable = |answer: &Answer| match answer.user {
            Some(_) => answer.asked.elapsed() < NAME_FRESH,
            None => answer.asked.elapsed() < NOBODY_FRESH && answer.context == context,
        };
        let ask = async {
            let asked = Instant::now();
            let (fetched, mut set_cookies) = asking.fetch(&jar).await?;
            let (sessions, now) = (asking.sessions, Timestamp::now());
            let user = sessions
                .read_set(Jar::set_by(&set_cookies, now), now)
                .users
                .into_iter()
                .next()
                .map(|user| user.name);
            let renews =
                |cookie: &Cookie| cookie.is_among(&sessions.remember) && !cookie.value().is_empty();
            set_cookies.retain(|line| Jar::set_by([line], now).iter().any(renews));
            let answer = Answer { user: user.clone(), asked, context, page: Key::default() };
            for renewed in
                Jar::set_by(&set_cookies, now).iter().filter(|renewed| *renewed != cookie)
            {
                self.cache.insert(asking.key([renewed.name(), renewed.value()]), answer.clone());
            }
            Ok((answer, Found { user, set_cookies, status: Some(fetched.header.status) }))
        };
        self.answer(asking, key, usable, ask).await
    }
}
