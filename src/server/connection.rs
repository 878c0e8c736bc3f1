//! One visitor's connection, from its first byte to its last request.

use std::net::IpAddr;
use std::sync::Arc;

use pingora::protocols::Stream;
use pingora::protocols::http::ServerSession;
use pingora::server::ShutdownWatch;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until};

use super::Server;
use super::stream::Downstream;
use crate::gate::request::Peer;

pub async fn serve(
    server: Arc<Server>,
    socket: TcpStream,
    address: IpAddr,
    mut stopping: ShutdownWatch,
) {
    let limits = || server.proxy.live.load().config.limits;
    let peer = Peer { address, tls: false };
    let mut stream: Stream = Box::new(Downstream::new(socket));
    let mut first_head_due = Some(Instant::now() + limits().header_timeout);
    // Between requests the connection waits here, where it holds none of pingora's buffers.
    loop {
        let idle_until = first_head_due.unwrap_or_else(|| Instant::now() + limits().idle_timeout);
        tokio::select! {
            biased;
            arrived = stream.try_peek(&mut []) => if !matches!(arrived, Ok(true)) { break },
            () = sleep_until(idle_until) => break,
            _ = stopping.wait_for(|&stopping| stopping) => break,
        }
        let head_due =
            first_head_due.take().unwrap_or_else(|| Instant::now() + limits().header_timeout);
        let exchange = Box::pin(async {
            let mut session = ServerSession::new_http1(stream);
            // The head's one deadline takes the place of a limit on each read.
            session.set_read_timeout(None);
            server.proxy.serve(session, peer, head_due, &stopping).await
        });
        match exchange.await {
            Some(reusable) => stream = reusable.consume().0,
            None => return,
        }
    }
}
