//! Which journals may ban a given name or address, so that no request has to scan them all.

use std::net::IpAddr;
use std::sync::Arc;

use super::ban_list::{BanList, network_hash, subject_hash};
use super::name;
use super::scope::{Scope, SiteName};
use super::trie::Trie;

/// A longer list is filed once under [`EVERYONE`] and tried for every visitor. That bounds the memory
/// that one owner can fill here, and the work that one change takes.
const MOST_FILED: usize = 1024;
const EVERYONE: u64 = 0;

/// Cheap to clone, like the snapshot that holds it.
#[derive(Clone, Debug, Default)]
pub struct JournalIndex {
    /// Other sites never ask, so their journals are left out.
    pub sites: Arc<[SiteName]>,
    /// By the hash of a subject and its site, once for each list that bans it.
    journals: Trie<Arc<Scope>>,
    /// The lengths of the networks that ranges are filed under, for IPv4 and IPv6.
    prefixes: Arc<[Vec<u8>; 2]>,
}

impl JournalIndex {
    pub fn of(sites: Arc<[SiteName]>) -> Self {
        Self { sites, ..Self::default() }
    }

    pub fn has(&self, scope: &Scope) -> bool {
        matches!(scope, Scope::Journal(site, _) if self.sites.contains(site))
    }

    /// Notes that one of the scope's lists has changed, come or gone.
    pub fn replace(&mut self, scope: &Scope, old: Option<&BanList>, new: Option<&BanList>) {
        let Some(site) = scope.site().filter(|_| self.has(scope)) else { return };
        let (old, new, filed) = (self.hashes(old), self.hashes(new), Arc::new(scope.clone()));
        for hash in old.iter().filter(|hash| new.binary_search(hash).is_err()) {
            self.journals.remove(hash ^ site.1, |other| **other == *scope);
        }
        for hash in new.iter().filter(|hash| old.binary_search(hash).is_err()) {
            self.journals.insert(hash ^ site.1, filed.clone());
        }
    }

    /// Sorted and distinct. Also notes the lengths of the list's networks.
    fn hashes(&mut self, list: Option<&BanList>) -> Vec<u64> {
        if list.is_some_and(|list| list.count() > MOST_FILED) {
            return vec![EVERYONE];
        }
        let mut hashes = Vec::new();
        for ban in list.into_iter().flat_map(BanList::iter) {
            hashes.push(subject_hash(&ban.subject));
            let Some(range) = ban.subject.range() else { continue };
            let (family, length) = (usize::from(range.first().is_ipv6()), range.shared_prefix());
            if let Err(at) = self.prefixes[family].binary_search(&length) {
                Arc::make_mut(&mut self.prefixes)[family].insert(at, length);
            }
        }
        hashes.sort_unstable();
        hashes.dedup();
        hashes
    }

    /// Every journal that bans one of the names or the address, and perhaps others.
    pub fn candidates<'n>(
        &self,
        site: &SiteName,
        names: impl Iterator<Item = &'n str>,
        address: IpAddr,
    ) -> impl Iterator<Item = &Scope> {
        let lengths = self.prefixes[usize::from(address.is_ipv6())].iter();
        let networks = lengths.map(move |&length| network_hash(address.into(), length));
        let hashes = names.map(name::hash).chain(networks).chain([EVERYONE]);
        let scopes = hashes.flat_map(|hash| self.journals.get(hash ^ site.1)).map(Arc::as_ref);
        scopes.filter(move |scope| scope.site() == Some(site))
    }
}
