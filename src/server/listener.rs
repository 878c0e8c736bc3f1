//! Listening sockets, and accepting from them.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use socket2::{Domain, Socket, TcpKeepalive, Type};

use super::{Server, connection};
use crate::config::Process;
use crate::system::log::Throttle;

const BACKLOG: i32 = 4096;

pub struct Listener {
    socket: TcpListener,
}

impl Listener {
    pub fn bind_all(process: &Process) -> anyhow::Result<Vec<Self>> {
        let bind_one = |&address: &SocketAddr| {
            // `[::]` takes IPv4 too, unless the configuration gives that its own listener.
            let only_v6 = process
                .listen
                .iter()
                .any(|other| other.is_ipv4() && other.port() == address.port());
            let socket = bind(address, only_v6).map_err(|error| {
                let mend = match error.kind() {
                    ErrorKind::AddrInUse => {
                        "stop the program that has this port, or choose another"
                    }
                    ErrorKind::PermissionDenied => {
                        "ports below 1024 need root or CAP_NET_BIND_SERVICE"
                    }
                    _ => "choose an address that this machine has",
                };
                anyhow!("cannot listen on {address}: {error}; {mend}")
            })?;
            Ok(Self { socket })
        };
        process.listen.iter().map(bind_one).collect()
    }

    pub(super) fn start(self, server: &Arc<Server>) -> io::Result<()> {
        let socket = tokio::net::TcpListener::from_std(self.socket)?;
        log::info!("listening on http://{}", socket.local_addr()?);
        let (server, mut stopping) = (server.clone(), server.stopping.subscribe());
        tokio::spawn(async move {
            tokio::select! {
                () = accept(&socket, &server) => {}
                _ = stopping.changed() => {}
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
    // Streams have no time limit, so this is what finds a visitor who has vanished.
    let probes = TcpKeepalive::new()
        .with_time(Duration::from_secs(120))
        .with_interval(Duration::from_secs(30));
    socket.set_tcp_keepalive(&probes.with_retries(4))?;
    // What waits in the kernel is out of a ban's reach, so little may.
    #[cfg(target_os = "linux")]
    socket.set_tcp_notsent_lowat(128 * 1024)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

async fn accept(listener: &tokio::net::TcpListener, server: &Arc<Server>) {
    static FAILURES: Throttle = Throttle::new();
    loop {
        match listener.accept().await {
            Ok((socket, peer)) => {
                tokio::spawn(connection::serve(
                    server.clone(),
                    socket,
                    peer.ip(),
                    server.stopping.subscribe(),
                ));
            }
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
