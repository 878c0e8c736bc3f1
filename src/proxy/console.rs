//! The console's entrance on a site, and what keeps journals off its host.
//!
//! A script on the console's origin could act as whoever is logged in, and journals often carry
//! their authors' HTML.

use http::header::{CONTENT_SECURITY_POLICY, SET_COOKIE};
use pingora::http::{RequestHeader, ResponseHeader};

use super::{admin, error_page};
use crate::admin::Admin;
use crate::config::{HtmlPage, Site};
use crate::downstream::{ClientError, Downstream};
use crate::gate::context::RequestContext;
use crate::moderation::{Actor, Who};

/// Whether [`serve`] could have anything to do.
pub fn concerns(context: &RequestContext, site: &Site) -> bool {
    site.console.as_ref().is_some_and(|console| {
        is_on_its_host(context, site) || console.within(&context.host, &context.target).is_some()
    })
}

/// For a request that has passed. Returns whether it has responded.
pub async fn serve(
    admin: &Admin,
    downstream: &mut dyn Downstream,
    header: &RequestHeader,
    context: &RequestContext<'_>,
    site: &Site,
) -> Result<bool, ClientError> {
    let RequestContext { host, target, identity, client, .. } = context;
    let Some(console) = &site.console else { return Ok(false) };
    if let Some(rest) = console.within(host, target)
        && let Some(user) = identity.users.iter().find(|user| user.verified)
        && let actor =
            (Actor { who: Who::Member(user.name.clone()), address: Some(client.address) })
        && let Some(routes) = admin.console_for(actor, &console.path).await
    {
        let mut request = admin::read(downstream, header).await?;
        *request.uri_mut() =
            format!("/{}", rest.trim_start_matches('/')).parse().unwrap_or_default();
        let mut response = admin.respond(routes, request).await;
        for cookie in identity.lookup_result().iter().flat_map(|result| result.take_cookies()) {
            response.headers_mut().append(SET_COOKIE, cookie);
        }
        return admin::write(downstream, response).map(|()| true);
    }
    let is_journal =
        is_on_its_host(context, site) && !site.rules.place(host, target).journals.is_empty();
    if is_journal {
        error_page::write(downstream, HtmlPage::not_found(), Vec::new());
    }
    Ok(is_journal)
}

pub fn is_on_its_host(context: &RequestContext, site: &Site) -> bool {
    site.console.as_ref().is_some_and(|console| console.host.as_ref() == Some(&context.host))
}

/// Where somebody could register the host's label as their name, the upstream's pages run no script.
pub fn disarm(
    context: &RequestContext,
    site: &Site,
    response: &mut ResponseHeader,
) -> pingora::Result<()> {
    let may_be_a_journal =
        site.console.as_ref().is_some_and(|console| console.host_may_be_a_journal);
    if may_be_a_journal && is_on_its_host(context, site) {
        response.append_header(CONTENT_SECURITY_POLICY, "script-src 'none'; object-src 'none'")?;
    }
    Ok(())
}
