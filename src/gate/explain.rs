//! What the gate would do with a request, and why.

use std::net::IpAddr;

use http::header::{COOKIE, HOST};
use http::{HeaderMap, HeaderValue, Method};
use jiff::Timestamp;
use serde::Serialize;

use super::Gate;
use super::ban_details::{BanDetails, Outcome};
use super::client::Client;
use super::context::RequestContext;
use super::identity::Identity;
use super::live::State;
use crate::config::Site;
use crate::core::address;
use crate::core::scope::Scope;
use crate::core::verdict::Verdict;
use crate::core::visitor::User;
use crate::session::Sessions;

/// Used when no address is given. It is reserved for discarding traffic, and its bans are left out
/// of the explanation.
pub const NO_ADDRESS: IpAddr = IpAddr::V6(std::net::Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 1));

pub struct ExplainRequest {
    pub url: String,
    pub method: Method,
    pub ip: Option<IpAddr>,
    /// Taken as logged in, by whatever means the site has.
    pub user: Option<String>,
    pub cookie: Option<HeaderValue>,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Explanation {
    /// In a dry run it is `pass`, with the ban that would block.
    pub verdict: Outcome,
    pub site: Option<String>,
    pub journals: Vec<String>,
    #[schema(value_type = Option<String>)]
    pub address: Option<IpAddr>,
    pub user: Option<String>,
    pub verified: bool,
    #[serde(flatten)]
    pub details: BanDetails,
    pub dry_run: bool,
    /// What else bears on the verdict, such as a session that cannot be read.
    pub notes: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("the URL has no host; write it like https://diary.example/~alice")]
pub struct NoHost;

impl Gate {
    /// On a site with `whoami`, a cookie causes an upstream look-up, as a request would. Only the
    /// bans of the scopes that are `seen` count.
    pub async fn explain(
        &self,
        request: ExplainRequest,
        seen: &(dyn Fn(&Scope) -> bool + Sync),
    ) -> Result<Explanation, NoHost> {
        let ExplainRequest { url, method, ip, user, cookie } = request;
        let (authority, target) = split_url(&url)?;
        let mut explanation = Explanation {
            verdict: Outcome::Block,
            site: None,
            journals: Vec::new(),
            address: ip.map(address::canonical),
            user: user.clone(),
            verified: false,
            details: BanDetails::no_site(),
            dry_run: false,
            notes: Vec::new(),
        };
        let address = explanation.address.unwrap_or(NO_ADDRESS);
        let mut headers: HeaderMap = cookie.iter().map(|cookie| (COOKIE, cookie.clone())).collect();
        headers.insert(HOST, authority.try_into().map_err(|_| NoHost)?);
        let client =
            Client { address, https: url.starts_with("https:"), peer: address, proxied: false };
        let (config, now) = (self.live.config(), Timestamp::now());
        let mut context =
            RequestContext::new(&config, client, &method, target.as_bytes(), &headers);
        let Some(site) = context.site else { return Ok(explanation) };
        context.identity = self.identify(&context, &headers, now).await;
        explanation.notes = notes(&context.identity, site, user.is_some(), cookie.is_some());
        let verified = site.sessions.as_ref().is_some_and(Sessions::verifies);
        context.identity.users.extend(user.map(|name| User { name, verified }));
        let place = site.rules.place(&context.host, &context.target);
        let mut state = State::clone(&self.live.load());
        state.snapshot = state.snapshot.narrowed(&place, seen);
        let verdict = context.judge(&state, site, now);
        if let Verdict::Hide(_) = verdict {
            explanation
                .notes
                .push("the journal's owner is banned, so `hide_banned` answers 404".into());
        }
        let ban_match = verdict
            .ban_match()
            .filter(|ban_match| ip.is_some() || ban_match.ban.subject.name().is_some());
        let details = ban_match.map(BanDetails::from).or(context
            .identity
            .failure()
            .map(|failure| BanDetails::because(&failure.to_string())));
        let user = context.reported_user(details.as_ref());
        explanation.journals =
            place.journals.iter().map(|journal| site.rules.names.journal(&journal.name)).collect();
        explanation.journals.dedup();
        Ok(Explanation {
            verdict: if details.is_some() && !site.dry_run {
                Outcome::Block
            } else {
                Outcome::Pass
            },
            site: Some(site.rules.name.to_string()),
            user: user.map(|user| user.name.clone()),
            verified: user.is_some_and(|user| user.verified),
            details: details.unwrap_or(BanDetails::NONE),
            dry_run: site.dry_run,
            ..explanation
        })
    }
}

fn notes(identity: &Identity, site: &Site, has_user: bool, has_cookie: bool) -> Vec<String> {
    let Some(sessions) = &site.sessions else {
        let note = format!(
            "[sites.{}.session] is not set, so the running gate knows no user here",
            site.rules.name
        );
        return (has_user || has_cookie).then_some(note).into_iter().collect();
    };
    let status = identity.lookup_result().and_then(|result| result.status);
    let note = match (identity.unreadable, status) {
        (Some(why), _) => format!("the session cookie cannot be read and would be removed: {why}"),
        _ if identity.unnamed => {
            "the session is logged in but has nothing under `field`; check `field`".into()
        }
        _ if !has_cookie || !identity.users.is_empty() || identity.failure().is_some() => {
            return Vec::new();
        }
        (_, Some(status)) => format!(
            "{} was answered with {status} and no user; if that is wrong, check `path` and `field`",
            sessions.path
        ),
        _ => "these cookies name no user; if that is wrong, check `cookie` and `field`".into(),
    };
    vec![note]
}

/// The host, and the target as it would be sent: a URL parser would normalize it.
fn split_url(url: &str) -> Result<(String, String), NoHost> {
    let url = url.trim().split('#').next().unwrap_or_default();
    let rest = url
        .split_once("://")
        .filter(|(scheme, _)| !scheme.contains('/'))
        .map_or(url, |(_, rest)| rest);
    let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let authority = match authority.rsplit('@').next() {
        None | Some("") => return Err(NoHost),
        Some(host) if host.is_ascii() => host.to_owned(),
        Some(host) => idna::domain_to_ascii(host).map_err(|_| NoHost)?,
    };
    Ok((authority, if target.starts_with('/') { target.to_owned() } else { format!("/{target}") }))
}
