//! The state that requests read, swapped whole.

use std::sync::{Arc, Mutex};

use arc_swap::{ArcSwap, Guard};
use tokio::sync::watch;

use super::edits::Edits;
use super::health::Health;
use super::notes::Notes;
use crate::config::Config;
use crate::core::snapshot::Snapshot;
use crate::session::mark::MarkKeys;
use crate::system::locked;

#[derive(Clone)]
pub struct State {
    pub config: Arc<Config>,
    pub snapshot: Snapshot,
    pub mark_keys: MarkKeys,
}

impl State {
    /// A state with no bans yet.
    pub fn new(config: Arc<Config>) -> Self {
        let mut state = Self {
            config: config.clone(),
            snapshot: Snapshot::default(),
            mark_keys: MarkKeys::default(),
        };
        state.configure(config);
        state
    }

    pub fn configure(&mut self, config: Arc<Config>) {
        self.snapshot.staff = config.staff.clone();
        self.snapshot.trusted_proxies = config.client.trusted_proxies.clone();
        let searched = config.sites.iter().filter(|site| site.search.concerns_requests());
        self.snapshot.index_journals(searched.map(|site| site.rules.name.clone()).collect());
        self.config = config;
    }
}

/// Readers take no lock. Writers are serialized.
pub struct Live {
    state: ArcSwap<State>,
    writer: Mutex<()>,
    changes: watch::Sender<()>,
    pub health: Health,
    pub edits: Edits,
    pub notes: Notes,
}

impl Live {
    pub fn new(state: State, health: Health) -> Arc<Self> {
        Arc::new(Self {
            state: ArcSwap::from_pointee(state),
            writer: Mutex::new(()),
            changes: watch::Sender::new(()),
            health,
            edits: Edits::default(),
            notes: Notes::default(),
        })
    }

    /// Hold the guard briefly: it keeps that version of every list in memory.
    pub fn load(&self) -> Guard<Arc<State>> {
        self.state.load()
    }

    /// For holding across an await.
    pub fn load_full(&self) -> Arc<State> {
        self.state.load_full()
    }

    pub fn config(&self) -> Arc<Config> {
        self.load().config.clone()
    }

    /// Changes a copy of the state, and swaps it in.
    pub fn update(&self, change: impl FnOnce(&mut State)) {
        let _turn = locked(&self.writer);
        let mut state = State::clone(&self.load());
        change(&mut state);
        self.state.store(Arc::new(state));
        self.changes.send_replace(());
    }

    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }
}
