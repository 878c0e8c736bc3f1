//! Keeps a running gate in step with the store, off the request path.

mod copy;
mod recorder;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use sqlx::postgres::PgListener;
use tokio::sync::{Mutex, Notify};
use tokio::time::{sleep, timeout};

use self::copy::LastCopy;
use crate::core::ban::Ban;
use crate::core::ban_list::{BanList, Source};
use crate::core::record::{Action, Entry};
use crate::core::scope::Scope;
use crate::gate::live::Live;
use crate::gate::mark_key;
use crate::session::mark::{Key, MarkKeys};
use crate::store::{Filter, Page, Result, Store, StoreError};
use crate::system::log::Throttle;

/// Rows read at a time.
const BATCH: usize = 10_000;
/// A store with no bans and fewer log entries than this, all of files, has never been used.
const LOOK_BACK: usize = 1000;
/// Changes are announced. Looking unasked finds a connection that died silently, or a command
/// that was killed between its commit and its announcement.
const LOOK_AGAIN_SHARED: Duration = Duration::from_secs(30);
const LOOK_AGAIN_LOCAL: Duration = Duration::from_secs(15);
const RETRY: Duration = Duration::from_millis(500);

pub struct Replica {
    store: Arc<Store>,
    live: Arc<Live>,
    /// Only a shared store needs one.
    copy: Option<LastCopy>,
    /// This machine's key for marks.
    own_key: Key,
    /// `None` until the bans have been loaded whole.
    cursor: Mutex<Option<Cursor>>,
    /// A ban with an end has come, which may be the next to expire.
    ends_changed: Notify,
}

/// The last log entry that was applied. Its time tells it from another with the same id, as in a
/// database that was restored.
type Cursor = (i64, Timestamp);
const EMPTY_LOG: Cursor = (0, Timestamp::UNIX_EPOCH);

type Lists = HashMap<Scope, BanList>;

impl Replica {
    pub fn new(store: Arc<Store>, live: Arc<Live>, own_key: Key) -> Arc<Self> {
        let copy = store.is_shared().then(|| LastCopy::new(&live.config().process.state_dir));
        Arc::new(Self {
            store,
            live,
            copy,
            own_key,
            cursor: Mutex::default(),
            ends_changed: Notify::new(),
        })
    }

    /// Brings the store's bans into force, or else those of its last copy, and from then on
    /// follows it.
    pub async fn start(self: Arc<Self>) {
        let state_dir = self.live.config().process.state_dir.clone();
        self.use_keys(self.copy.as_ref().and_then(|_| mark_key::read_shared(&state_dir)));
        if let Err(error) = self.catch_up().await {
            self.live.health.failed(&Scope::Global, &Source::Store, Vec::new());
            let holds = match self.copy.as_ref().and_then(LastCopy::read) {
                Some(lists) => {
                    self.replace(lists);
                    "its last copy is in force"
                }
                None => "none of its bans hold until it is back",
            };
            log::warn!("{error}; {holds}");
        }
        tokio::spawn(self.follow());
    }

    /// Logs the edits of files from now on. The lists must have been loaded.
    pub async fn record_edits(self: Arc<Self>) {
        recorder::run(&self.store, &self.live).await;
    }

    async fn share_key(&self) -> Result<()> {
        let state_dir = self.live.config().process.state_dir.clone();
        let key =
            self.store.mark_key(&mark_key::read_shared(&state_dir).unwrap_or(self.own_key)).await?;
        self.use_keys(Some(key));
        mark_key::keep_shared(&state_dir, &key);
        Ok(())
    }

    fn use_keys(&self, shared: Option<Key>) {
        let keys =
            shared.filter(|&shared| shared != self.own_key).into_iter().chain([self.own_key]);
        self.live.update(|state| state.mark_keys = MarkKeys::new(keys));
    }

    async fn follow(self: Arc<Self>) {
        static FAILURES: Throttle = Throttle::new();
        loop {
            let Err(error) = self.follow_until_it_fails().await;
            self.live.health.failed(&Scope::Global, &Source::Store, Vec::new());
            if FAILURES.allows() {
                log::warn!("{error}; the bans that it last gave stay in force");
            }
            self.store.doubt();
            sleep(RETRY).await;
        }
    }

    async fn follow_until_it_fails(&self) -> Result<std::convert::Infallible> {
        // It listens before it reads, so that nothing falls between the two.
        let mut listener = timeout(LOOK_AGAIN_SHARED, self.store.listen())
            .await
            .or(Err(StoreError::Unreachable))??;

        loop {
            let next_end = self.store.expire().await?;
            self.catch_up().await?;
            if self.live.health.loaded(&Scope::Global, &Source::Store, Vec::new()) {
                log::info!("the store is back");
            }
            let pause = if listener.is_some() { LOOK_AGAIN_SHARED } else { LOOK_AGAIN_LOCAL };
            let to_end = next_end
                .map(|end| Timestamp::now().duration_until(end).try_into().unwrap_or_default());
            tokio::select! {
                heard = hear(&mut listener) => heard?,
                () = self.ends_changed.notified() => {}
                () = sleep(to_end.unwrap_or(pause).min(pause)) => if let Some(listener) = &mut listener {
                    let ping = sqlx::raw_sql("").execute(listener);
                    timeout(LOOK_AGAIN_SHARED, ping).await.or(Err(StoreError::Unreachable))??;
                }
            }
            self.catch_up().await?;
        }
    }

    /// When it returns, everything that was committed before the call is in force.
    pub async fn catch_up(&self) -> Result<()> {
        let mut cursor = self.cursor.lock().await;
        loop {
            let at = match *cursor {
                Some(at) if !self.copy.as_ref().is_some_and(LastCopy::is_overgrown) => at,
                _ => *cursor.insert(self.load_whole().await?),
            };
            let mut entries =
                self.store.log(&Filter::default(), Page::After(at.0 - 1, BATCH)).await?;
            let is_last = entries.len() < BATCH;
            if at != EMPTY_LOG && entries.first().is_none_or(|first| (first.id, first.at) != at) {
                log::warn!("the store's log has been replaced, so its bans are read again");
                *cursor = None;
                continue;
            }
            *cursor = entries.last().map(|last| (last.id, last.at)).or(*cursor);
            entries.retain(|entry| entry.id > at.0 && !entry.author.is_file());
            self.apply(&entries);
            if is_last {
                return Ok(());
            }
        }
    }

    /// Changes made while it reads are in the log after the cursor, and applying one twice does no harm.
    async fn load_whole(&self) -> Result<Cursor> {
        let newest = self.store.log(&Filter::default(), Page::Before(i64::MAX, LOOK_BACK)).await?;
        let lists = load(&self.store, &newest).await?;
        if let Some(copy) = &self.copy {
            let is_unused = lists.is_empty()
                && newest.len() < LOOK_BACK
                && newest.iter().all(|entry| entry.author.is_file());
            if is_unused && copy.has_bans() {
                return Err(StoreError::Emptied);
            }
            self.share_key().await?;
            copy.write(&lists);
        }
        self.replace(lists);
        Ok(newest.first().map_or(EMPTY_LOG, |entry| (entry.id, entry.at)))
    }

    fn replace(&self, lists: Lists) {
        self.live.update(|state| {
            let held = state
                .snapshot
                .scopes()
                .filter(|bans| bans.lists.iter().any(|l| l.source == Source::Store));
            for scope in held.map(|bans| bans.scope.clone()).collect::<Vec<_>>() {
                state.snapshot.remove(&scope, &Source::Store);
            }
            lists.into_iter().for_each(|(scope, list)| state.snapshot.set(&scope, list));
        });
    }

    fn apply(&self, entries: &[Entry]) {
        if entries.is_empty() {
            return;
        }
        self.live.update(|state| {
            let mut lists = Lists::new();
            for (entry, ban) in entries.iter().filter_map(|entry| Some((entry, entry.ban()?))) {
                let list = lists.entry(entry.scope.clone()).or_insert_with_key(|scope| {
                    state
                        .snapshot
                        .list(scope, &Source::Store)
                        .cloned()
                        .unwrap_or(BanList::new(Source::Store))
                });
                change(list, entry.action, ban);
            }
            for (scope, list) in lists {
                match list.count() {
                    0 => state.snapshot.remove(&scope, &Source::Store),
                    _ => state.snapshot.set(&scope, list),
                }
            }
        });
        self.copy.iter().for_each(|copy| copy.append(entries));
        if entries.iter().any(|entry| entry.until.is_some()) {
            self.ends_changed.notify_one();
        }
    }
}

fn change(list: &mut BanList, action: Action, ban: Ban) {
    // Version 1 may hold one address twice: as itself, and under the NAT64 prefix.
    list.remove(&ban.subject, |held| action != Action::Expire || held.until == ban.until);
    if matches!(action, Action::Ban | Action::Edit) {
        list.add(ban);
    }
}

async fn hear(listener: &mut Option<PgListener>) -> Result<()> {
    let Some(listener) = listener else { return std::future::pending().await };
    listener.try_recv().await?.ok_or(StoreError::Unreachable)?;
    while listener.next_buffered().is_some() {}
    Ok(())
}

/// Every ban made by the first of the `newest` log entries.
async fn load(store: &Store, newest: &[Entry]) -> Result<Lists> {
    let mut lists = Lists::new();
    let add = |scope: &Scope, ban| match lists.get_mut(scope) {
        // A ban that was lifted and made again during the reading may come twice.
        Some(list) => change(list, Action::Ban, ban),
        None => lists.entry(scope.clone()).or_insert(BanList::new(Source::Store)).add(ban),
    };
    store.each_ban(newest.first().map_or(0, |entry| entry.id), add).await?;
    Ok(lists)
}

/// For a command: adds what a gate started now would have of the store, and writes nothing.
/// After an error, that is the last copy.
pub async fn survey(store: &Store, live: &Live) -> Result<()> {
    let state_dir = live.config().process.state_dir.clone();
    let whole = async { load(store, &store.log(&Filter::default(), Page::NEWEST).await?).await };
    let loaded = if store.exists() { whole.await } else { Ok(Lists::new()) };
    let (lists, outcome) = match loaded {
        Ok(lists) => (Some(lists), Ok(())),
        Err(error) => {
            (store.is_shared().then(|| LastCopy::new(&state_dir).read()).flatten(), Err(error))
        }
    };
    live.update(|state| {
        lists.into_iter().flatten().for_each(|(scope, list)| state.snapshot.set(&scope, list));
        let keys = [mark_key::read_shared(&state_dir), mark_key::read(&state_dir)];
        state.mark_keys = MarkKeys::new(keys.into_iter().flatten());
    });
    outcome
}
