//! From a request's head to all that is known of it.

use std::pin::Pin;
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
use crate::core::visitor::User;
use crate::session::Login;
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
    pub fn receive<'a>(&'a self, config: &'a Config, head: Head<'a>) -> Option<Reception<'a>> {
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
        let Some(sessions) = &site.sessions else { return Some(Reception::Ready(arrival.into())) };

        let (mut jar, now) = (Jar::of(headers), Timestamp::now());
        if sessions.mark {
            arrival.visit.mark = self.live.load().mark_keys.take(&mut jar, client.https, now);
        }
        let login = sessions.read(jar, headers, client.peer, now);
        let is_banned = |user: &User| {
            self.live.load().snapshot.site_ban(&user.name, &site.rules, now).is_some()
        };
        if !sessions.needs_lookup(&login) || login.users.iter().any(is_banned) {
            return Some(Reception::Ready(arrival.with(login)));
        }
        Some(Reception::Asking(Box::pin(async move {
            let mut login = login;
            if let Some(asking) = arrival.asking(config, headers) {
                arrival.asked = Some(Box::new(self.lookups.complete(&asking, &mut login).await));
            }
            arrival.with(login)
        })))
    }
}

/// Few requests need a look-up, and the rest should not carry its state.
pub enum Reception<'a> {
    Ready(Arc<Arrival>),
    Asking(Pin<Box<dyn Future<Output = Arc<Arrival>> + Send + 'a>>),
}

impl Reception<'_> {
    pub async fn arrival(self) -> Arc<Arrival> {
        match self {
            Self::Ready(arrival) => arrival,
            Self::Asking(asking) => asking.await,
        }
    }
}

impl Arrival {
    fn with(mut self, login: Login) -> Arc<Self> {
        if !self.site.dry_run {
            self.forwarding.leave_only(&login);
        }
        (self.unreadable, self.unnamed, self.visit.users) =
            (login.unreadable, login.unnamed, login.users);
        self.into()
    }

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
