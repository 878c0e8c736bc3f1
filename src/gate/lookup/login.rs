//! Finds the users whom the upstream's response logs in.

use http::header::SET_COOKIE;
use jiff::Timestamp;
use pingora::http::ResponseHeader;

use super::response::{holds_asset, holds_download, is_stream};
use super::{LookupFailed, LookupRequest, LookupResult, Lookups};
use crate::session::Login;
use crate::session::jar::{Cookie, Jar};

impl Lookups {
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
