//! The process: its listeners, connections and signals.
//!
//! pingora's own server is not used. It sleeps five minutes on SIGTERM, dies on SIGHUP, lives on
//! without a port that was taken, and holds 64 KiB for each idle connection.

mod connection;
mod handover;
mod http2;
mod listener;
mod proxy_protocol;
mod stream;
mod tls;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::Context;
use tokio::runtime::{self, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use self::handover::{Post, Predecessors, Successor};
use self::listener::Listener;
use crate::admin::Admin;
use crate::config::{Config, Door};
use crate::formats::problem::Failed;
use crate::gate::health::Health;
use crate::gate::live::{Live, State};
use crate::gate::{Gate, mark_key};
use crate::moderation::Moderation;
use crate::proxy::exchange::Proxy;
use crate::replica::Replica;
use crate::sources::{Follower, Reloader};
use crate::store::Store;
use crate::system::process;
use crate::system::supervisor::Supervisor;

/// What every connection shares.
struct Server {
    proxy: Proxy,
    tls: TlsAcceptor,
    /// Each listener and connection holds a receiver, so it closes when the last has finished.
    stopping: watch::Sender<bool>,
    /// It stops because another process has taken over, and so is in no hurry.
    retiring: AtomicBool,
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
    upgrade: Signal,
}

impl Signals {
    fn new() -> std::io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
            upgrade: signal(SignalKind::user_defined2())?,
        })
    }

    async fn stop(terminate: &mut Signal, interrupt: &mut Signal) {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

/// Serves until a signal stops it. With `upgrade`, it takes over from the gate that is running.
pub fn run(config: Arc<Config>, upgrade: bool, supervisor: &Supervisor) -> anyhow::Result<()> {
    process::allow_many_files();
    // pingora's own timers need a thread that wakes a hundred times a second, even when idle.
    pingora::time::fast_timeout::set_fast_timeout_to_tokio_threshold(Some(Duration::ZERO));
    let (workers, control) = (threads("worker", config.process.threads)?, threads("control", 2)?);
    let served = workers.block_on(serve(config, upgrade, &control, supervisor));
    supervisor.dismiss();
    workers.shutdown_timeout(Duration::from_millis(100));
    control.shutdown_timeout(Duration::from_millis(100));
    served
}

fn threads(name: &str, count: usize) -> anyhow::Result<Runtime> {
    let mut builder = match count {
        1 => runtime::Builder::new_current_thread(),
        _ => runtime::Builder::new_multi_thread(),
    };
    builder
        .worker_threads(count)
        .enable_all()
        .thread_name(name)
        .build()
        .context("cannot start the threads")
}

async fn serve(
    config: Arc<Config>,
    upgrade: bool,
    control: &Runtime,
    supervisor: &Supervisor,
) -> anyhow::Result<()> {
    let (signals, successor) = (Signals::new()?, Successor::new());
    let mut predecessors =
        if upgrade { Predecessors::ask(&config)? } else { Predecessors::default() };
    // Connections wait in the backlog while the bans load, so none is refused and none unjudged.
    let listeners = Listener::open_all(&config.process, upgrade, |door, address| {
        predecessors.take(door, address)
    })?;
    let live = Live::new(State::new(config.clone()), Health::of(supervisor.clone()));
    let store = {
        let _on = control.enter();
        Arc::new(Store::new(&config.process.database)?)
    };
    let replica = Replica::new(
        store.clone(),
        live.clone(),
        mark_key::read_or_make(&config.process.state_dir)?,
    );
    let post = Post::open(&config, &listeners, replica.clone(), control.handle(), supervisor)?;
    let stored = control.spawn(replica.clone().start());
    let reloader = Follower::start(live.clone()).map_err(Failed)?;
    stored.await?;
    control.spawn(replica.clone().record_edits());

    live.config().sites.iter().for_each(|site| site.upstream.prepare());
    let gate = Gate::new(live.clone());
    let moderation = Moderation { gate: gate.clone(), store, replica: Some(replica) };
    let https = listeners.iter().find(|listener| listener.door == Door::Https).map(Listener::port);
    let server = Arc::new(Server {
        proxy: Proxy::new(gate, Admin::new(moderation, control.handle().clone()), https),
        tls: tls::acceptor(live)?,
        stopping: watch::Sender::new(false),
        retiring: false.into(),
    });
    for listener in listeners {
        listener.start(&server)?;
    }
    process::tell_systemd(&format!("MAINPID={}\nREADY=1", std::process::id()));
    predecessors.retire();
    process::release_memory();
    server.until_stopped(signals, &reloader, &successor, &post).await;
    Ok(())
}

impl Server {
    async fn until_stopped(
        &self,
        signals: Signals,
        reloader: &Reloader,
        successor: &Successor,
        post: &Post,
    ) {
        let Signals { mut terminate, mut interrupt, mut hangup, mut upgrade } = signals;
        let retiring = loop {
            tokio::select! {
                _ = hangup.recv() => reloader.reload(),
                _ = upgrade.recv() => successor.start(),
                () = post.relieved() => break true,
                () = Signals::stop(&mut terminate, &mut interrupt) => break false,
            }
        };
        post.leave();
        let limits = self.proxy.gate.live.config().limits;
        let (why, patience) = match retiring {
            true => ("a new process has taken over", limits.upgrade_timeout),
            false => ("stopping", limits.drain_timeout),
        };
        log::info!("{why}: open requests have {patience:?} to finish, or signal to stop now");
        self.retiring.store(retiring, Relaxed);
        self.stopping.send_replace(true);
        tokio::select! {
            () = self.stopping.closed() => {}
            () = tokio::time::sleep(patience) => log::warn!("closing the connections that are still open"),
            () = Signals::stop(&mut terminate, &mut interrupt) => {}
        }
    }
}
