//! Works out who a visitor is, from their request and from the upstream's answer to it.

use http::header::SET_COOKIE;
use http::{HeaderMap, HeaderValue, StatusCode};
use jiff::Timestamp;

use super::lookup::{Asking, Found, Key, LookupFailed, Lookups};
use crate::core::visitor::User;
use crate::session::jar::Jar;
use crate::session::{Evidence, Login, Sessions};

/// Remember-me cookies tried for one request. Any more count as unknown.
const MOST_TRIED: usize = 3;

/// What the look-ups for a request leave to do when its answer comes.
#[derive(Default)]
pub struct Asked {
    /// Cookies that they set, which the visitor must get.
    pub set_cookies: Vec<HeaderValue>,
    /// The cached answer that a login or logout would make stale.
    pub key: Option<Key>,
    pub status: Option<StatusCode>,
    /// A remember-me cookie was forwarded without a name to it.
    pub unknown_token: bool,
}

impl Sessions {
    /// Whether [`Lookups::complete`] has anything to ask.
    pub fn needs_lookup(&self, login: &Login) -> bool {
        match self.evidence {
            Evidence::WhoAmI { .. } => login.jar.iter().any(|cookie| self.is_login(cookie)),
            _ => !login.remembered.is_empty(),
        }
    }
}

impl Lookups {
    /// Adds the users that only the upstream can name.
    pub async fn complete(
        &self,
        asking: &Asking<'_>,
        login: &mut Login<'_>,
    ) -> Result<Asked, LookupFailed> {
        let mut asked = Asked::default();
        if let Evidence::WhoAmI { field, .. } = &asking.sessions.evidence
            && let Some(key) = asking.session_key(&login.jar)
        {
            let found = self.whoami(asking, &login.jar, key, field).await?;
            asked.key = Some(key);
            asked.take(found, asking.sessions, login);
        }
        for (tried, cookie) in std::mem::take(&mut login.remembered).iter().enumerate() {
            let found =
                if tried < MOST_TRIED { self.remembered(asking, cookie).await.ok() } else { None };
            if found.as_ref().is_some_and(|found| found.user.is_some()) {
                found.into_iter().for_each(|found| asked.take(found, asking.sessions, login));
            } else if asking.posting || tried >= MOST_TRIED {
                login.jar.retain(|other| other != cookie);
            } else {
                // It is most likely dead. If it is not, the answer will set a session, and that
                // is judged before anything reaches the visitor.
                asked.unknown_token = true;
            }
        }
        Ok(asked)
    }

    /// The users whom a response logs in. `sent` holds the cookies that its request carried.
    pub async fn logged_in_by<'r>(
        &self,
        asking: &Asking<'_>,
        mut sent: Jar<'_>,
        response: &'r HeaderMap,
    ) -> Result<(Login<'r>, Asked), LookupFailed> {
        let (sessions, now) = (asking.sessions, Timestamp::now());
        let mut set = Jar::set_by(response.get_all(SET_COOKIE), now);
        set.retain(|cookie| sessions.is_login(cookie));
        let mut asked = Asked::default();
        set.iter().for_each(|cookie| sent.store(cookie));
        let mut login = sessions.read_set(set, now);
        if let Evidence::WhoAmI { field, .. } = &sessions.evidence
            && login.jar.iter().next().is_some()
            && let Some(key) = asking.session_key(&sent)
        {
            let found = self.whoami(asking, &sent, key, field).await?;
            asked.take(found, sessions, &mut login);
        }
        Ok((login, asked))
    }
}

impl Asked {
    /// A token that the look-up rotated is forwarded in its new form.
    fn take(&mut self, found: Found, sessions: &Sessions, login: &mut Login) {
        login.users.extend(found.user.map(User::verified));
        let set = Jar::set_by(&found.set_cookies, Timestamp::now());
        set.iter()
            .filter(|cookie| sessions.is_login(cookie))
            .for_each(|cookie| login.jar.store(cookie));
        drop(set);
        self.status = found.status;
        self.set_cookies.extend(found.set_cookies);
    }
}
