//! An HTTP/2 connection. pingora runs it, and each stream takes the same path as any request.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use pingora::apps::{HttpServerApp, ReusedHttpStream, ServerApp};
use pingora::protocols::Stream;
use pingora::protocols::http::ServerSession;
use pingora::protocols::http::v2::server::{H2Options, default_h2_options};
use pingora::server::ShutdownWatch;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::Server;
use crate::gate::request::Peer;
use crate::system::locked;

/// The default 64 KiB would hold an upload to a few megabits a second from another continent.
const WINDOW: u32 = 1 << 20;

/// How long a client that has been told to go away has for that, once it has no open stream.
const PARTING: Duration = Duration::from_millis(500);

struct Connection {
    server: Arc<Server>,
    peer: Peer,
    first_head: Notify,
    last_used: Mutex<Instant>,
}

pub async fn serve(
    server: Arc<Server>,
    stream: Stream,
    peer: Peer,
    head_due: Instant,
    mut stopping: ShutdownWatch,
) {
    let connection = Arc::new(Connection {
        server,
        peer,
        first_head: Notify::new(),
        last_used: Instant::now().into(),
    });
    let (go_away, told) = watch::channel(false);
    let overseen = async {
        if timeout_at(head_due, connection.first_head.notified()).await.is_err() {
            return;
        }
        tokio::select! {
            _ = stopping.wait_for(|&stopping| stopping) => {}
            // pingora's own idle limit would start a thread that wakes a hundred times a second.
            () = connection.idle_for(connection.server.proxy.gate.live.config().limits.idle_timeout) => {}
        }
        go_away.send_replace(true);
        // A request that was on its way is still served.
        sleep(PARTING).await;
        connection.idle_for(PARTING).await;
    };
    tokio::select! {
        _ = connection.process_new(stream, &told) => {}
        () = overseen => {}
    }
}

impl Connection {
    async fn idle_for(self: &Arc<Self>, time: Duration) {
        loop {
            // Beside the two that serve the connection, each open stream holds it.
            let since =
                if Arc::strong_count(self) > 2 { Instant::now() } else { *locked(&self.last_used) };
            if since.elapsed() >= time {
                return;
            }
            sleep_until(since + time).await;
        }
    }
}

#[async_trait]
impl HttpServerApp for Connection {
    async fn process_new_http(
        self: &Arc<Self>,
        session: ServerSession,
        stopping: &ShutdownWatch,
    ) -> Option<ReusedHttpStream> {
        self.first_head.notify_one();
        // Its head has been read already.
        let head_due = Instant::now() + Duration::from_secs(60);
        let reusable = self.server.proxy.serve(session, self.peer, head_due, stopping).await;
        *locked(&self.last_used) = Instant::now();
        reusable
    }

    fn h2_options(&self) -> Option<H2Options> {
        let (mut options, limits) =
            (default_h2_options(), self.server.proxy.gate.live.load().config.limits);
        options.max_header_list_size(limits.header_size as u32);
        options.initial_window_size(WINDOW).initial_connection_window_size(2 * WINDOW);
        Some(options)
    }
}
