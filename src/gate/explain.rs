//! What the gate would do with a request, and why.

use std::net::IpAddr;

use http::header::COOKIE;
use http::{HeaderMap, HeaderValue, Method};
use jiff::Timestamp;
use serde::Serialize;

use super::finding::{Grounds, Outcome};
use super::live::State;
use super::request::{Visit, is_posting};
use crate::core::name;
use crate::core::place::host_name;
use crate::core::visitor::User;

/// Stands in when no address is given. It is reserved for discarding traffic, and its bans are
/// left out of the answer.
const NO_ADDRESS: IpAddr = IpAddr::V6(std::net::Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 1));

pub struct Question {
    pub url: String,
    pub method: Method,
    pub ip: Option<IpAddr>,
    /// Taken as logged in, by whatever means the site has.
    pub user: Option<String>,
    pub cookie: Option<HeaderValue>,
}

#[derive(Debug, Serialize)]
pub struct Explanation {
    /// In a dry run it is `pass`, with the ban that would block.
    pub verdict: Outcome,
    pub site: Option<String>,
    pub journals: Vec<String>,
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

impl Question {
    pub fn answer(&self, state: &State) -> Result<Explanation, NoHost> {
        let (authority, target) = split_url(&self.url)?;
        let mut answer = Explanation {
            verdict: Outcome::Block,
            site: None,
            journals: Vec::new(),
            address: self.ip.map(|ip| ip.to_canonical()),
            user: self.user.clone(),
            verified: false,
            grounds: Grounds::no_site(),
            dry_run: false,
            notes: Vec::new(),
        };
        let Some((site, host)) =
            host_name(&authority).and_then(|host| Some((state.config.site_for(&host)?, host)))
        else {
            return Ok(answer);
        };
        let now = Timestamp::now();
        let headers: HeaderMap =
            self.cookie.iter().map(|cookie| (COOKIE, cookie.clone())).collect();
        let mut visit = Visit {
            address: answer.address.unwrap_or(NO_ADDRESS),
            host: host.into_owned(),
            posting: is_posting(&self.method, &target, &headers),
            target,
            users: Vec::new(),
            marks: Vec::new(),
        };
        match &site.sessions {
            Some(sessions) => {
                let login = sessions.read(&headers, now);
                if let Some(why) = login.unreadable {
                    answer.notes.push(format!(
                        "the session cookie cannot be read and would be removed: {why}"
                    ));
                }
                visit.users = login.users;
            }
            None if self.user.is_some() || self.cookie.is_some() => {
                let name = &site.rules.name;
                answer.notes.push(format!(
                    "[sites.{name}.session] is not set, so the running gate knows no user here"
                ));
            }
            None => {}
        }
        let verified = site.sessions.as_ref().is_some_and(|sessions| sessions.kind.verifies());
        visit.users.extend(self.user.clone().map(|name| User { name, verified }));

        let verdict = visit.judge(state, site, now);
        let cause =
            verdict.cause().filter(|cause| self.ip.is_some() || cause.ban.subject.name().is_some());
        let grounds = cause.map(Grounds::from);
        let user = visit.user_behind(grounds.as_ref());
        let journals = site.rules.place(&visit.host, &visit.target).journals;
        answer.journals =
            journals.iter().map(|journal| name::fold(&journal.name).into_owned()).collect();
        answer.journals.dedup();
        Ok(Explanation {
            verdict: if cause.is_some() && !site.dry_run { Outcome::Block } else { Outcome::Pass },
            site: Some(site.rules.name.clone()),
            user: user.map(|user| user.name.clone()),
            verified: user.is_some_and(|user| user.verified),
            grounds: grounds.unwrap_or(Grounds::NONE),
            dry_run: site.dry_run,
            ..answer
        })
    }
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
