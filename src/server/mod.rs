//! The process: its listeners, connections and signals.
//!
//! pingora's own server is not used. It sleeps five minutes on SIGTERM, dies on SIGHUP, lives on
//! without a port that was taken, and holds 64 KiB for each idle connection.

mod connection;
mod listener;
mod stream;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

pub use self::listener::Listener;
use crate::gate::{Gate, mark_key};
use crate::proxy::exchange::Proxy;
use crate::session::mark::MarkKeys;
use crate::sources::Follower;

/// What every connection shares.
struct Server {
    proxy: Proxy,
    /// Each listener and connection holds a receiver, so it closes when the last has finished.
    stopping: watch::Sender<bool>,
}

/// Serves until a signal stops it.
pub fn run(listeners: Vec<Listener>, follower: Follower) -> anyhow::Result<()> {
    let mut builder = match follower.live().config().process.threads {
        1 => runtime::Builder::new_current_thread(),
        threads => {
            let mut builder = runtime::Builder::new_multi_thread();
            builder.worker_threads(threads);
            builder
        }
    };
    let runtime =
        builder.enable_all().thread_name("worker").build().context("cannot start the threads")?;
    let served = runtime.block_on(serve(listeners, follower));
    runtime.shutdown_timeout(Duration::from_millis(100));
    served
}

async fn serve(listeners: Vec<Listener>, follower: Follower) -> anyhow::Result<()> {
    // pingora's own timers need a thread that wakes a hundred times a second, even when idle.
    pingora::time::fast_timeout::set_fast_timeout_to_tokio_threshold(Some(Duration::ZERO));
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut hangup = signal(SignalKind::hangup())?;

    let live = follower.live();
    let key = mark_key::read_or_make(&live.config().process.state_dir)?;
    live.update(|state| state.mark_keys = MarkKeys::new([key]));
    let reloader = follower.start()?;
    live.config().sites.iter().for_each(|site| site.upstream.prepare());
    let server = Arc::new(Server {
        proxy: Proxy::new(Gate::new(live.clone())),
        stopping: watch::Sender::new(false),
    });
    for listener in listeners {
        listener.start(&server)?;
    }

    loop {
        tokio::select! {
            _ = hangup.recv() => reloader.reload(),
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }
    let patience = live.config().limits.drain_timeout;
    log::info!("stopping: open requests have {patience:?} to finish, or signal again to stop now");
    server.stopping.send_replace(true);
    tokio::select! {
        () = server.stopping.closed() => {}
        () = tokio::time::sleep(patience) => log::warn!("closing {} connections", server.stopping.receiver_count()),
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    Ok(())
}
