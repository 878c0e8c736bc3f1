//! From a request's head to all that is known of it.

use std::sync::Arc;

use http::{HeaderMap, HeaderValue, Method};
use jiff::Timestamp;

use super::Gate;
use super::forwarding::Forwarding;
use super::identity::Asked;
use super::lookup::{Asking, LookupFailed};
use super::request::{Client, Visit, is_posting};
use crate::config::{Config, Site};
use crate::core::place::host_name;
use crate::session::jar::Jar;
use crate::session::kinds::Unreadable;
use crate::session::mark::Mark;

pub struct Head<'a> {
    pub client: Client,
    pub method: &'a Method,
    /// The host as the client wrote it.
    pub authority: HeaderValue,
    pub target: String,
    pub headers: &'a HeaderMap,
}

/// A request for one of the sites.
pub struct Arrival {
    pub site: Arc<Site>,
    pub visit: Visit,
    pub forwarding: Forwarding,
    /// Why a session was removed.
    pub unreadable: Option<Unreadable>,
    /// A session is logged in, and `field` does not say as whom.
    pub unnamed: bool,
    pub asked: Option<Box<Result<Asked, LookupFailed>>>,
}

impl Gate {
    /// `None` if no site has the host.
    pub async fn receive(&self, config: &Config, head: Head<'_>) -> Option<Arrival> {
        let Head { client, method, authority, target, headers } = head;
        let host = host_name(authority.to_str().ok()?)?.into_owned();
        let site = config.site_for(&host)?;
        let posting = is_posting(method, &target, headers);
        let mut arrival = Arrival {
            site: site.clone(),
            visit: Visit {
                address: client.address,
                host,
                target,
                posting,
                users: Vec::new(),
                mark: Mark::default(),
            },
            forwarding: Forwarding::new(client, authority, headers),
            unreadable: None,
            unnamed: false,
            asked: None,
        };
        let Some(sessions) = &site.sessions else { return Some(arrival) };

        let (mut jar, now) = (Jar::of(headers), Timestamp::now());
        if sessions.mark {
            arrival.visit.mark = self.live.load().mark_keys.take(&mut jar, client.https, now);
        }
        let mut login = sessions.read(jar, headers, client.peer, now);
        if sessions.needs_lookup(&login) {
            let is_banned =
                |name| self.live.load().snapshot.site_ban(name, &site.rules, now).is_some();
            if let Some(asking) = arrival.asking(config, headers)
                && !login.users.iter().any(|user| is_banned(&user.name))
            {
                let asked = Box::pin(self.lookups.complete(&asking, &mut login)).await;
                arrival.asked = Some(Box::new(asked));
            }
        }
        if !site.dry_run {
            arrival.forwarding.leave_only(&login);
        }
        (arrival.unreadable, arrival.unnamed, arrival.visit.users) =
            (login.unreadable, login.unnamed, login.users);
        Some(arrival)
    }
}

impl Arrival {
    /// `None` on a site without sessions.
    pub fn asking<'a>(&'a self, config: &'a Config, headers: &'a HeaderMap) -> Option<Asking<'a>> {
        let Self { site, visit, forwarding, .. } = self;
        let sessions = site.sessions.as_ref()?;
        Some(Asking {
            config,
            site,
            sessions,
            forwarding,
            headers,
            target: &visit.target,
            posting: visit.posting,
        })
    }

    pub fn asked(&self) -> Option<&Asked> {
        self.asked.as_deref()?.as_ref().ok()
    }

    /// The gate could not learn who this is.
    pub fn failure(&self) -> Option<&LookupFailed> {
        self.asked.as_deref()?.as_ref().err()
    }
}
