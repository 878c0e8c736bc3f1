//! Finds all the users of a request, which may take several look-ups.

use std::sync::Arc;

use http::{HeaderValue, StatusCode};
use smallvec::SmallVec;

use super::{Key, LookupFailed, LookupRequest, LookupResponse, Lookups, Rotation};
use crate::core::visitor::User;
use crate::session::Login;
use crate::session::jar::Jar;

/// Remember-me cookies tried for one request. Any more count as unknown.
const MOST_TRIED: usize = 3;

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
    pub(super) rolls: bool,
}

impl Lookups {
    /// Adds the users that only the upstream can name.
    pub async fn complete(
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
    pub(super) async fn find_all(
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
