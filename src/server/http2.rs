//! An HTTP/2 connection. pingora runs it, and each stream takes the same path as any request.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use h2::Reason;
use pingora::http::RequestHeader;
use pingora::protocols::http::v2::server::{
    H2Accept, H2Options, HttpSession, default_h2_options, handshake,
};
use pingora::protocols::{Digest, Stream};
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::Server;
use crate::config::Limits;
use crate::downstream::Downstream;
use crate::downstream::http2::Http2;
use crate::downstream::socket::ClientSocket;
use crate::gate::client::Peer;
use crate::proxy::ConnectionState;
use crate::system::locked;

/// Requests served at once. A cancelled one counts until the gate has done with it.
const MOST_STREAMS: usize = 100;
/// Malformed requests, after which the connection is closed.
const MOST_MALFORMED: usize = 32;
/// The default 64 KiB would hold an upload to a few megabits a second from another continent.
const WINDOW: u32 = 1 << 20;
/// What waits for a slow client on each stream, beside one piece of the response.
const SEND_BUFFER: usize = 64 * 1024;
/// How long a client that has been told to go away has for that, once it has no open stream.
const PARTING: Duration = Duration::from_millis(500);

type Protocol = h2::server::Connection<Stream, Bytes>;

/// What a connection shares with its streams, each of which has a task.
struct Shared {
    server: Arc<Server>,
    peer: Peer,
    digest: Arc<Digest>,
    permits: Semaphore,
    last_used: Mutex<Instant>,
}

pub async fn serve(
    server: Arc<Server>,
    socket: ClientSocket,
    peer: Peer,
    header_due: Instant,
    mut stopping: watch::Receiver<bool>,
) {
    let limits = server.limits();
    let opening = handshake(socket.http2_stream(), Some(options(&limits)));
    let opened = tokio::select! {
        biased;
        opened = timeout_at(header_due, opening) => opened,
        () = server.unwanted() => return,
    };
    let Ok(Ok(mut protocol)) = opened else { return };
    let (permits, last_used) = (Semaphore::new(MOST_STREAMS), Instant::now().into());
    let shared = Arc::new(Shared { server, peer, digest: Arc::default(), permits, last_used });
    let mut streams = Streams { protocol: &mut protocol, shared: &shared, malformed: 0 };

    let unwanted = async {
        tokio::select! {
            _ = stopping.wait_for(|&stopping| stopping) => {}
            () = shared.idle_for(limits.idle_timeout) => {}
        }
    };
    tokio::select! {
        biased;
        first = timeout_at(header_due, streams.accept()) => if first != Ok(true) { return },
        () = shared.server.unwanted() => {}
    }
    if streams.accept_until(unwanted).await {
        streams.close(&socket, limits.stall_timeout).await;
    }
    drop(protocol);
    socket.linger(Duration::ZERO, limits.stall_timeout).await;
}

fn options(limits: &Limits) -> H2Options {
    let mut options = default_h2_options();
    options.max_header_list_size(limits.header_size as u32);
    options.initial_window_size(WINDOW).initial_connection_window_size(2 * WINDOW);
    options.max_concurrent_streams(MOST_STREAMS as u32).max_send_buffer_size(SEND_BUFFER);
    // A browser that leaves a page may cancel all that it has just asked for. More is a flood.
    options.max_pending_accept_reset_streams(MOST_STREAMS);
    options
}

struct Streams<'c> {
    protocol: &'c mut Protocol,
    shared: &'c Arc<Shared>,
    malformed: usize,
}

impl Streams<'_> {
    /// Runs the connection until it has started one more stream. Returns false if it ends instead.
    async fn accept(&mut self) -> bool {
        match HttpSession::from_h2_conn(self.protocol, self.shared.digest.clone()).await {
            Ok(Some(H2Accept::Session(session))) => {
                let (downstream, request) = Http2::new(session);
                tokio::spawn(self.shared.clone().serve(downstream, request));
            }
            Ok(Some(H2Accept::Rejected)) => self.malformed += 1,
            Ok(None) | Err(_) => return false,
        }
        self.malformed < MOST_MALFORMED
    }

    /// Returns false if the connection ends first.
    async fn accept_until(&mut self, end: impl Future<Output = ()>) -> bool {
        let mut end = pin!(end);
        tokio::select! {
            biased;
            () = &mut end => true,
            () = async { while self.accept().await {} } => false,
        }
    }

    /// A connection in use is drained first. An idle one gets only the last GOAWAY, since some
    /// clients fail on the PING that follows the first.
    async fn close(&mut self, socket: &ClientSocket, stall_timeout: Duration) {
        let shared = self.shared;
        let is_in_use = !self.is_all_sent(socket)
            || tokio::select! {
                biased;
                is_open = self.accept() => if is_open { true } else { return },
                () = shared.idle_for(PARTING) => false,
            };
        if is_in_use {
            self.drain(socket, stall_timeout).await;
        }
        // This names the last stream that was served, so that the client can repeat later ones.
        self.protocol.abrupt_shutdown(Reason::NO_ERROR);
        let _ = timeout(PARTING, poll_fn(|cx| self.protocol.poll_closed(cx))).await;
    }

    fn is_all_sent(&self, socket: &ClientSocket) -> bool {
        !self.protocol.has_streams() && socket.is_flushed()
    }

    /// Tells the client to go away, and serves it until it has been sent all of every response.
    async fn drain(&mut self, socket: &ClientSocket, stall_timeout: Duration) {
        self.protocol.graceful_shutdown();
        let (shared, mut progress) = (self.shared, (socket.bytes_sent(), Instant::now()));
        loop {
            // A request that was on its way is still served.
            let quiet = async {
                sleep(PARTING).await;
                shared.idle_for(PARTING).await
            };
            if !self.accept_until(quiet).await {
                return;
            }
            if progress.0 != socket.bytes_sent() {
                progress = (socket.bytes_sent(), Instant::now());
            }
            if self.is_all_sent(socket) || progress.1.elapsed() >= stall_timeout {
                return;
            }
        }
    }
}

impl Shared {
    async fn serve(self: Arc<Self>, mut downstream: Http2, request: Box<RequestHeader>) {
        let permit = tokio::select! {
            biased;
            _cancelled = poll_fn(|cx| downstream.poll_closed(cx)) => return,
            permit = self.permits.acquire() => permit,
        };
        let mut connection = ConnectionState::new(self.peer);
        self.server.proxy.serve(&mut downstream, &mut connection, request).await;
        drop(permit);
        downstream.finish().await;
        *locked(&self.last_used) = Instant::now();
    }

    async fn idle_for(self: &Arc<Self>, time: Duration) {
        loop {
            // Beside the connection, each open stream holds it.
            let since =
                if Arc::strong_count(self) > 1 { Instant::now() } else { *locked(&self.last_used) };
            if since.elapsed() >= time {
                return;
            }
            sleep_until(since + time).await;
        }
    }
}
