//! Writes this gate's notes to the store, and keeps the whole fleet's hidden addresses in the snapshot.

mod copy;
mod sweeper;
mod writer;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

pub(super) use self::copy::AddressCopy;
use super::Replica;
use crate::core::hidden_addresses::HiddenAddresses;
use crate::store::{AddressChanges, BLANKS_KEPT, Result, Store};

/// The store's revision that is in force, and when that was last confirmed.
#[derive(Clone, Copy)]
pub(super) struct Revision(i64, Instant);

impl Replica {
    /// Applies what has changed since `known`. Without that, loads every hidden address.
    pub(super) async fn follow_addresses(&self, known: &mut Option<Revision>) -> Result<()> {
        let (started, newest) = (Instant::now(), self.store.address_revision().await?);
        let is_usable = |Revision(revision, confirmed): &Revision| {
            !self.has_swept_early.load(Relaxed)
                && *revision <= newest
                && confirmed.elapsed() < BLANKS_KEPT.unsigned_abs() / 2
        };
        match known.filter(is_usable) {
            Some(Revision(revision, _)) if revision == newest => {}
            Some(Revision(revision, _)) => {
                self.apply_addresses(self.store.address_changes(revision).await?).await
            }
            None => {
                let loaded = load(&self.store).await?;
                let _turn = self.address_writer.lock().await;
                self.has_swept_early.store(false, Relaxed);
                self.address_copy.iter().for_each(|copy| copy.write(&loaded));
                self.live.update(|state| state.snapshot.hidden_addresses = loaded);
            }
        }
        *known = Some(Revision(newest, started));
        Ok(())
    }

    async fn apply_addresses(&self, changes: AddressChanges) {
        if changes.is_empty() {
            return;
        }
        let _turn = self.address_writer.lock().await;
        self.has_erased.fetch_or(changes.iter().any(|(_, new)| new.is_none()), Relaxed);
        self.address_copy.iter().for_each(|copy| copy.append(&changes));
        self.live.update(|state| {
            changes.into_iter().for_each(|(id, new)| state.snapshot.hidden_addresses.set(id, new))
        });
    }
}

pub(super) async fn load(store: &Store) -> Result<HiddenAddresses> {
    let mut loaded = HiddenAddresses::default();
    store.address_changes(-1).await?.into_iter().for_each(|(id, new)| loaded.set(id, new));
    Ok(loaded)
}
