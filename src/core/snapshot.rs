//! Every ban in force, as one value that is swapped whole.

use std::sync::Arc;

use smallvec::SmallVec;

use super::ban_list::{BanList, Source};
use super::name::{self, Names};
use super::place::Place;
use super::scope::{Scope, SiteName};
use super::trie::Trie;

/// Cheap to clone: a change is made to a clone, which then replaces the original.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub staff: Arc<Staff>,
    /// Global and the sites, which every request needs, are kept apart from the many journals.
    scopes: [Trie<Arc<ScopeBans>>; 2],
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

impl ScopeBans {
    /// Whose journal this is: the name as its file spells it, or else in lower case. `Ann` and
    /// `ann` share every URL, so only one of them may own it; of two files, lower case wins.
    pub fn owner(&self) -> Option<&str> {
        self.lists
            .iter()
            .filter_map(|list| list.owner.as_deref())
            .max()
            .or(self.scope.journal().map(|name| &**name))
    }
}

impl Snapshot {
    /// Replaces the scope's list from the same source.
    pub fn set(&mut self, scope: &Scope, list: BanList) {
        self.change(scope, |lists| match lists.iter_mut().find(|old| old.source == list.source) {
            Some(old) => *old = list,
            None => lists.push(list),
        });
    }

    pub fn remove(&mut self, scope: &Scope, source: &Source) {
        self.change(scope, |lists| lists.retain(|list| list.source != *source));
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

    /// The part that judges `place`, less the bans of the scopes that are not `seen`.
    pub fn narrowed(&self, place: &Place, seen: &dyn Fn(&Scope) -> bool) -> Self {
        let mut narrowed = Self { staff: self.staff.clone(), scopes: Default::default() };
        for bans in self.over(place).into_iter().filter(|bans| seen(&bans.scope)) {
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

    /// Every scope that judges a request to `place`, widest first.
    pub(super) fn over(&self, place: &Place) -> SmallVec<[&ScopeBans; 6]> {
        let (site, mut scopes) = (&place.site.name, SmallVec::new());
        self.above_journals(site).into_iter().flatten().for_each(|bans| scopes.push(bans));
        for journal in &place.journals {
            for bans in self.filed(Some(site), Some(&journal.name)) {
                if matches!(&bans.scope, Scope::Journal(of, name) if of == site && journal.is(name))
                {
                    scopes.push(bans);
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
    site.map_or(0, |site| name::hash(site))
        ^ journal.map_or(0, name::hash_of_journal).rotate_left(1)
}
