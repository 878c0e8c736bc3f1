//! Keeps a running gate in step with the store, off the request path.

mod budgets;
mod copy;
mod notes;
mod recorder;
mod tasks;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tokio::sync::{Mutex, Notify};

use self::copy::LastCopy;
use self::notes::{AddressCopy, Revision};
use crate::core::ban::Ban;
use crate::core::ban_list::{BanList, Source};
use crate::core::record::{Action, Entry};
use crate::core::scope::Scope;
use crate::core::snapshot::Snapshot;
use crate::gate::live::Live;
use crate::gate::mark_key;
use crate::session::mark::{Key, MarkKeys};
use crate::store::{Cursor, Filter, PageRange, Result, Store, StoreError};

/// Log entries read at a time.
const BATCH: usize = 500;
/// A store with no bans and fewer log entries than this, all of files, has never been used.
const LOOK_BACK: usize = 1000;

pub struct Replica {
    store: Arc<Store>,
    live: Arc<Live>,
    /// Only a shared store needs one.
    copy: Option<LastCopy>,
    address_copy: Option<AddressCopy>,
    /// This machine's key for marks.
    own_key: Key,
    /// The last log entry that was applied; `None` until the bans have been loaded whole.
    /// Beside it, the same for the hidden addresses.
    cursor: Mutex<(Option<Cursor>, Option<Revision>)>,
    /// Held while the hidden addresses and their copy are changed.
    address_writer: Mutex<()>,
    /// Held while a batch of notes is written.
    note_writer: Mutex<()>,
    /// An address has gone before its time, and is still in some file.
    has_erased: AtomicBool,
    /// Memory lacks an address that the store may still have, as when a ban was lengthened during an outage.
    has_swept_early: AtomicBool,
    /// Notified when the store may have changed.
    announced: Notify,
    is_listening: AtomicBool,
    /// Notified of a new ban with an end, which may be the next to expire.
    ends_changed: Notify,
}

type Lists = HashMap<Scope, BanList>;

impl Replica {
    pub fn new(store: Arc<Store>, live: Arc<Live>, own_key: Key) -> Arc<Self> {
        let state_dir = store.is_shared().then(|| live.config().process.state_dir.clone());
        let (copy, address_copy) =
            (state_dir.as_deref().map(LastCopy::new), state_dir.as_deref().map(AddressCopy::new));
        let (address_writer, note_writer, has_erased, has_swept_early) = Default::default();
        let (cursor, announced, is_listening, ends_changed) = Default::default();
        Arc::new(Self {
            store,
            live,
            copy,
            address_copy,
            own_key,
            cursor,
            address_writer,
            note_writer,
            has_erased,
            has_swept_early,
            announced,
            is_listening,
            ends_changed,
        })
    }

    /// Brings the store's bans into force, or else those of its last copy.
    pub async fn load(self: Arc<Self>) {
        let state_dir = self.live.config().process.state_dir.clone();
        if self.address_copy.is_none() {
            // A gate that has left a fleet would otherwise keep the fleet's addresses for ever.
            AddressCopy::new(&state_dir).write(&Default::default());
        }
        self.use_keys(self.copy.as_ref().and_then(|_| mark_key::read_shared(&state_dir)));
        match self.catch_up().await {
            Ok(()) => _ = self.live.health.loaded(&Scope::Global, &Source::Store, Vec::new()),
            Err(error) => {
                self.live.health.failed(&Scope::Global, &Source::Store, Vec::new());
                let (cursor, revision) = *self.cursor.lock().await;
                if let Some(copy) = self.address_copy.as_ref().filter(|_| revision.is_none()) {
                    self.live.update(|state| state.snapshot.hidden_addresses = copy.read());
                }
                let is_loaded = cursor.is_some();
                let holds = match self.copy.as_ref().filter(|_| !is_loaded).and_then(LastCopy::read)
                {
                    Some(lists) => {
                        self.replace(lists);
                        "its last copy is in force"
                    }
                    None if is_loaded => "the bans that it last gave stay in force",
                    None => "none of its bans hold until it is back",
                };
                log::warn!("{error}; {holds}");
            }
        }
    }

    /// Adopts the fleet's mark key, or else offers this gate's. If neither works, the current key stays.
    async fn share_key(&self) -> Result<()> {
        let state_dir = self.live.config().process.state_dir.clone();
        let mut key = self.store.mark_key().await?;
        if key.is_none() {
            self.store
                .offer_mark_key(&mark_key::read_shared(&state_dir).unwrap_or(self.own_key))
                .await?;
            key = self.store.mark_key().await?;
        }
        if let Some(key) = key {
            self.use_keys(Some(key));
            mark_key::keep_shared(&state_dir, &key);
        }
        Ok(())
    }

    fn use_keys(&self, shared: Option<Key>) {
        let keys =
            shared.filter(|&shared| shared != self.own_key).into_iter().chain([self.own_key]);
        self.live.update(|state| state.mark_keys = MarkKeys::new(keys));
    }

    /// On return, everything that was committed before the call is in force. Needs no write access.
    pub async fn catch_up(&self) -> Result<()> {
        let (cursor, revision) = &mut *self.cursor.lock().await;
        loop {
            let at = match *cursor {
                Some(at) => at,
                None => {
                    *revision = None;
                    *cursor.insert(self.load_whole().await?)
                }
            };
            let changes = self.store.changes(at, BATCH).await?;
            *cursor = changes.as_ref().map(|(_, next)| *next);
            let Some((entries, next)) = changes else { continue };
            self.apply(&entries);
            // Ids are consecutive, so a page that spans fewer was the last.
            if next.id - at.id < BATCH as i64 {
                self.copy
                    .iter()
                    .filter(|copy| copy.is_due())
                    .for_each(|copy| copy.write(&self.live.load_full().snapshot));
                return self.follow_addresses(revision).await;
            }
        }
    }

    /// Loads every ban. Changes made meanwhile are in the log after the cursor, and applying one
    /// twice does no harm.
    async fn load_whole(&self) -> Result<Cursor> {
        self.store.damage.forget();
        let cursor = self.store.cursor().await?;
        let newest =
            self.store.log(&Filter::default(), PageRange::Before(i64::MAX, LOOK_BACK)).await?;
        let is_unused =
            newest.len() < LOOK_BACK && newest.iter().all(|entry| entry.author.is_file());
        drop(newest);
        let lists = load(&self.store).await?;
        let had_bans = || {
            self.copy.as_ref().is_some_and(LastCopy::has_bans)
                || stored(&self.live.load().snapshot).next().is_some()
        };
        if is_unused && lists.is_empty() && self.store.damage.count() == 0 && had_bans() {
            return Err(StoreError::Emptied);
        }
        self.replace(lists);
        self.ends_changed.notify_one();
        if let Some(copy) = &self.copy {
            copy.write(&self.live.load_full().snapshot);
            // On failure, this is retried with the store's other writes.
            let _ = self.share_key().await;
        }
        Ok(cursor)
    }

    fn replace(&self, lists: Lists) {
        self.live.update(|state| {
            for scope in stored(&state.snapshot).map(|(scope, _)| scope.clone()).collect::<Vec<_>>()
            {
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

/// The store's part of a snapshot.
fn stored(snapshot: &Snapshot) -> impl Iterator<Item = (&Scope, &BanList)> {
    snapshot.scopes().filter_map(|bans| {
        Some((&bans.scope, bans.lists.iter().find(|list| list.source == Source::Store)?))
    })
}

fn change(list: &mut BanList, action: Action, ban: Ban) {
    // Version 1 may hold one address twice: as itself, and under the NAT64 prefix.
    list.remove(&ban.subject, |held| action != Action::Expire || held.until == ban.until);
    if matches!(action, Action::Ban | Action::Edit) {
        list.add(ban);
    }
}

/// A ban that was lifted and made again during the load may come twice, until the log is applied.
async fn load(store: &Store) -> Result<Lists> {
    let mut lists = Lists::new();
    let add = |scope: &Scope, ban| match lists.get_mut(scope) {
        Some(list) => list.add(ban),
        None => lists.entry(scope.clone()).or_insert(BanList::new(Source::Store)).add(ban),
    };
    store.each_ban(add).await?;
    Ok(lists)
}

/// For a command: loads the store's bans as a gate started now would, and writes nothing. After an
/// error, uses the last copy.
pub async fn survey(store: &Store, live: &Live) -> Result<()> {
    let state_dir = live.config().process.state_dir.clone();
    let loaded = match store.exists() {
        true => async { Ok((load(store).await?, notes::load(store).await?)) }.await,
        false => Ok(Default::default()),
    };
    let ((lists, addresses), outcome) = match loaded {
        Ok(loaded) => (loaded, Ok(())),
        Err(error) if store.is_shared() => (
            (
                LastCopy::new(&state_dir).read().unwrap_or_default(),
                AddressCopy::new(&state_dir).read(),
            ),
            Err(error),
        ),
        Err(error) => (Default::default(), Err(error)),
    };
    live.update(|state| {
        lists.into_iter().for_each(|(scope, list)| state.snapshot.set(&scope, list));
        state.snapshot.hidden_addresses = addresses;
        let keys = [mark_key::read_shared(&state_dir), mark_key::read(&state_dir)];
        state.mark_keys = MarkKeys::new(keys.into_iter().flatten());
    });
    outcome
}
