//! Finds the users whom the upstream's response logs in.

use std::time::Duration;

use http::header::SET_COOKIE;
use jiff::Timestamp;
use pingora::http::ResponseHeader;

use super::response::{holds_asset, holds_download, is_stream};
use super::{LookupFailed, LookupRequest, LookupResult, Lookups};
use crate::session::Login;
use crate::session::jar::{Cookie, Jar};

/// PHP keeps a session locked until its download has ended, so the look-up may never return.
const DOWNLOAD_WAITS: Duration = Duration::from_secs(1);

impl Lookups {
    pub async fn logged_in_by<'r>(
        &self,
        lookup: &LookupRequest<'_>,
        response: &'r ResponseHeader,
        now: Timestamp,
    ) -> Result<(Login<'r>, LookupResult), LookupFailed> {
        let LookupRequest { context, sessions, .. } = *lookup;
        let set = Jar::set_by(response.headers.get_all(SET_COOKIE), now);
        let (mut login, mut result) =
            (sessions.read_set(set.clone(), now), LookupResult::default());
        if !sessions.is_whoami() || login.jar.iter().next().is_none() {
            return Ok((login, result));
        }
        let (sent, earlier) = (context.forwarded_cookies(), context.identity.lookup_result());
        let mut jar = sent.clone();
        set.iter().for_each(|cookie| jar.store(cookie));
        let is_renewal = |new: &Cookie| !new.value().is_empty() && sent.has_name_of(new);
        if !context.posting
            && holds_asset(response, &context.target)
            && lookup.logins(&set).all(is_renewal)
            && self.carry_over(lookup, &sent, &jar)
        {
            return Ok((login, result));
        }
        let rolls = earlier.is_some_and(|earlier| earlier.rolls);
        let lookup = LookupRequest { rolls, ..*lookup };
        let found = self.find_all(&lookup, &mut jar, &mut login.users, &mut result);
        // Where this gives up, the next request with these cookies is judged.
        if !context.posting && holds_download(response) {
            let _ = tokio::time::timeout(DOWNLOAD_WAITS, found).await;
        } else if let Err(failure) = found.await
            && (context.posting || !failure.is_late || !is_stream(response))
        {
            return Err(failure);
        }
        Ok((login, result))
    }
}
