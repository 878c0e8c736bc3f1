//! Every ban in force, as one value that is swapped whole.

use std::sync::Arc;

use smallvec::SmallVec;

use super::address_set::AddressSet;
use super::ban_list::{BanList, Source};
use super::hidden_addresses::HiddenAddresses;
use super::journal_index::JournalIndex;
use super::name;
use super::name_rules::Names;
use super::place::{Place, Site};
use super::scope::{Scope, SiteName};
use super::trie::Trie;

/// Cheap to clone: a change is made to a clone, which then replaces the original.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub staff: Arc<Staff>,
    pub trusted_proxies: AddressSet,
    pub hidden_addresses: HiddenAddresses,
    /// Global and site scopes, which every request needs, are kept apart from the many journals.
    scopes: [Trie<Arc<ScopeBans>>; 2],
    pub(super) index: JournalIndex,
}

/// The people whom no name ban stops.
#[derive(Debug, Default)]
pub struct Staff {
    pub admins: Vec<String>,
    pub moderators: Vec<String>,
}

impl Staff {
    pub fn includes(&self, user: &str, names: Names) -> bool {
        self.admins.iter().chain(&self.moderators).any(|staff| names.grants(staff, user))
    }
}

/// One scope's bans, source by source.
#[derive(Clone, Debug)]
pub struct ScopeBans {
    pub scope: Scope,
    pub lists: Vec<BanList>,
}

/// A scope that applies to a request, and how the request reached it.
pub(super) struct ScopeMatch<'s, 'p> {
    pub bans: &'s ScopeBans,
    /// The journal whose owner is exempt from these bans.
    pub journal: Option<&'p str>,
    /// If the request reaches the journal through an alias, the name as requested.
    pub literal: Option<&'p str>,
}

impl Snapshot {
    /// Replaces the scope's list from the same source.
    pub fn set(&mut self, scope: &Scope, list: BanList) {
        self.reindex(scope, &list.source, Some(&list));
        self.change(scope, |lists| match lists.iter_mut().find(|old| old.source == list.source) {
            Some(old) => *old = list,
            None => lists.push(list),
        });
    }

    pub fn remove(&mut self, scope: &Scope, source: &Source) {
        self.reindex(scope, source, None);
        self.change(scope, |lists| lists.retain(|list| list.source != *source));
    }

    /// Sets the sites for which [`is_banned_from_a_journal`](Self::is_banned_from_a_journal) works.
    pub fn index_journals(&mut self, sites: Arc<[SiteName]>) {
        if self.index.sites != sites {
            let mut index = JournalIndex::of(sites);
            for ScopeBans { scope, lists } in self.scopes[1].iter().map(Arc::as_ref) {
                for list in lists {
                    index.replace(scope, None, Some(list));
                }
            }
            self.index = index;
        }
    }

    fn reindex(&mut self, scope: &Scope, source: &Source, new: Option<&BanList>) {
        if self.index.has(scope) {
            let old = self.list(scope, source).cloned();
            self.index.replace(scope, old.as_ref(), new);
        }
    }

    fn change(&mut self, scope: &Scope, change: impl FnOnce(&mut Vec<BanList>)) {
        let hash = hash(scope.site(), scope.journal().map(|name| &**name));
        let scopes = &mut self.scopes[usize::from(scope.journal().is_some())];
        let old = scopes.remove(hash, |bans| bans.scope == *scope);
        let mut lists =
            old.map_or_else(|| Vec::with_capacity(1), |old| Arc::unwrap_or_clone(old).lists);
        change(&mut lists);
        if !lists.is_empty() {
            scopes.insert(hash, Arc::new(ScopeBans { scope: scope.clone(), lists }));
        }
    }

    pub fn scope(&self, scope: &Scope) -> Option<&ScopeBans> {
        self.filed(scope.site(), scope.journal().map(|name| &**name))
            .find(|bans| bans.scope == *scope)
    }

    pub fn list(&self, scope: &Scope, source: &Source) -> Option<&BanList> {
        self.scope(scope)?.lists.iter().find(|list| list.source == *source)
    }

    pub fn scopes(&self) -> impl Iterator<Item = &ScopeBans> {
        self.scopes.iter().flat_map(Trie::iter).map(Arc::as_ref)
    }

    /// Who owns the journal of this name: the name as its file spells it, or else as the site does. `Ann`
    /// and `ann` share every URL, so only one of them may own it; of two files, the site's spelling wins.
    pub fn owner_of(&self, site: &Site, journal: &str) -> Option<String> {
        let scope = site.scope_of(journal).ok()?;
        let (usual, lists) =
            (scope.journal()?, self.scope(&scope).map_or(&[][..], |bans| &bans.lists));
        let spelled = lists.iter().filter_map(|list| list.owner.as_deref());
        Some(
            spelled
                .max_by_key(|&name| (site.names.grants(usual, name), name))
                .unwrap_or(usual)
                .into(),
        )
    }

    pub fn is_owner(&self, site: &Site, user: &str, journal: &str) -> bool {
        site.names.are_alike(user, journal)
            && self.owner_of(site, journal).is_some_and(|owner| site.names.grants(&owner, user))
    }

    /// The part of the snapshot that applies to `place`, without the bans of scopes that are not `seen`.
    /// Only those who see the global scope may learn of hidden addresses.
    pub fn narrowed(&self, place: &Place, seen: &dyn Fn(&Scope) -> bool) -> Self {
        let mut narrowed = Self {
            staff: self.staff.clone(),
            trusted_proxies: self.trusted_proxies.clone(),
            ..Self::default()
        };
        if seen(&Scope::Global) {
            narrowed.hidden_addresses = self.hidden_addresses.clone();
        }
        for bans in
            self.over(place).into_iter().map(|reach| reach.bans).filter(|bans| seen(&bans.scope))
        {
            narrowed.change(&bans.scope, |lists| lists.clone_from(&bans.lists));
        }
        narrowed
    }

    /// The global scope and then the site's, where they hold anything.
    pub(super) fn above_journals(&self, site: &SiteName) -> [Option<&ScopeBans>; 2] {
        let own = |bans: &&ScopeBans| matches!(&bans.scope, Scope::Site(name) if name == site);
        [
            self.filed(None, None).find(|bans| matches!(bans.scope, Scope::Global)),
            self.filed(Some(site), None).find(own),
        ]
    }

    /// Every scope that applies to a request to `place`, widest first.
    pub(super) fn over<'s: 'p, 'p>(
        &'s self,
        place: &'p Place,
    ) -> SmallVec<[ScopeMatch<'s, 'p>; 4]> {
        let (site, mut scopes) = (place.site, SmallVec::new());
        for bans in self.above_journals(&site.name).into_iter().flatten() {
            scopes.push(ScopeMatch { bans, journal: None, literal: None });
        }
        for journal in &place.journals {
            let (name, literal) = (&*journal.name, journal.literal.as_deref());
            for bans in self.filed(Some(&site.name), Some(name)) {
                let Some(stored) =
                    bans.scope.journal().filter(|_| bans.scope.site() == Some(&site.name))
                else {
                    continue;
                };
                if site.names.is_journal(stored, name) {
                    scopes.push(ScopeMatch { bans, journal: Some(name), literal });
                } else if journal.is_host_of(stored, site.names) {
                    scopes.push(ScopeMatch {
                        bans,
                        journal: Some(stored),
                        literal: literal.or(Some(name)),
                    });
                }
            }
        }
        scopes
    }

    #[inline]
    fn filed(
        &self,
        site: Option<&SiteName>,
        journal: Option<&str>,
    ) -> impl Iterator<Item = &ScopeBans> + use<'_> {
        self.scopes[usize::from(journal.is_some())].get(hash(site, journal)).map(Arc::as_ref)
    }
}

#[inline]
fn hash(site: Option<&SiteName>, journal: Option<&str>) -> u64 {
    site.map_or(0, |site| site.1) ^ journal.map_or(0, name::hash).rotate_left(1)
}
