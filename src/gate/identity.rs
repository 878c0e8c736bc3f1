//! Works out who a visitor is, from their request and from the upstream's response to it.

use http::header::SET_COOKIE;
use http::{HeaderMap, HeaderValue, StatusCode};
use jiff::Timestamp;

use super::Gate;
use super::context::RequestContext;
use super::lookup::{Key, LookupFailed, LookupRequest, LookupResponse, Lookups};
use crate::config::Site;
use crate::core::visitor::User;
use crate::session::jar::Jar;
use crate::session::kinds::Unreadable;
use crate::session::mark::Mark;
use crate::session::{IdentitySource, Login, Sessions};
use crate::upstream::UpstreamError;

/// Remember-me cookies tried for one request. Any more count as unknown.
const MOST_TRIED: usize = 3;

/// Who is logged in, and what must be kept from the upstream so that it sees nobody else.
#[derive(Default)]
pub struct Identity {
    pub users: Vec<User>,
    pub mark: Mark,
    /// What replaces the request's Cookie header, if anything must. It is empty for none.
    pub cookies: Option<HeaderValue>,
    pub drop_authorization: bool,
    /// Why a session was removed.
    pub unreadable: Option<Unreadable>,
    /// A session is logged in, and `field` does not say as whom.
    pub unnamed: bool,
    lookup: Option<Box<Result<LookupResult, LookupFailed>>>,
}

/// What the look-ups for a request leave to do when its response comes.
#[derive(Default)]
pub struct LookupResult {
    /// Cookies that they set, which the visitor must get.
    pub set_cookies: Vec<HeaderValue>,
    /// The cached response that a login or logout would make stale.
    pub key: Option<Key>,
    pub status: Option<StatusCode>,
    /// A remember-me cookie was forwarded without a name to it.
    pub unknown_token: bool,
}

impl Gate {
    /// Reads the session and the mark, and asks the upstream where they do not say enough.
    pub async fn identify(
        &self,
        context: &RequestContext<'_>,
        headers: &HeaderMap,
        now: Timestamp,
    ) -> Identity {
        let mut identity = Identity::default();
        let Some(lookup) = LookupRequest::of(context) else { return identity };
        let (LookupRequest { site, sessions, .. }, client) = (lookup, context.client);
        let mut jar = Jar::of(headers);
        if sessions.mark {
            identity.mark = self.live.load().mark_keys.take(&mut jar, client.https, now);
        }
        let mut login = sessions.read(jar, headers, client.peer, now);
        let is_banned = |user: &User| {
            self.live.load().snapshot.site_ban(&user.name, &site.rules, now).is_some()
        };
        if sessions.needs_lookup(&login) && !login.users.iter().any(is_banned) {
            // Few requests need a look-up, and the rest should not carry its state.
            let lookup = Box::pin(self.lookups.complete(&lookup, &mut login));
            identity.lookup = Some(Box::new(lookup.await));
        }
        if !site.dry_run {
            let none = HeaderValue::from_static("");
            identity.cookies = login.jar.is_changed().then(|| login.jar.header().unwrap_or(none));
            identity.drop_authorization = login.drop_authorization;
        }
        let Login { users, unreadable, unnamed, .. } = login;
        Identity { users, unreadable, unnamed, ..identity }
    }
}

impl Identity {
    pub fn lookup_result(&self) -> Option<&LookupResult> {
        self.lookup.as_deref()?.as_ref().ok()
    }

    /// The gate could not learn who this is.
    pub fn failure(&self) -> Option<&LookupFailed> {
        self.lookup.as_deref()?.as_ref().err()
    }

    /// A visitor whom a look-up could not name is not let through, except in a dry run.
    pub fn require_known(&self, site: &Site) -> Result<(), UpstreamError> {
        self.failure().filter(|_| !site.dry_run).map(UpstreamError::new).map_or(Ok(()), Err)
    }
}

impl Sessions {
    /// Whether [`Lookups::complete`] has anything to ask.
    pub fn needs_lookup(&self, login: &Login) -> bool {
        match self.source {
            IdentitySource::WhoAmI { .. } => login.jar.iter().any(|cookie| self.is_login(cookie)),
            _ => !login.remembered.is_empty(),
        }
    }
}

impl Lookups {
    /// Adds the users that only the upstream can name.
    pub async fn complete(
        &self,
        lookup: &LookupRequest<'_>,
        login: &mut Login<'_>,
    ) -> Result<LookupResult, LookupFailed> {
        let mut result = LookupResult::default();
        if let IdentitySource::WhoAmI { field, .. } = &lookup.sessions.source
            && let Some(key) = lookup.session_key(&login.jar)
        {
            let found = self.whoami(lookup, &login.jar, key, field).await?;
            result.key = Some(key);
            result.take(found, lookup.sessions, login);
        }
        for (tried, cookie) in std::mem::take(&mut login.remembered).iter().enumerate() {
            let found =
                if tried < MOST_TRIED { self.remembered(lookup, cookie).await.ok() } else { None };
            if found.as_ref().is_some_and(|found| found.user.is_some()) {
                found.into_iter().for_each(|found| result.take(found, lookup.sessions, login));
            } else if lookup.context.posting || tried >= MOST_TRIED {
                login.jar.retain(|other| other != cookie);
            } else {
                // It is most likely dead. If it is not, the response will set a session, and that
                // is judged before anything reaches the visitor.
                result.unknown_token = true;
            }
        }
        Ok(result)
    }

    /// The users whom a response logs in. `sent` holds the cookies that its request carried.
    pub async fn logged_in_by<'r>(
        &self,
        lookup: &LookupRequest<'_>,
        mut sent: Jar<'_>,
        response: &'r HeaderMap,
        now: Timestamp,
    ) -> Result<(Login<'r>, LookupResult), LookupFailed> {
        let sessions = lookup.sessions;
        let mut set = Jar::set_by(response.get_all(SET_COOKIE), now);
        set.retain(|cookie| sessions.is_login(cookie));
        let mut result = LookupResult::default();
        set.iter().for_each(|cookie| sent.store(cookie));
        let mut login = sessions.read_set(set, now);
        if let IdentitySource::WhoAmI { field, .. } = &sessions.source
            && login.jar.iter().next().is_some()
            && let Some(key) = lookup.session_key(&sent)
        {
            let found = self.whoami(lookup, &sent, key, field).await?;
            result.take(found, sessions, &mut login);
        }
        Ok((login, result))
    }
}

impl LookupResult {
    /// A token that the look-up rotated is forwarded in its new form.
    fn take(&mut self, found: LookupResponse, sessions: &Sessions, login: &mut Login) {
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

#[cfg(test)]
mod tests {
    use crate::gate::testing::{PLAIN_SESSION, TestGate, request};

    #[tokio::test]
    async fn a_second_session_is_kept_from_the_upstream_except_in_a_dry_run() {
        for (dry_run, cookies, forwarded) in [
            (false, "a=1;user=ann", None),
            (false, "a=1;user=ann;user=bob", Some("a=1; user=ann")),
            (true, "a=1;user=ann;user=bob", None),
        ] {
            let test = TestGate::new(&format!("dry_run = {dry_run}\n{PLAIN_SESSION}"));
            let request = request(&format!("GET /\nCookie: {cookies}"));
            let identity = test.context(&request).await.identity;
            assert_eq!(identity.users.iter().map(|user| &user.name).collect::<Vec<_>>(), ["ann"]);
            assert_eq!(identity.cookies.as_ref().map(|line| line.to_str().unwrap()), forwarded);
        }
    }
}
