//! Who sent a request, as far as the connection and trusted proxies tell.

use std::net::IpAddr;

use http::HeaderMap;

use crate::config::{Config, ListenerKind};
use crate::core::{address, client};

/// The other end of a connection.
#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub address: IpAddr,
    pub listener: ListenerKind,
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
        let (trusted, tls) = (&config.client.trusted_proxies, peer.listener == ListenerKind::Https);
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
