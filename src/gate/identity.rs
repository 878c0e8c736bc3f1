//! Works out who a visitor is, from their request and from the upstream's response to it.

use std::sync::Arc;
use std::time::Instant;

use http::header::{AUTHORIZATION, SET_COOKIE};
use http::{HeaderMap, HeaderValue, StatusCode};
use jiff::Timestamp;
use pingora::http::ResponseHeader;
use smallvec::SmallVec;

use super::Gate;
use super::context::RequestContext;
use super::lookup::response::{holds_asset, holds_download, is_stream};
use super::lookup::{
    Key, LookupFailed, LookupRequest, LookupResponse, Lookups, Rotation, VisitorHeaders,
};
use crate::config::Site;
use crate::core::visitor::User;
use crate::session::jar::{Cookie, Jar};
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
    /// Those of `users` whose only session is authentic but has ended.
    pub ended: Vec<String>,
    pub mark: Mark,
    /// What replaces the request's Cookie header, if anything must. It is empty for none.
    pub cookies: Option<HeaderValue>,
    pub drop_authorization: bool,
    /// Why a session was removed.
    pub unreadable: Option<Unreadable>,
    /// A session is logged in, and `field` does not say as whom.
    pub unnamed: bool,
    /// Empty unless the request or its response could need a look-up.
    pub(super) headers: VisitorHeaders,
    lookup: Option<Box<Result<LookupResult, LookupFailed>>>,
}

/// What the look-ups for a request leave to do when its response comes.
#[derive(Default)]
pub struct LookupResult {
    /// The new cookies that the visitor must get, oldest first.
    pub rotations: Vec<Arc<Rotation>>,
    /// Of the cached results that a login or logout would make stale.
    pub keys: SmallVec<[Key; 2]>,
    pub status: Option<StatusCode>,
    /// A remember-me cookie was forwarded without a name to it.
    pub unknown_token: bool,
    rolls: bool,
}

impl Gate {
    /// Reads the session and the mark, and asks the upstream where they do not say enough.
    pub async fn identify(
        &self,
        context: &RequestContext<'_>,
        headers: &HeaderMap,
        now: Timestamp,
    ) -> Identity {
        let (mut identity, client) = (Identity::default(), context.client);
        let Some(site @ Site { sessions: Some(sessions), .. }) = context.site else {
            return identity;
        };
        let mut jar = Jar::of(headers);
        if sessions.mark {
            identity.mark = self.live.load().mark_keys.take(&mut jar, client.https, now);
        }
        let mut login = sessions.read(jar, headers, client.peer, now);
        let is_banned = |user: &User| {
            self.live.load().snapshot.site_ban(&user.name, &site.rules, now).is_some()
        };
        let needs_lookup = sessions.needs_lookup(&login, headers);
        if needs_lookup || sessions.is_whoami() {
            identity.headers = VisitorHeaders::of(headers, login.drop_authorization);
        }
        if needs_lookup && !login.users.iter().any(is_banned) {
            let (headers, started) = (&identity.headers, Instant::now());
            let lookup = LookupRequest { context, site, sessions, headers, started, rolls: false };
            // Few requests need a look-up, and the rest should not carry its state.
            let lookup = Box::pin(self.lookups.complete(&lookup, &mut login));
            identity.lookup = Some(Box::new(lookup.await));
        }
        if !login.users.is_empty() {
            sessions.unidentified.note_user();
        }
        if site.dry_run {
            // Nothing is removed, but a token that the gate has used up must still be replaced.
            login.jar = Jar::of(headers);
            let rotations =
                identity.lookup_result().into_iter().flat_map(|result| &result.rotations);
            rotations.for_each(|rotation| rotation.apply(&mut login.jar));
        }
        let none = HeaderValue::from_static("");
        identity.cookies = login.jar.is_changed().then(|| login.jar.header().unwrap_or(none));
        identity.drop_authorization = login.drop_authorization && !site.dry_run;
        let Login { users, ended, unreadable, unnamed, .. } = login;
        Identity { users, ended, unreadable, unnamed, ..identity }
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
    fn is_whoami(&self) -> bool {
        matches!(self.source, IdentitySource::WhoAmI { .. })
    }

    /// Whether [`Lookups::complete`] has anything to ask.
    fn needs_lookup(&self, login: &Login, headers: &HeaderMap) -> bool {
        if !self.is_whoami() {
            return !login.remembered.is_empty();
        }
        let is_basic = |credentials: &HeaderValue| {
            credentials.as_bytes().get(..5).is_some_and(|word| word.eq_ignore_ascii_case(b"basic"))
        };
        login.jar.iter().any(|cookie| self.is_login(cookie))
            || headers.get_all(AUTHORIZATION).iter().any(is_basic)
    }
}

impl Lookups {
    /// Adds the users that only the upstream can name.
    async fn complete(
        &self,
        lookup: &LookupRequest<'_>,
        login: &mut Login<'_>,
    ) -> Result<LookupResult, LookupFailed> {
        let mut result = LookupResult::default();
        if lookup.sessions.is_whoami() {
            self.find_all(lookup, &mut login.jar, &mut login.users, &mut result).await?;
        }
        for (tried, cookie) in std::mem::take(&mut login.remembered).iter().enumerate() {
            let mut alone = Jar::from_iter([cookie.clone()]);
            let found =
                if tried < MOST_TRIED { self.find(lookup, &mut alone).await.ok() } else { None };
            if let Some(found) = found.filter(|found| found.user.is_some()) {
                found.rotations.iter().for_each(|rotation| rotation.apply(&mut login.jar));
                result.add(found, &mut login.users);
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

    /// Asks the who-am-I route, and again without the cookies that only some routes accept, since
    /// the other routes may see another user.
    async fn find_all(
        &self,
        lookup: &LookupRequest<'_>,
        jar: &mut Jar<'_>,
        users: &mut Vec<User>,
        result: &mut LookupResult,
    ) -> Result<(), LookupFailed> {
        let (found, sessions) = (self.find(lookup, jar).await?, lookup.sessions);
        result.keys.push(found.key);
        result.add(found, users);
        if jar.named(&sessions.api_cookies).next().is_some() {
            let mut rest = jar.clone();
            rest.retain(|cookie| !cookie.is_among(&sessions.api_cookies));
            if rest.iter().any(|cookie| sessions.is_login(cookie)) {
                let found = self.find(lookup, &mut rest).await?;
                found.rotations.iter().for_each(|rotation| rotation.apply(jar));
                result.keys.push(found.key);
                result.add(found, users);
            }
        }
        Ok(())
    }

    /// The users whom a response logs in.
    pub async fn logged_in_by<'r>(
        &self,
        lookup: &LookupRequest<'_>,
        response: &'r ResponseHeader,
        now: Timestamp,
    ) -> Result<(Login<'r>, LookupResult), LookupFailed> {
        let LookupRequest { context, sessions, .. } = *lookup;
        let set = Jar::set_by(response.headers.get_all(SET_COOKIE), now);
        let logins = set.iter().filter(|cookie| sessions.is_login(cookie)).cloned();
        let (mut login, mut result) =
            (sessions.read_set(logins.collect(), now), LookupResult::default());
        if !sessions.is_whoami() || login.jar.iter().next().is_none() {
            return Ok((login, result));
        }
        let (mut jar, earlier) = (context.forwarded_cookies(), context.identity.lookup_result());
        let was_sent = |new: &Cookie| jar.iter().any(|old| old.name() == new.name());
        let only_rolls = login.jar.iter().all(was_sent) && holds_asset(response, &context.target);
        set.iter().for_each(|cookie| jar.store(cookie));
        // Nobody logs in by a download, and PHP keeps the session locked until it has ended. In any
        // case the next request with these cookies is judged.
        let key = earlier.and_then(|earlier| earlier.keys.first()).filter(|_| only_rolls);
        if !context.posting
            && (holds_download(response)
                || key.is_some_and(|key| self.carry_over(lookup, key, &jar)))
        {
            return Ok((login, result));
        }
        let rolls = earlier.is_some_and(|earlier| earlier.rolls);
        let lookup = LookupRequest { rolls, ..*lookup };
        match self.find_all(&lookup, &mut jar, &mut login.users, &mut result).await {
            Ok(()) => {}
            Err(failure) if failure.is_late && !context.posting && is_stream(response) => {}
            Err(failure) => return Err(failure),
        }
        Ok((login, result))
    }
}

impl LookupResult {
    fn add(&mut self, found: LookupResponse, users: &mut Vec<User>) {
        let user = found.user.map(User::verified).filter(|user| !users.contains(user));
        users.extend(user);
        self.rotations.extend(found.rotations);
        (self.status, self.rolls) = (found.status, found.rolls);
    }

    /// The Set-Cookie lines that the visitor has yet to get, for a response that is theirs alone.
    pub fn take_cookies(&self) -> Vec<HeaderValue> {
        self.rotations.iter().flat_map(|rotation| rotation.take()).collect()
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
