//! One visitor's connection, from its first byte to its last request.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pingora::protocols::Stream;
use pingora::protocols::http::ServerSession;
use pingora::server::ShutdownWatch;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::stream::Downstream;
use super::{Server, http2, proxy_protocol};
use crate::config::{Door, Limits};
use crate::gate::request::Peer;

/// After an upgrade, a connection in use is closed by its next answer, which loses no request.
/// One that stays idle this long is closed as any idle one is.
const RETIRING_IDLE: Duration = Duration::from_secs(5);

pub async fn serve(
    server: &Arc<Server>,
    socket: TcpStream,
    mut peer: Peer,
    stopping: ShutdownWatch,
) {
    let head_due = Instant::now() + server.proxy.gate.live.load().config.limits.header_timeout;
    let opening = Box::pin(async {
        tokio::select! {
            biased;
            opened = timeout_at(head_due, server.open(socket, &mut peer)) => opened.ok().flatten(),
            () = server.unwanted() => None,
        }
    });
    let Some(stream) = opening.await else { return };
    match stream.selected_alpn_proto() {
        Some(_) => Box::pin(http2::serve(server.clone(), stream, peer, head_due, stopping)).await,
        None => server.serve_http1(stream, peer, head_due, &stopping).await,
    }
}

impl Server {
    /// Reads what comes before HTTP.
    async fn open(&self, mut socket: TcpStream, peer: &mut Peer) -> Option<Stream> {
        let config = self.proxy.gate.live.config();
        let (client, largest_head) = (&config.client, config.limits.header_size);
        if client.proxy_protocol
            && peer.door != Door::Admin
            && client.trusted_proxies.contains(peer.address)
        {
            peer.address = proxy_protocol::read(&mut socket, peer.address).await?;
        }
        Some(match peer.door {
            Door::Https => {
                Box::new(Downstream::new(self.tls.accept(socket).await.ok()?, largest_head))
            }
            _ => Box::new(Downstream::new(socket, largest_head)),
        })
    }

    /// Returns when a connection that is doing nothing should close.
    async fn unwanted(&self) {
        let _ = self.stopping.subscribe().wait_for(|&stopping| stopping).await;
        if self.retiring.load(Relaxed) {
            sleep(RETIRING_IDLE).await;
        }
    }

    async fn serve_http1(
        &self,
        mut stream: Stream,
        peer: Peer,
        first_head_due: Instant,
        stopping: &ShutdownWatch,
    ) {
        // Both last as long as the connection: moving a timer later costs far less than making one.
        let (mut idle, mut unwanted) = (pin!(sleep_until(first_head_due)), pin!(self.unwanted()));
        let mut first_head_due = Some(first_head_due);
        // Between requests the connection waits here, where it holds none of pingora's buffers.
        loop {
            tokio::select! {
                            biased;
                            arrived = stream.try_peek(&mut []) => if !matches!(arrived, Ok(true)) { break },
                            () = &mut idle => break,
            () = &mut unwanted => break,
                        }
            let Limits { header_timeout, idle_timeout, .. } =
                self.proxy.gate.live.load().config.limits;
            let head_due = first_head_due.take().unwrap_or_else(|| Instant::now() + header_timeout);
            let exchange = {
                let mut session = ServerSession::new_http1(stream);
                // The head's one deadline takes the place of a limit on each read.
                session.set_read_timeout(None);
                self.proxy.serve(session, peer, head_due, stopping)
            };
            match exchange.await {
                Some(reusable) => stream = reusable.consume().0,
                None => return,
            }
            idle.as_mut().reset(Instant::now() + idle_timeout);
        }
    }
}
