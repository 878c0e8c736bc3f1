//! What the gate would do with a request, and why.

use std::net::IpAddr;

use http::header::COOKIE;
use http::{HeaderMap, HeaderValue, Method};
use jiff::Timestamp;
use serde::Serialize;

use super::Gate;
use super::arrival::{Arrival, Head};
use super::finding::{Grounds, Outcome};
use super::live::State;
use super::request::Client;
use crate::core::address;
use crate::core::scope::Scope;
use crate::core::verdict::Verdict;
use crate::core::visitor::User;
use crate::session::Sessions;

/// Stands in when no address is given. It is reserved for discarding traffic, and its bans are
/// left out of the answer.
pub const NO_ADDRESS: IpAddr = IpAddr::V6(std::net::Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 1));

pub struct Question {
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
    pub grounds: Grounds,
    pub dry_run: bool,
    /// What else bears on the answer, such as a session that cannot be read.
    pub notes: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("the URL has no host; write it like https://diary.example/~alice")]
pub struct NoHost;

impl Gate {
    /// For a site with `whoami`, a cookie makes it ask the upstream, as a request would.
    /// Only the bans of the scopes that are `seen` count.
    pub async fn explain(
        &self,
        question: Question,
        seen: &(dyn Fn(&Scope) -> bool + Sync),
    ) -> Result<Explanation, NoHost> {
        let Question { url, method, ip, user, cookie } = question;
        let (authority, target) = split_url(&url)?;
        let mut answer = Explanation {
            verdict: Outcome::Block,
            site: None,
            journals: Vec::new(),
            address: ip.map(address::canonical),
            user: user.clone(),
            verified: false,
            grounds: Grounds::no_site(),
            dry_run: false,
            notes: Vec::new(),
        };
        let address = answer.address.unwrap_or(NO_ADDRESS);
        let headers: HeaderMap = cookie.iter().map(|cookie| (COOKIE, cookie.clone())).collect();
        let head = Head {
            client: Client {
                address,
                https: url.starts_with("https:"),
                peer: address,
                proxied: false,
            },
            method: &method,
            authority: authority.try_into().map_err(|_| NoHost)?,
            target,
            headers: &headers,
        };
        let config = self.live.config();
        let Some(reception) = self.receive(&config, head) else { return Ok(answer) };
        let arrival = reception.arrival().await;
        answer.notes = notes(&arrival, user.is_some(), cookie.is_some());
        let verified = arrival.site.sessions.as_ref().is_some_and(Sessions::verifies);
        let (site, mut visit, mut state) =
            (&arrival.site, arrival.visit.clone(), State::clone(&self.live.load()));
        visit.users.extend(user.map(|name| User { name, verified }));
        let place = site.rules.place(&visit.host, &visit.target);
        state.snapshot = state.snapshot.narrowed(&place, seen);
        let verdict = visit.judge(&state, site, Timestamp::now());
        if let Verdict::Hide(_) = verdict {
            answer.notes.push("the journal's owner is banned, so `hide_banned` answers 404".into());
        }
        let cause =
            verdict.cause().filter(|cause| ip.is_some() || cause.ban.subject.name().is_some());
        let grounds = cause
            .map(Grounds::from)
            .or(arrival.failure().map(|failure| Grounds::because(&failure.to_string())));
        let user = visit.user_behind(grounds.as_ref(), site);
        answer.journals =
            place.journals.iter().map(|journal| site.rules.names.journal(&journal.name)).collect();
        answer.journals.dedup();
        Ok(Explanation {
            verdict: if grounds.is_some() && !site.dry_run {
                Outcome::Block
            } else {
                Outcome::Pass
            },
            site: Some(site.rules.name.to_string()),
            user: user.map(|user| user.name.clone()),
            verified: user.is_some_and(|user| user.verified),
            grounds: grounds.unwrap_or(Grounds::NONE),
            dry_run: site.dry_run,
            ..answer
        })
    }
}

fn notes(arrival: &Arrival, has_user: bool, has_cookie: bool) -> Vec<String> {
    let site = &arrival.site.rules.name;
    let Some(sessions) = &arrival.site.sessions else {
        let note =
            format!("[sites.{site}.session] is not set, so the running gate knows no user here");
        return (has_user || has_cookie).then_some(note).into_iter().collect();
    };
    let status = arrival.asked().and_then(|asked| asked.status);
    let note = match (arrival.unreadable, status) {
        (Some(why), _) => format!("the session cookie cannot be read and would be removed: {why}"),
        _ if arrival.unnamed => {
            "the session is logged in but has nothing under `field`; check `field`".into()
        }
        _ if !has_cookie || !arrival.visit.users.is_empty() || arrival.failure().is_some() => {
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

/// The host, and the target as it would be sent: a URL parser would tidy it.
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
