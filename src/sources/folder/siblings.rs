//! The blocklists of one journal share its owner's quota, and one may be another under a new name.

use std::collections::HashMap;

use super::file_name::{is_list, is_toml};
use crate::config::ListFile;
use crate::core::address_set::AddressSet;
use crate::core::ban_list::{BanList, Source};
use crate::core::scope::Scope;
use crate::sources::copies::Copies;

/// The files of one journal. Spellings of a name have no end, and each file's reading looks at the others.
pub const MOST_FILES: usize = 32;

/// Each journal's files.
#[derive(Default)]
pub struct Siblings(HashMap<Scope, Vec<Sibling>>);

/// What others need to know of a file's version that is in force.
struct Sibling {
    source: Source,
    size: u64,
    allow_ips: AddressSet,
}

/// What a journal's other files mean for one of them.
#[derive(Default)]
pub struct Others {
    /// What they take of the quota.
    pub size: u64,
    /// They leave no room for another file.
    pub are_too_many: bool,
    /// One of them is named `.toml`.
    pub has_toml: bool,
    /// One that is gone, and may have been renamed to this one.
    pub gone: Option<ListFile>,
    /// Their exceptions, which apply to this file's bans too.
    pub allow_ips: Vec<AddressSet>,
}

impl Siblings {
    /// Enters files that are yet to be read, each with the size of its last good copy.
    pub fn enter<'f>(
        &mut self,
        files: impl Iterator<Item = &'f ListFile> + Clone,
        copies: &Copies,
    ) {
        files.clone().for_each(|file| _ = self.set(file, 0, None));
        // The size of a journal's only file matters to no other.
        let shared: Vec<_> = files.filter(|file| self.of(file).next().is_some()).collect();
        shared.into_iter().for_each(|file| _ = self.set(file, copies.size(file), None));
    }

    /// Returns whether the journal's other files are affected: this one is new, has shrunk, or has
    /// other exceptions.
    pub fn set(&mut self, file: &ListFile, size: u64, list: Option<&BanList>) -> bool {
        if file.scope.journal().is_none() {
            return false;
        }
        let allow_ips = list.map(|list| list.allow_ips.clone()).unwrap_or_default();
        let new = Sibling { source: file.source.clone(), size, allow_ips };
        let files = self.0.entry(file.scope.clone()).or_insert_with(|| Vec::with_capacity(1));
        let Some(known) = files.iter_mut().find(|known| known.source == file.source) else {
            files.push(new);
            return true;
        };
        let old = std::mem::replace(known, new);
        size < old.size || !old.allow_ips.iter().eq(known.allow_ips.iter())
    }

    pub fn remove(&mut self, scope: &Scope, source: &Source) {
        let Some(files) = self.0.get_mut(scope) else { return };
        files.retain(|other| other.source != *source);
        if files.is_empty() {
            self.0.remove(scope);
        }
    }

    /// Takes the journals of `site` from `listed`, in place of its own.
    pub fn replace(&mut self, site: &str, listed: &mut Self) {
        let is_its = |scope: &Scope| scope.site().is_some_and(|own| **own == *site);
        self.0.retain(|scope, _| !is_its(scope));
        self.0.extend(listed.0.extract_if(|scope, _| is_its(scope)));
    }

    pub fn size(&self, file: &ListFile) -> u64 {
        let mut files = self.0.get(&file.scope).into_iter().flatten();
        files.find(|known| known.source == file.source).map_or(0, |known| known.size)
    }

    /// The journal's other files; at most [`MOST_FILES`].
    pub fn of(&self, file: &ListFile) -> impl Iterator<Item = ListFile> {
        self.beside(file).map(|other| file.sibling(&other.source))
    }

    fn beside(&self, file: &ListFile) -> impl Iterator<Item = &Sibling> {
        let files = self.0.get(&file.scope).into_iter().flatten();
        files.filter(|other| other.source != file.source).take(MOST_FILES)
    }

    pub fn others(&self, file: &ListFile) -> Others {
        let are_too_many = !has_own_quota(file) && self.of(file).count() == MOST_FILES;
        let mut others = Others { are_too_many, ..Others::default() };
        for Sibling { source, size, allow_ips } in self.beside(file) {
            let other = file.sibling(source);
            if other.path.symlink_metadata().is_err() && other.path.with_file_name("").is_dir() {
                others.gone = Some(other);
                continue;
            }
            others.allow_ips.push(allow_ips.clone());
            others.has_toml |= is_toml(other.source.name());
            if !(has_own_quota(file) && has_own_quota(&other)) {
                others.size += size;
            }
        }
        others
    }
}

/// The first release gave `alice.toml` and `Alice.toml` the whole quota each, and what it took must
/// still load. It did not take `alice.toml.toml` for hers.
fn has_own_quota(file: &ListFile) -> bool {
    let is_doubled = file.path.file_stem().is_some_and(is_list)
        && file.scope.journal().is_some_and(|journal| !journal.contains('.'));
    is_toml(file.source.name()) && !is_doubled
}
