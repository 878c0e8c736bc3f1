//! Listening sockets, and accepting from them.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use socket2::{Domain, Socket, TcpKeepalive, Type};

use super::{Server, connection};
use crate::config::{ListenerKind, Process};
use crate::gate::client::Peer;
use crate::system::counters::Count;
use crate::system::log::Throttle;

const BACKLOG: i32 = 4096;

/// The admin listener has a limit of its own, so that a full gate still responds to health checks.
const MOST_ADMIN_CONNECTIONS: u64 = 256;
const FULL: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nCache-Control: no-store\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";

pub struct Listener {
    pub kind: ListenerKind,
    pub configured: SocketAddr,
    pub socket: TcpListener,
}

impl Listener {
    /// `inherited` returns the socket for an address, if the process before this one had it.
    pub fn open_all(
        process: &Process,
        is_upgrade: bool,
        mut inherited: impl FnMut(ListenerKind, SocketAddr) -> Option<TcpListener>,
    ) -> anyhow::Result<Vec<Self>> {
        let open = |(kind, address): (ListenerKind, SocketAddr)| {
            // `[::]` takes IPv4 too, unless the configuration gives that its own listener.
            let only_v6 = process
                .listeners()
                .any(|(_, other)| other.is_ipv4() && other.port() == address.port());
            let socket = inherited(kind, address)
                .map_or_else(|| bind(address, only_v6), Ok)
                .map_err(|error| {
                    let hint = match error.kind() {
                        ErrorKind::AddrInUse if is_upgrade => "if the running gate has this port on another address, restart it instead",
ErrorKind::AddrInUse => "stop the program that has this port, or choose another",
                        ErrorKind::PermissionDenied => {
                            "ports below 1024 need root or CAP_NET_BIND_SERVICE"
                        }
                        _ => "choose an address that this machine has",
                    };
                    anyhow!("cannot listen on {address}: {error}; {hint}")
                })?;
            Ok(Self { kind, configured: address, socket })
        };
        process.listeners().map(open).collect()
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.local_addr().unwrap_or(self.configured)
    }

    /// Returns a way to open the same address again, once this socket and its copies have closed.
    pub fn reopener(&self) -> impl Fn() -> io::Result<Self> + use<> {
        let (kind, configured, address) = (self.kind, self.configured, self.address());
        let only_v6 = socket2::SockRef::from(&self.socket).only_v6().unwrap_or(false);
        move || Ok(Self { kind, configured, socket: bind(address, only_v6)? })
    }

    pub(super) fn start(self, server: &Arc<Server>) -> io::Result<()> {
        let (kind, socket) = (self.kind, tokio::net::TcpListener::from_std(self.socket)?);
        let what = match kind {
            ListenerKind::Http => "listening on http",
            ListenerKind::Https => "listening on https",
            ListenerKind::Admin => "the admin listener is on http",
        };
        log::info!("{what}://{}", socket.local_addr()?);
        let (server, mut stopping) = (server.clone(), server.stopping.subscribe());
        tokio::spawn(async move {
            tokio::select! {
                () = accept(&socket, kind, &server) => {}
                _ = stopping.wait_for(|&stopping| stopping) => {}
            }
        });
        Ok(())
    }
}

/// Accepted sockets inherit the options set here.
fn bind(address: SocketAddr, only_v6: bool) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(only_v6 && address.ip().is_unspecified())?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.set_tcp_nodelay(true)?;
    // Streams have no time limit, so TCP keepalive is what detects a visitor who has vanished.
    let probes = TcpKeepalive::new()
        .with_time(Duration::from_secs(120))
        .with_interval(Duration::from_secs(30));
    socket.set_tcp_keepalive(&probes.with_retries(4))?;
    // A new ban cannot stop bytes that are already queued in the kernel, so keep that queue small.
    #[cfg(target_os = "linux")]
    socket.set_tcp_notsent_lowat(128 * 1024)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

async fn accept(listener: &tokio::net::TcpListener, kind: ListenerKind, server: &Arc<Server>) {
    static FAILURES: Throttle = Throttle::new();
    loop {
        match listener.accept().await {
            Ok((socket, peer)) => match Permit::take(server, kind) {
                Some(permit) => {
                    let (peer, stopping) =
                        (Peer { address: peer.ip(), listener: kind }, server.stopping.subscribe());
                    tokio::spawn(async move {
                        connection::serve(&permit.0, socket, peer, stopping).await;
                        drop(permit)
                    });
                }
                None => reject_over_limit(&socket, kind, server),
            },
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            Err(error) => {
                if FAILURES.allows() {
                    log::warn!("cannot accept connections for now: {error}");
                }
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        }
    }
}

fn reject_over_limit(socket: &tokio::net::TcpStream, kind: ListenerKind, server: &Server) {
    static WARNINGS: Throttle = Throttle::new();
    server.proxy.gate.traffic.refused_connections.add(1);
    if WARNINGS.allows() {
        log::warn!(
            "connections are being refused because too many are open; see `max_connections`"
        );
    }
    if kind != ListenerKind::Https {
        // Closing with unread bytes would reset the connection, and lose the response.
        let _ = rustix::net::recv(socket, &mut [0; 4096], rustix::net::RecvFlags::empty());
        let _ = socket2::SockRef::from(socket).send(FULL);
    }
}

/// One connection's slot under the connection limit.
struct Permit(Arc<Server>, ListenerKind);

impl Permit {
    fn take(server: &Arc<Server>, kind: ListenerKind) -> Option<Self> {
        let most = match kind {
            ListenerKind::Admin => MOST_ADMIN_CONNECTIONS,
            _ => server.proxy.gate.live.load().config.limits.max_connections,
        };
        let permit = Self(server.clone(), kind);
        (permit.taken().add(1) < most).then_some(permit)
    }

    fn taken(&self) -> &Count {
        let traffic = &self.0.proxy.gate.traffic;
        if self.1 == ListenerKind::Admin {
            &traffic.admin_connections
        } else {
            &traffic.connections
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.taken().subtract(1);
    }
}
