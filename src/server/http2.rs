//! An HTTP/2 connection. pingora runs it, and each stream takes the same path as any request.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use pingora::apps::{HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora::protocols::Stream;
use pingora::protocols::http::ServerSession;
use pingora::protocols::http::v2::server::{H2Options, default_h2_options};
use pingora::server::ShutdownWatch;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout_at};

use super::Server;
use crate::gate::request::Peer;

/// The default 64 KiB would hold an upload to a few megabits a second from another continent.
const WINDOW: u32 = 1 << 20;

struct Connection {
    server: Arc<Server>,
    peer: Peer,
    options: HttpServerOptions,
    first_head: Notify,
}

pub async fn serve(
    server: Arc<Server>,
    stream: Stream,
    peer: Peer,
    head_due: Instant,
    mut stopping: ShutdownWatch,
) {
    let mut options = HttpServerOptions::default();
    options.h2_idle_timeout = Some(server.proxy.gate.live.load().config.limits.idle_timeout);
    let connection = Arc::new(Connection { server, peer, options, first_head: Notify::new() });
    if *stopping.borrow() {
        stopping.mark_changed();
    }
    let abandoned = async {
        if timeout_at(head_due, connection.first_head.notified()).await.is_ok() {
            // A client that is told to go away and says nothing must not keep the gate from exiting.
            connection.server.unwanted().await;
            let mut was_idle = false;
            loop {
                sleep(Duration::from_millis(500)).await;
                // Each open stream holds the connection.
                let is_idle = Arc::strong_count(&connection) <= 2;
                if is_idle && std::mem::replace(&mut was_idle, true) {
                    return;
                }
            }
        }
    };
    tokio::select! {
        _ = connection.process_new(stream, &stopping) => {}
        () = abandoned => {}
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
        self.server.proxy.serve(session, self.peer, head_due, stopping).await
    }

    fn h2_options(&self) -> Option<H2Options> {
        let (mut options, limits) =
            (default_h2_options(), self.server.proxy.gate.live.load().config.limits);
        options.max_header_list_size(limits.header_size as u32);
        options.initial_window_size(WINDOW).initial_connection_window_size(2 * WINDOW);
        Some(options)
    }

    fn server_options(&self) -> Option<&HttpServerOptions> {
        Some(&self.options)
    }
}
