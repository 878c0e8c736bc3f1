//! Edits of blocklists and feeds that wait to be written to the store's log.

use std::collections::HashMap;
use std::sync::Mutex;

use tokio::sync::Notify;

use crate::core::ban_list::{BanList, Source};
use crate::core::scope::Scope;
use crate::core::snapshot::Snapshot;
use crate::system::locked;

pub struct Edit {
    pub scope: Scope,
    /// The digest of the version that this gate had before; `None` if the gate has only just started.
    pub was: Option<i64>,
    /// Empty, with digest 0, for a file that was deleted.
    pub list: BanList,
}

/// Holds at most one edit for each file: while the store is down, a file's edits merge.
#[derive(Default)]
pub struct Edits {
    waiting: Mutex<HashMap<(Scope, Source), Edit>>,
    arrived: Notify,
    beginning: Mutex<Option<Snapshot>>,
}

impl Edits {
    /// Records the lists that the gate starts with, the baseline for every edit.
    pub fn begin(&self, snapshot: Snapshot) {
        *locked(&self.beginning) = Some(snapshot);
    }

    pub fn beginning(&self) -> Option<Snapshot> {
        locked(&self.beginning).clone()
    }

    pub fn forget_beginning(&self) {
        *locked(&self.beginning) = None;
    }

    /// Puts `list` in the snapshot, or removes it if it stands for a deleted file, and queues the edit.
    pub fn make(&self, snapshot: &mut Snapshot, scope: &Scope, list: BanList) {
        let was = snapshot.list(scope, &list.source).map_or(0, |old| old.digest);
        match list.digest {
            0 => snapshot.remove(scope, &list.source),
            _ => snapshot.set(scope, list.clone()),
        }
        if was != list.digest {
            let (mut waiting, key) = (locked(&self.waiting), (scope.clone(), list.source.clone()));
            let was = waiting.get(&key).map_or(Some(was), |earlier| earlier.was);
            waiting.insert(key, Edit { scope: scope.clone(), was, list });
            self.arrived.notify_one();
        }
    }

    /// Waits until there are edits, and returns up to `most`.
    pub async fn take(&self, most: usize) -> Vec<Edit> {
        loop {
            let edits: Vec<_> = locked(&self.waiting)
                .extract_if(|_, _| true)
                .take(most)
                .map(|(_, edit)| edit)
                .collect();
            if !edits.is_empty() {
                return edits;
            }
            self.arrived.notified().await;
        }
    }
}
