//! A site's upstream: where it is, and how to reach it.

mod connection;
pub mod fetch;
mod pool;
mod resolver;
pub mod tunnel;

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use http::Uri;
use pingora::protocols::TcpKeepalive;
use pingora::upstreams::peer::HttpPeer;
use pingora::{Error, ErrorType};

use self::connection::Connection;
use self::resolver::Resolver;
use crate::system::log::Throttle;

/// A pooled connection is dropped before the upstream would drop it (gunicorn waits 2 s), since
/// a POST that loses that race cannot be sent again.
const POOL_IDLE: Duration = Duration::from_millis(1500);

pub struct Upstream {
    place: Place,
    /// The name that its certificate must have, for `https`.
    tls_name: Option<String>,
    text: String,
    failures: Throttle,
}

enum Place {
    Address(SocketAddr),
    Name(Resolver),
    Socket(String),
}

#[derive(Debug, thiserror::Error)]
pub enum UpstreamError {
    #[error(
        "write it like \"http://127.0.0.1:3000\", \"https://app.example\" or \"unix:/run/app.sock\""
    )]
    Form,
    #[error("leave out the path and any password: requests are forwarded as they come")]
    Extra,
    #[error("a socket's path may have 107 bytes at most")]
    LongPath,
}

impl Upstream {
    /// A relative socket path starts at `base`.
    pub fn parse(text: &str, base: &Path) -> Result<Self, UpstreamError> {
        let new =
            |place, tls_name, text| Ok(Self { place, tls_name, text, failures: Throttle::new() });
        if let Some(path) =
            text.strip_prefix("unix:").or(text.starts_with(['/', '.']).then_some(text))
        {
            let path =
                base.join(path.strip_prefix("//").unwrap_or(path)).to_string_lossy().into_owned();
            HttpPeer::new_uds(&path, false, String::new()).map_err(|_| UpstreamError::LongPath)?;
            return new(Place::Socket(path.clone()), None, format!("unix:{path}"));
        }
        let uri: Uri = text.parse().map_err(|_| UpstreamError::Form)?;
        let authority = uri.authority().ok_or(UpstreamError::Form)?;
        let (tls, usual_port) = match uri.scheme_str() {
            Some("http") => (false, 80),
            Some("https") => (true, 443),
            None if authority.port().is_some() => (false, 80),
            _ => return Err(UpstreamError::Form),
        };
        if !matches!(uri.path(), "" | "/")
            || uri.query().is_some()
            || authority.as_str().contains('@')
        {
            return Err(UpstreamError::Extra);
        }
        let port = if authority.host() == authority.as_str() {
            Some(usual_port)
        } else {
            authority.port_u16()
        };
        let port = port.filter(|_| !authority.host().is_empty()).ok_or(UpstreamError::Form)?;
        let host = authority.host().trim_matches(['[', ']']);
        let place = match host.parse::<IpAddr>() {
            Ok(address) => Place::Address((address, port).into()),
            Err(_) => Place::Name(Resolver::new(host, port)),
        };
        new(place, tls.then(|| host.to_owned()), text.to_owned())
    }

    /// Starts resolving its name, if it has one, so that no request has to wait for that.
    pub fn prepare(&self) {
        if let Place::Name(resolver) = &self.place {
            resolver.start();
        }
    }

    /// Where to connect. Reads have no time limit, since a stream may be silent for hours;
    /// TCP keep-alive finds an upstream that has gone.
    pub async fn peer(&self, connect_timeout: Duration) -> pingora::Result<HttpPeer> {
        let at = |address| {
            HttpPeer::new(
                address,
                self.tls_name.is_some(),
                self.tls_name.clone().unwrap_or_default(),
            )
        };
        let mut peer = match &self.place {
            Place::Socket(path) => HttpPeer::new_uds(path, false, String::new())?,
            Place::Address(address) => at(*address),
            Place::Name(resolver) => {
                let unresolved = || {
                    Error::explain(ErrorType::ConnectNoRoute, "its name does not resolve").into_up()
                };
                at(resolver.address(connect_timeout).await.ok_or_else(unresolved)?)
            }
        };
        peer.options.total_connection_timeout = Some(connect_timeout);
        peer.options.idle_timeout = Some(POOL_IDLE);
        peer.options.tcp_keepalive = Some(TcpKeepalive {
            idle: Duration::from_secs(60),
            interval: Duration::from_secs(15),
            count: 4,
            #[cfg(target_os = "linux")]
            user_timeout: Duration::ZERO,
        });
        Ok(peer)
    }

    /// Notes that `peer` could not be reached, and says whether another address is left to try
    /// after this many attempts.
    pub fn has_another(&self, peer: &HttpPeer, attempts: usize) -> bool {
        match (&self.place, peer._address.as_inet()) {
            (Place::Name(resolver), Some(address)) => attempts < resolver.pass_over(*address),
            _ => false,
        }
    }

    pub fn report(&self, site: &str, failure: impl fmt::Display) {
        if self.failures.allows() {
            log::warn!(
                "site {site}: the upstream {self} failed, so visitors get the error page: {failure}"
            );
        }
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
