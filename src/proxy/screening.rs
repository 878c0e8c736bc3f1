//! Reads the upstream's answer for a login, before the visitor gets any of it.
//!
//! However a user logs in, it ends in a Set-Cookie. Refusing that covers every way, and tells a
//! stranger nothing about who is banned.

use http::header::{CACHE_CONTROL, SET_COOKIE};
use http::{HeaderMap, HeaderValue, StatusCode};
use jiff::Timestamp;
use pingora::http::ResponseHeader;
use pingora::{ErrorType, OrErr, Result};

use super::refusal::{Kind, Refusal};
use crate::config::Config;
use crate::gate::Gate;
use crate::gate::arrival::Arrival;
use crate::session::Login;

/// The refusal, if the answer logs in a user who is banned from the site.
pub async fn screen(
    gate: &Gate,
    config: &Config,
    arrival: &Arrival,
    request: &HeaderMap,
    response: &mut ResponseHeader,
) -> Result<Option<Refusal>> {
    let Some(asking) = arrival.asking(config, request) else { return Ok(None) };
    let (site, sets_cookies) = (&arrival.site, response.headers.contains_key(SET_COOKIE));
    if let Some(key) = arrival.asked().and_then(|asked| asked.key)
        && (arrival.visit.posting || response.status.is_redirection() && response.status != 304)
    {
        gate.lookups.forget(&key);
    }
    let (mut refusal, mut later) = (None, Vec::new());
    if sets_cookies {
        match gate
            .lookups
            .logged_in_by(&asking, arrival.forwarding.jar(request), &response.headers)
            .await
        {
            Ok((login, asked)) => {
                complain(arrival, &login, asked.status);
                let (state, now) = (gate.live.load(), Timestamp::now());
                refusal = login.users.into_iter().find_map(|user| {
                    let cause = state.snapshot.site_ban(&user.name, &site.rules, now)?;
                    Some(Refusal { grounds: (&cause).into(), kind: Kind::Login(user) })
                });
                later = asked.set_cookies;
            }
            Err(_) if site.dry_run => {}
            Err(failure) => {
                return Err(failure)
                    .or_err(ErrorType::ReadError, "look-up")
                    .map_err(|error| error.into_up());
            }
        }
    }
    let earlier = arrival.asked().map(|asked| &asked.set_cookies[..]).unwrap_or_default();
    if !earlier.is_empty() || !later.is_empty() {
        add_cookies(response, earlier, later)?;
    }
    Ok(refusal)
}

/// In the order in which the upstream set them, since the last wins.
fn add_cookies(
    response: &mut ResponseHeader,
    earlier: &[HeaderValue],
    later: Vec<HeaderValue>,
) -> Result<()> {
    let own: Vec<_> = response.headers.get_all(SET_COOKIE).iter().cloned().collect();
    response.remove_header(&SET_COOKIE);
    for cookie in earlier.iter().cloned().chain(own).chain(later) {
        response.append_header(SET_COOKIE, cookie)?;
    }
    // The upstream meant this answer to be shared, but it now holds one visitor's cookies.
    let control =
        response.headers.get_all(CACHE_CONTROL).iter().filter_map(|line| line.to_str().ok());
    if !control.into_iter().any(|line| line.contains("private") || line.contains("no-store")) {
        response.insert_header(CACHE_CONTROL, "private, no-cache")?;
    }
    Ok(())
}

/// The upstream's own cookies are authentic, so trouble with them is the configuration's.
fn complain(arrival: &Arrival, login: &Login, asked: Option<StatusCode>) {
    let (site, name) = (&arrival.site, &arrival.site.rules.name);
    let unnamed_token =
        arrival.asked().is_some_and(|asked| asked.unknown_token) && arrival.visit.users.is_empty();
    if let Some(why) = login.unreadable.filter(|_| site.session_errors.allows()) {
        let effect =
            if site.dry_run { "bans by name would not work" } else { "nobody can stay logged in" };
        log::error!(
            "site {name}: the upstream set a session cookie that the gate cannot read, so {effect}: {why}"
        );
    } else if login.unnamed && site.session_errors.allows() {
        log::error!(
            "site {name}: the upstream set a session that is logged in but has nothing under `field`; check `field`"
        );
    } else if asked == Some(StatusCode::NOT_FOUND)
        && arrival.visit.posting
        && site.session_errors.allows()
    {
        log::warn!(
            "site {name}: the upstream set a session, and then answered its who-am-I route with 404; if that was a login, check `path`"
        );
    } else if unnamed_token
        && !login.users.is_empty()
        && !arrival.visit.posting
        && site.session_errors.allows()
    {
        log::warn!(
            "site {name}: a remember-me cookie logged in here but not on `path`; set `path` to a page that loads the user"
        );
    }
}
