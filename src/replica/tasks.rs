//! The replica's background tasks. Reading is separate from writing and from LISTEN, and needs neither.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use jiff::Timestamp;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep, timeout};

use super::{Replica, recorder};
use crate::core::ban_list::Source;
use crate::core::scope::Scope;
use crate::store::{Result, StoreError};
use crate::system::log::Throttle;
use crate::system::supervisor::{Heartbeat, Replaced};

/// Changes are announced, but polling catches a connection that has gone silent, or a command that
/// was killed between its commit and its announcement.
const POLL: Duration = Duration::from_secs(4);
/// The poll interval after a failure, and when nothing is announced.
const RETRY: Duration = Duration::from_millis(500);
/// Between attempts at LISTEN, and between checks of its connection.
const LISTEN_AGAIN: Duration = Duration::from_secs(30);
/// Stall timeout for one iteration of a task. Every statement has a shorter limit, but an iteration
/// may load millions of bans.
pub const STALL_TIMEOUT: Duration = Duration::from_secs(300);

pub(super) type Stopped = std::result::Result<(), Replaced>;

impl Replica {
    /// Follows the store, and writes notes and the edits of files to it, from now on.
    /// The lists must have been loaded.
    pub fn start(self: &Arc<Self>, runtime: &Handle) {
        self.supervise("replica", runtime, Self::follow);
        self.supervise("expiry", runtime, Self::expire);
        self.supervise("log writer", runtime, Self::record_edits);
        self.supervise("note writer", runtime, Self::write_notes);
        self.supervise("erasure", runtime, Self::sweep);
        if self.store.is_shared() {
            self.supervise("listener", runtime, Self::listen);
        }
    }

    fn supervise<F: Future<Output = Stopped> + Send + 'static>(
        self: &Arc<Self>,
        name: &str,
        runtime: &Handle,
        work: fn(Arc<Self>, Arc<Heartbeat>) -> F,
    ) {
        let replica = self.clone();
        self.live
            .health
            .tasks
            .future(name, runtime, move |heartbeat| work(replica.clone(), heartbeat));
    }

    async fn follow(self: Arc<Self>, heartbeat: Arc<Heartbeat>) -> Stopped {
        static FAILURES: Throttle = Throttle::new();
        let health = &self.live.health;
        loop {
            heartbeat.beat(STALL_TIMEOUT)?;
            let mut pause = if self.store.is_shared() && !self.is_listening.load(Relaxed) {
                RETRY
            } else {
                POLL
            };
            match self.catch_up().await {
                Ok(()) if health.loaded(&Scope::Global, &Source::Store, Vec::new()) => {
                    log::info!("the store is back")
                }
                Ok(()) => {}
                Err(error) => {
                    health.failed(&Scope::Global, &Source::Store, Vec::new());
                    if FAILURES.allows() {
                        log::warn!("{error}; the bans that it last gave stay in force");
                    }
                    self.store.recheck_schema();
                    pause = RETRY;
                }
            }
            let _ = timeout(pause, self.announced.notified()).await;
        }
    }

    async fn record_edits(self: Arc<Self>, heartbeat: Arc<Heartbeat>) -> Stopped {
        recorder::run(&self.store, &self.live, &heartbeat, &self.announced).await
    }

    async fn listen(self: Arc<Self>, heartbeat: Arc<Heartbeat>) -> Stopped {
        let (mut pause, mut has_said) = (RETRY, false);
        loop {
            heartbeat.beat(STALL_TIMEOUT)?;
            let failure = self.listen_until_it_fails(&heartbeat).await;
            let was_listening = self.is_listening.swap(false, Relaxed);
            self.announced.notify_one();
            pause = if was_listening { RETRY } else { LISTEN_AGAIN.min(2 * pause) };
            if let Err(StoreError::Failed(why)) = failure
                && !was_listening
                && !std::mem::replace(&mut has_said, true)
            {
                log::info!("the store announces no changes ({why}), so it is polled");
            }
            sleep(pause).await;
        }
    }

    async fn listen_until_it_fails(&self, heartbeat: &Heartbeat) -> Result<()> {
        let Some(mut listener) = self.store.listen().await? else { return Ok(()) };
        self.is_listening.store(true, Relaxed);
        while heartbeat.beat(STALL_TIMEOUT).is_ok() {
            self.announced.notify_one();
            let is_alive = match timeout(LISTEN_AGAIN, listener.try_recv()).await {
                Ok(heard) => heard?.is_some(),
                Err(_) => matches!(
                    timeout(POLL, sqlx::raw_sql("").execute(&mut listener)).await,
                    Ok(Ok(_))
                ),
            };
            if !is_alive {
                break;
            }
            while listener.next_buffered().is_some() {}
        }
        Ok(())
    }

    /// Expires bans. Also tests whether the store can be written: at the start, and for as long as
    /// it cannot.
    async fn expire(self: Arc<Self>, heartbeat: Arc<Heartbeat>) -> Stopped {
        let (mut is_writable, mut said, mut look_at) = (false, None::<Instant>, Instant::now());
        loop {
            heartbeat.beat(STALL_TIMEOUT)?;
            let must_try = !is_writable || self.store.write_failure().is_some();
            if must_try || look_at <= Instant::now() {
                let next_end = self.write_what_is_due(must_try).await;
                match (&next_end, self.store.write_failure()) {
                    (Ok(_), _) if said.take().is_some() => {
                        log::info!("the store can be written again")
                    }
                    (Err(_), Some(error))
                        if said.is_none_or(|said| said.elapsed() > STALL_TIMEOUT) =>
                    {
                        log::warn!(
                            "no ban can be made or lifted through this gate for now: {error}"
                        );
                        said = Some(Instant::now());
                    }
                    _ => {}
                }
                is_writable = next_end.is_ok();
                let to_end =
                    |end| Timestamp::now().duration_until(end).try_into().unwrap_or_default();
                look_at = Instant::now()
                    + next_end
                        .map_or(POLL, |end| end.map_or(STALL_TIMEOUT, to_end).min(STALL_TIMEOUT));
            }
            let pause = POLL.min(look_at.saturating_duration_since(Instant::now()));
            if timeout(pause, self.ends_changed.notified()).await.is_ok() {
                look_at = Instant::now();
            }
        }
    }

    async fn write_what_is_due(&self, must_try: bool) -> Result<Option<Timestamp>> {
        if must_try {
            self.store.try_writing().await?;
            if self.store.is_shared() {
                self.share_key().await?;
            }
        }
        let next_end = self.store.expire().await?;
        self.announced.notify_one();
        Ok(next_end)
    }
}
