//! Keeps the copy of each list that is given by URL fresh, each on a thread of its own.

use std::collections::HashMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, SyncSender, channel, sync_channel};
use std::sync::{Arc, Mutex};

use std::time::{Duration, Instant};

use super::fetch::{Validators, fetch};
use crate::config::{Config, Download};
use crate::gate::live::Live;
use crate::system::supervisor::{Heartbeat, Replaced, Task};
use crate::system::{files, locked};

/// A gate that starts with no copy waits this long for one, and then serves without it.
const FIRST_WAIT: Duration = Duration::from_secs(3);
/// The delay after a failure. Doubles up to `feed_refresh`.
const FIRST_RETRY: Duration = Duration::from_secs(5);

/// Stall timeout for checking and saving a download.
const STALL_TIMEOUT: Duration = Duration::from_secs(120);

/// Each download with its task, and a channel that triggers an immediate fetch.
#[derive(Default)]
pub struct Downloads(HashMap<Download, (Arc<Task>, SyncSender<()>)>);

impl Downloads {
    /// From now on, refreshes exactly the downloads in `config`. With `wait`, briefly waits for
    /// those that have no copy yet.
    pub fn follow(&mut self, config: &Config, live: &Arc<Live>, wait: bool) {
        self.0.retain(|download, (task, _)| {
            let is_kept = config.downloads.contains(download);
            if !is_kept {
                task.stop();
                live.health.forget(&download.scope, &download.source);
            }
            is_kept
        });
        let (awaited, arrived) = channel();
        for download in &config.downloads {
            self.0.entry(download.clone()).or_insert_with(|| {
                let ((asker, asked), download, live) =
                    (sync_channel(1), download.clone(), live.clone());
                let awaited = Mutex::new((!download.path.exists()).then(|| awaited.clone()));
                let (name, supervisor, asked) = (
                    format!("fetch {}", download.source.name()),
                    live.health.tasks.clone(),
                    Mutex::new(asked),
                );
                let run = move |heartbeat: &_| {
                    let awaited = locked(&awaited).take();
                    keep_fresh(&download, &live, &asked, awaited, heartbeat)
                };
                (supervisor.thread(&name, run), asker)
            });
        }
        drop(awaited);
        if wait {
            let _ = arrived.recv_timeout(FIRST_WAIT);
        }
    }

    pub fn refresh_now(&self) {
        self.0.values().for_each(|(_, asker)| _ = asker.try_send(()));
    }
}

/// `awaited` is dropped after the first attempt.
fn keep_fresh(
    download: &Download,
    live: &Live,
    asked: &Mutex<Receiver<()>>,
    mut awaited: Option<Sender<()>>,
    heartbeat: &Heartbeat,
) -> Result<(), Replaced> {
    let mut retry = FIRST_RETRY;
    loop {
        heartbeat.beat(live.config().limits.feed_timeout + STALL_TIMEOUT)?;
        let (is_fresh, attempted) = (refresh(download, live), Instant::now());
        drop(awaited.take());
        // Sleep in steps, so that a new `feed_refresh` counts from the previous attempt.
        loop {
            heartbeat.rest()?;
            let usual = live.config().feed_refresh;
            let left = (if is_fresh { usual } else { usual.min(retry) })
                .saturating_sub(attempted.elapsed());
            match locked(asked).recv_timeout(left.min(FIRST_RETRY)) {
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
                Err(RecvTimeoutError::Timeout)
                    if left > FIRST_RETRY && !has_missed_a_key(download, live) => {}
                _ => break,
            }
        }
        retry = if is_fresh { FIRST_RETRY } else { retry.saturating_mul(2) };
    }
}

/// A token with an unknown key may mean that the provider has a new one. This is asked once in a
/// step of sleep, so visitors cannot cause more fetches than that.
fn has_missed_a_key(download: &Download, live: &Live) -> bool {
    let config = live.config();
    let sets = config.key_sets.iter().filter(|set| set.copy == download.path);
    sets.filter(|set| set.keys.take_missed()).count() > 0
}

fn refresh(download: &Download, live: &Live) -> bool {
    let (Download { scope, source, path, .. }, note) =
        (download, download.path.with_extension("json"));
    let known = files::read(&note, 1 << 16).ok().filter(|_| path.exists());
    let known: Validators =
        known.and_then(|(json, _)| serde_json::from_slice(&json).ok()).unwrap_or_default();
    let (fetched, problems) = fetch(download, &known, &live.config().limits);
    let kept = fetched.and_then(|fetched| {
        let Some(fetched) = fetched else { return Ok(()) };
        let copy = files::keep(path, &fetched.body);
        let kept =
            copy.and_then(|()| files::replace(&note, &serde_json::to_vec(&fetched.validators)?));
        kept.map_err(|error| {
            log::warn!("cannot keep {} in {}: {error}", source.name(), path.display())
        })
    });
    if kept.is_ok() {
        live.health.loaded(scope, source, problems);
        return true;
    }
    problems.iter().for_each(|problem| log::warn!("{problem}"));
    let holds =
        if path.exists() { "its last good version stays in force" } else { "it has no copy yet" };
    log::warn!("{}: {holds}", source.name());
    live.health.failed(scope, source, problems);
    false
}
