//! The blocklists of one journal share its owner's quota, and one may be another under a new name.

use std::collections::HashMap;

use super::file_name::{is_list, is_toml};
use crate::config::ListFile;
use crate::core::ban_list::Source;
use crate::core::scope::Scope;
use crate::sources::copies::Copies;

/// The files of one journal. Spellings of a name have no end, and each file's reading looks at the others.
pub const MOST_FILES: usize = 32;

/// Each journal's files, with the size of the version that is in force.
#[derive(Default)]
pub struct Siblings(HashMap<Scope, Vec<(Source, u64)>>);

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
}

impl Siblings {
    /// Enters files that are yet to be read, each with the size of its last good copy.
    pub fn enter<'f>(
        &mut self,
        files: impl Iterator<Item = &'f ListFile> + Clone,
        copies: &Copies,
    ) {
        files.clone().for_each(|file| _ = self.set(file, 0));
        // The size of a journal's only file matters to no other.
        let shared: Vec<_> = files.filter(|file| self.of(file).next().is_some()).collect();
        shared.into_iter().for_each(|file| _ = self.set(file, copies.size(file)));
    }

    /// Returns the size that the file had, if it was known.
    pub fn set(&mut self, file: &ListFile, size: u64) -> Option<u64> {
        file.scope.journal()?;
        let files = self.0.entry(file.scope.clone()).or_insert_with(|| Vec::with_capacity(1));
        match files.iter_mut().find(|(source, _)| *source == file.source) {
            Some((_, known)) => Some(std::mem::replace(known, size)),
            None => {
                files.push((file.source.clone(), size));
                None
            }
        }
    }

    pub fn remove(&mut self, scope: &Scope, source: &Source) {
        let Some(files) = self.0.get_mut(scope) else { return };
        files.retain(|(other, _)| other != source);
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
        files.find(|(source, _)| *source == file.source).map_or(0, |&(_, size)| size)
    }

    /// The journal's other files, and their sizes; at most [`MOST_FILES`].
    pub fn of(&self, file: &ListFile) -> impl Iterator<Item = (ListFile, u64)> {
        let files = self.0.get(&file.scope).into_iter().flatten();
        let others = files.filter(|(source, _)| *source != file.source);
        others.take(MOST_FILES).map(|(source, size)| (file.sibling(source), *size))
    }

    pub fn others(&self, file: &ListFile) -> Others {
        let are_too_many = !has_own_quota(file) && self.of(file).count() == MOST_FILES;
        let mut others = Others { are_too_many, ..Others::default() };
        for (other, size) in self.of(file) {
            if other.path.symlink_metadata().is_err() && other.path.with_file_name("").is_dir() {
                others.gone = Some(other);
                continue;
            }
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
