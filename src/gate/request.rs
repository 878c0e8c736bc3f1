//! What the gate reads from a request: who sent it, and where it is going.

use std::net::IpAddr;

use http::header::UPGRADE;
use http::{HeaderMap, Method};
use jiff::Timestamp;

use super::finding::Grounds;
use super::live::State;
use crate::config::{Config, Door, Site};
use crate::core::place::query_pairs;
use crate::core::verdict::Verdict;
use crate::core::visitor::{User, Visitor};
use crate::core::{address, client};
use crate::session::mark::Mark;

/// The other end of a connection.
#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub address: IpAddr,
    pub door: Door,
}

/// The visitor's end of a request, as far as trusted proxies tell.
#[derive(Clone, Copy, Debug)]
pub struct Client {
    pub address: IpAddr,
    pub https: bool,
    pub peer: IpAddr,
    /// The peer is a trusted proxy.
    pub proxied: bool,
}

impl Client {
    pub fn of(peer: Peer, headers: &HeaderMap, config: &Config) -> Self {
        let (trusted, tls) = (&config.client.trusted_proxies, peer.door == Door::Https);
        if !trusted.contains(peer.address) {
            return Self {
                address: address::canonical(peer.address),
                https: tls,
                peer: peer.address,
                proxied: false,
            };
        }
        let lines = headers.get_all(&config.client.header).into_iter().map(|line| line.as_bytes());
        let found = client::find(peer.address, trusted, config.client.style(), lines);
        let stated = || {
            let line = headers.get_all("x-forwarded-proto").into_iter().next_back()?;
            let nearest = line.as_bytes().rsplit(|&b| b == b',').next()?;
            Some(nearest.trim_ascii().eq_ignore_ascii_case(b"https"))
        };
        Self {
            address: found.address,
            https: found.https.or_else(stated).unwrap_or(tls),
            peer: peer.address,
            proxied: true,
        }
    }
}

/// All that the verdict needs of a request, kept for as long as it is open.
#[derive(Clone, Debug)]
pub struct Visit {
    pub address: IpAddr,
    /// From [`host_name`](crate::core::place::host_name).
    pub host: String,
    pub target: String,
    pub posting: bool,
    pub users: Vec<User>,
    pub mark: Mark,
}

impl Visit {
    pub fn judge<'s>(&self, state: &'s State, site: &Site, now: Timestamp) -> Verdict<'s> {
        let visitor = Visitor {
            address: self.address,
            users: &self.users,
            marks: &self.mark.names,
            posting: self.posting,
        };
        state.snapshot.judge(&visitor, &site.rules.place(&self.host, &self.target), now)
    }

    /// The user whose name is banned, if the ban is on a name that the request carries.
    pub fn banned_user(&self, grounds: &Grounds, site: &Site) -> Option<&User> {
        let banned = grounds.subject.as_ref()?.name().filter(|_| !grounds.marked)?;
        self.users.iter().find(|user| site.rules.names.bans(banned, &user.name))
    }

    /// The user to name in a report: the banned one, or else the first.
    pub fn user_behind(&self, grounds: Option<&Grounds>, site: &Site) -> Option<&User> {
        grounds.and_then(|grounds| self.banned_user(grounds, site)).or(self.users.first())
    }
}

/// Anything but plain reading. Frameworks let a GET ask to be taken for a POST, so that counts.
pub fn is_posting(method: &Method, target: &str, headers: &HeaderMap) -> bool {
    const OVERRIDES: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];
    let reads = |method: &[u8]| {
        [&b"GET"[..], b"HEAD", b"OPTIONS"].iter().any(|m| m.eq_ignore_ascii_case(method))
    };
    let in_query = || {
        let Some((_, query)) = target.split_once('?') else { return false };
        query_pairs(query)
            .any(|(key, value)| matches!(&*key, "_method" | ".method") && !reads(value.as_bytes()))
    };
    let in_header = |(name, value): (&http::HeaderName, &http::HeaderValue)| match name.as_str() {
        name if name.starts_with('x') => {
            OVERRIDES.iter().any(|o| is_header(name, o)) && !reads(value.as_bytes())
        }
        // `h2c` is an offer that the gate never passes on.
        _ => name == UPGRADE && value != "h2c",
    };
    !matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
        || headers.iter().any(in_header)
        || in_query()
}

/// CGI-style servers turn every `-`, `_` and `.` of a header's name into one character.
pub fn is_header(name: &str, known: &str) -> bool {
    let same =
        |(a, b): (u8, u8)| a == b || !(a.is_ascii_alphanumeric() || b.is_ascii_alphanumeric());
    name.len() == known.len() && name.bytes().zip(known.bytes()).all(same)
}
