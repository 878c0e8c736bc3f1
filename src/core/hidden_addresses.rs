//! The addresses that the gate has learnt by itself, which nobody below global moderator may see.
//!
//! None is a ban. Each stands for a name or a label in one scope, and is judged against the live bans.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use super::address::AddressRange;
use super::autoblock::AddressUse;
use super::ban::Subject;
use super::label::Label;
use super::scope::Scope;
use super::trie::{HASHER, Trie};

/// The autoblocks at one address, all of which a request from there may have to check. Only someone
/// with accounts enough for a crowd can make so many.
const MOST_AT_ADDRESS: usize = 256;

#[derive(Clone, Debug, PartialEq)]
pub struct HiddenAddress {
    pub id: i64,
    pub scope: Scope,
    /// From [`AddressRange::of_visitor`].
    pub address: AddressRange,
    pub stands_for: StandsFor,
}

#[derive(Clone, Debug, PartialEq)]
pub enum StandsFor {
    /// It is autoblocked.
    User(AddressUse),
    /// It was banned from a post, and is kept while that ban holds.
    Visitor(Label),
}

impl HiddenAddress {
    pub fn autoblock(&self) -> Option<&AddressUse> {
        match &self.stands_for {
            StandsFor::User(used) => Some(used),
            StandsFor::Visitor(_) => None,
        }
    }

    pub fn subject(&self) -> Subject {
        match &self.stands_for {
            StandsFor::User(used) => Subject::User(used.user.clone()),
            StandsFor::Visitor(label) => Subject::Visitor(label.clone()),
        }
    }

    pub fn has_lapsed(&self, now: Timestamp) -> bool {
        self.autoblock().is_some_and(|used| used.until <= now)
    }
}

/// Cheap to clone, like the snapshot that holds it.
#[derive(Clone, Debug, Default)]
pub struct HiddenAddresses {
    by_address: Trie<Arc<HiddenAddress>>,
    by_address_and_scope: Trie<Arc<HiddenAddress>>,
    by_id: Trie<Arc<HiddenAddress>>,
}

impl HiddenAddresses {
    /// Replaces or removes the one with this id.
    pub fn set(&mut self, id: i64, new: Option<HiddenAddress>) {
        if let Some(old) = self.by_id.remove(HASHER.hash_one(id), |old| old.id == id) {
            self.by_address.remove(hash(old.address), |other| other.id == id);
            self.by_address_and_scope
                .remove(hash(old.address) ^ HASHER.hash_one(&old.scope), |other| other.id == id);
        }
        let has_room =
            |new: &HiddenAddress| new.autoblock().is_none() || !self.is_full(new.address.first());
        if let Some(new) = new.filter(has_room).map(Arc::new) {
            self.by_address_and_scope
                .insert(hash(new.address) ^ HASHER.hash_one(&new.scope), new.clone());
            self.by_address.insert(hash(new.address), new.clone());
            self.by_id.insert(HASHER.hash_one(id), new);
        }
    }

    /// Unless it has changed meanwhile.
    pub fn remove(&mut self, old: &HiddenAddress) {
        if self.by_id.get(HASHER.hash_one(old.id)).any(|held| **held == *old) {
            self.set(old.id, None);
        }
    }

    #[inline]
    pub fn at(&self, address: IpAddr) -> impl Iterator<Item = &HiddenAddress> {
        let address = AddressRange::of_visitor(address);
        let found = self.by_address.get(hash(address)).map(Arc::as_ref);
        found.filter(move |hidden| hidden.address == address)
    }

    pub fn in_scope(&self, address: IpAddr, scope: &Scope) -> impl Iterator<Item = &HiddenAddress> {
        let address = AddressRange::of_visitor(address);
        let found =
            self.by_address_and_scope.get(hash(address) ^ HASHER.hash_one(scope)).map(Arc::as_ref);
        found.filter(move |hidden| hidden.address == address && hidden.scope == *scope)
    }

    pub fn is_full(&self, address: IpAddr) -> bool {
        self.at(address).filter_map(HiddenAddress::autoblock).nth(MOST_AT_ADDRESS - 1).is_some()
    }

    pub fn iter(&self) -> impl Iterator<Item = &HiddenAddress> {
        self.by_id.iter().map(Arc::as_ref)
    }
}

#[inline]
fn hash(address: AddressRange) -> u64 {
    HASHER.hash_one(match address {
        AddressRange::V4(first, _) => first.into(),
        AddressRange::V6(first, _) => (first >> 64) as u64,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_address_takes_no_more_autoblocks_but_still_takes_labels_and_changes() {
        let hidden = |id, stands_for| {
            Some(HiddenAddress {
                id,
                scope: Scope::Global,
                address: AddressRange::V4(7, 7),
                stands_for,
            })
        };
        let user = |others| {
            let (user, site) = ("troll".parse().unwrap(), "diary".parse().unwrap());
            let (requested, posted, spared) = Default::default();
            StandsFor::User(AddressUse {
                user,
                site,
                requested,
                posted,
                until: Timestamp::MAX,
                others,
                spared,
            })
        };
        let mut all = HiddenAddresses::default();
        (0..300).for_each(|id| all.set(id, hidden(id, user(vec![]))));
        all.set(300, hidden(300, StandsFor::Visitor("K7Q2".parse().unwrap())));
        all.set(0, hidden(0, user(vec![1])));
        let held: Vec<_> = all.in_scope([0, 0, 0, 7].into(), &Scope::Global).collect();
        assert_eq!(held.len(), MOST_AT_ADDRESS + 1);
        assert!(held.iter().any(|one| one.stands_for == user(vec![1])));
    }
}
