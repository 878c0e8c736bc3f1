//! Which journals may ban a given name or address, so that no request has to scan them all.

use std::net::IpAddr;
use std::sync::Arc;

use smallvec::SmallVec;

use super::address::AddressRange;
use super::ban::Subject;
use super::ban_list::{BanList, network_hash};
use super::name;
use super::scope::{Scope, SiteName};
use super::trie::Trie;

/// A longer list is filed once under [`EVERYONE`] and tried for every visitor. That bounds the memory
/// that one owner can fill here, and the work that one change takes.
const MOST_FILED: usize = 1024;
const EVERYONE: Key = Key { hash: 0, block: 0 };
/// 64 KiB, in which 10,000 subjects let through 0.2% of the others.
const FILTER_WORDS: usize = 8192;
/// The networks within one of this length share a word of the filter, for IPv4 and IPv6.
const BLOCKS: [u8; 2] = [16, 48];

/// Cheap to clone, like the snapshot that holds it.
#[derive(Clone, Debug, Default)]
pub struct JournalIndex {
    /// Other sites never ask, so their journals are left out.
    pub sites: Arc<[SiteName]>,
    /// By the hash of a subject and its site, once for each list that bans it.
    journals: Trie<Arc<Scope>>,
    /// Two bits for each key that has ever been filed. Most visitors are banned nowhere, and it tells so
    /// from two reads of memory, where the trie takes several for each length of network.
    filter: Arc<[u64]>,
    /// The lengths of the networks that ranges are filed under, for IPv4 and IPv6.
    prefixes: [SmallVec<[u8; 16]>; 2],
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    hash: u64,
    /// Chooses the word of the filter.
    block: u64,
}

impl Key {
    fn of_name(name: &str) -> Self {
        let hash = name::hash(name);
        Self { hash, block: hash }
    }

    /// The key of the network of any length that holds the range.
    #[inline]
    fn of_networks(range: AddressRange) -> impl Fn(u8) -> Self {
        let block_length = BLOCKS[usize::from(matches!(range, AddressRange::V6(..)))];
        let block = network_hash(range, block_length);
        move |length| {
            let hash = network_hash(range, length);
            Self { hash, block: if length < block_length { hash } else { block } }
        }
    }

    fn word(self) -> usize {
        self.block as usize % FILTER_WORDS
    }

    fn bits(self) -> u64 {
        1 << (self.hash >> 58) | 1 << (self.hash >> 52 & 63)
    }
}

impl JournalIndex {
    pub fn of(sites: Arc<[SiteName]>) -> Self {
        Self { sites, filter: vec![0; FILTER_WORDS].into(), ..Self::default() }
    }

    pub fn has(&self, scope: &Scope) -> bool {
        matches!(scope, Scope::Journal(site, _) if self.sites.contains(site))
    }

    /// Notes that one of the scope's lists has changed, come or gone.
    pub fn replace(&mut self, scope: &Scope, old: Option<&BanList>, new: Option<&BanList>) {
        let Some(site) = scope.site().filter(|_| self.has(scope)) else { return };
        let (old, new, filed) = (self.keys(old), self.keys(new), Arc::new(scope.clone()));
        for key in old.iter().filter(|key| new.binary_search(key).is_err()) {
            self.journals.remove(key.hash ^ site.1, |other| **other == *scope);
        }
        for key in new.iter().filter(|key| old.binary_search(key).is_err()) {
            self.journals.insert(key.hash ^ site.1, filed.clone());
            if !self.may_have(*key) {
                Arc::make_mut(&mut self.filter)[key.word()] |= key.bits();
            }
        }
    }

    /// Sorted and distinct. Also notes the lengths of the list's networks.
    fn keys(&mut self, list: Option<&BanList>) -> Vec<Key> {
        if list.is_some_and(|list| list.count() > MOST_FILED) {
            return vec![EVERYONE];
        }
        let key = |subject: &Subject| match *subject {
            Subject::User(ref name) => Some(Key::of_name(name)),
            Subject::Addresses(range) => Some(Key::of_networks(range)(range.shared_prefix())),
            // The hidden address that stands for it names the journal.
            Subject::Visitor(_) => None,
        };
        let mut keys = Vec::new();
        for ban in list.into_iter().flat_map(BanList::iter) {
            keys.extend(key(&ban.subject));
            let Some(range) = ban.subject.range() else { continue };
            let lengths = &mut self.prefixes[usize::from(range.first().is_ipv6())];
            if !lengths.contains(&range.shared_prefix()) {
                lengths.push(range.shared_prefix());
            }
        }
        keys.sort_unstable();
        keys.dedup();
        keys
    }

    #[inline]
    fn may_have(&self, key: Key) -> bool {
        self.filter.get(key.word()).is_some_and(|word| word & key.bits() == key.bits())
    }

    /// The hashes under which a ban on one of the names or on the address may be filed. Usually none.
    pub fn hashes<'n>(
        &self,
        names: impl Iterator<Item = &'n str>,
        address: IpAddr,
    ) -> SmallVec<[u64; 2]> {
        let (mut hashes, range) = (SmallVec::new(), AddressRange::from(address));
        let mut try_key = |key| {
            if self.may_have(key) {
                hashes.push(key.hash);
            }
        };
        names.map(Key::of_name).for_each(&mut try_key);
        let lengths = self.prefixes[usize::from(address.is_ipv6())].iter().copied();
        lengths.map(Key::of_networks(range)).for_each(&mut try_key);
        try_key(EVERYONE);
        hashes
    }

    /// Every journal of the site that is filed under this hash.
    pub fn journals(&self, site: &SiteName, hash: u64) -> impl Iterator<Item = &Scope> {
        let scopes = self.journals.get(hash ^ site.1).map(Arc::as_ref);
        scopes.filter(move |scope| scope.site() == Some(site))
    }
}
