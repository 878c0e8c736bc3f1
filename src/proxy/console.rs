//! The console's entrance on a site, and what keeps journals off its host.
//!
//! A script on the console's origin could act as whoever is logged in, and journals often carry
//! their authors' HTML.

use http::header::CONTENT_SECURITY_POLICY;
use pingora::Result;
use pingora::http::ResponseHeader;
use pingora::proxy::Session;

use super::answer::Answer;
use crate::admin::Admin;
use crate::config::{Console, Page};
use crate::gate::arrival::Arrival;
use crate::moderation::{Actor, Who};

/// For a request that has passed. Says whether it has been answered.
pub async fn serve(
    admin: &Admin,
    console: &Console,
    session: &mut Session,
    arrival: &Arrival,
) -> Result<bool> {
    let Arrival { site, visit, .. } = arrival;
    if let Some(rest) = console.within(&visit.host, &visit.target)
        && let Some(user) = visit.users.iter().find(|user| user.verified)
    {
        let actor = Actor { who: Who::Member(user.name.clone()), address: Some(visit.address) };
        let renewed = arrival.asked().map(|asked| &asked.set_cookies[..]).unwrap_or_default();
        let entrance = (console.path.as_str(), arrival.forwarding.authority(), rest);
        if admin.serve_console(session, actor, entrance, renewed).await? {
            return Ok(true);
        }
    }
    if is_on_its_host(console, arrival)
        && !site.rules.place(&visit.host, &visit.target).journals.is_empty()
    {
        return Answer::from(Page::not_found()).write(session).await.map(|()| true);
    }
    Ok(false)
}

/// Whether [`serve`] could have anything to do.
pub fn concerns(console: &Console, arrival: &Arrival) -> bool {
    is_on_its_host(console, arrival)
        || console.within(&arrival.visit.host, &arrival.visit.target).is_some()
}

fn is_on_its_host(console: &Console, arrival: &Arrival) -> bool {
    console.host.as_ref() == Some(&arrival.visit.host)
}

/// Where somebody could register the host's label as their name, the upstream's pages run no script.
pub fn disarm(arrival: &Arrival, response: &mut ResponseHeader) -> Result<()> {
    let console = arrival.site.console.as_ref().filter(|console| console.host_may_be_a_journal);
    if console.is_some_and(|console| is_on_its_host(console, arrival)) {
        response.append_header(CONTENT_SECURITY_POLICY, "script-src 'none'; object-src 'none'")?;
    }
    Ok(())
}
