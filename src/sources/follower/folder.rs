//! Follows what a journals' folder holds beside blocklists: stray files and problems files.

use std::ffi::OsStr;
use std::path::Path;

use super::Follower;
use crate::config::{JournalFolder, ListFile};
use crate::core::scope::Scope;
use crate::sources::folder::file_name::{journal_of, problems_of};
use crate::sources::folder::{Listing, scope_of, stray};
use crate::system::log::Throttle;

impl Follower {
    /// Takes over what was found in a folder that is new to this gate, once its lists are in force.
    pub(super) fn adopt_folder(&mut self, listing: Listing) {
        for file in &listing.deleted {
            self.copies.forget_all(file);
            self.siblings.remove(&file.scope, &file.source);
        }
        listing.strays.iter().for_each(|stray| self.look_for_stray(&stray.path));
    }

    pub(super) fn look_for_stray(&mut self, path: &Path) {
        static OVERFLOWS: Throttle = Throttle::new();
        let (config, name) = (self.config.clone(), path.file_name().unwrap_or_default());
        let folders = || config.folders().filter(|folder| path.parent() == Some(&folder.path));
        let new: Vec<_> = folders().filter_map(|folder| stray(folder, &config, name)).collect();
        let (old, has_room) = self.live.health.strays.replace(path, &new);
        for stray in new.iter().filter(|stray| !old.contains(stray)) {
            if has_room || OVERFLOWS.allows() {
                log::warn!("{}", stray.problem);
            }
        }
        for stray in old.iter().chain(&new) {
            self.problems_files.mark(&stray.scope, Some(&stray.journal));
        }
        // One that is there is left alone, so that two gates with one folder never wake each other in a loop.
        if problems_of(name).is_some() && !path.exists() {
            folders().for_each(|folder| self.mark_problems_file(folder, name));
        }
    }

    pub(super) fn mark_problems(&mut self, file: &ListFile) {
        let site = file.scope.site().and_then(|site| self.config.site(site));
        let folder = site.and_then(|site| site.folder.as_ref()).filter(|one| one.writes_problems);
        if let Some(journal) =
            folder.and_then(|one| journal_of(file.path.file_name()?, one.has_dots))
        {
            self.problems_files.mark(&file.scope, Some(journal));
        }
    }

    /// Has every problems file that is there, or should be, looked at.
    pub(super) fn mark_all_problems(&mut self) {
        let (config, paths) = (self.config.clone(), self.tracker.in_folders().collect::<Vec<_>>());
        self.problems_files.remove_unwanted(&config);
        for folder in config.folders() {
            self.problems_files.try_folder(folder, &config);
            let inside = paths.iter().filter(|path| path.parent() == Some(&folder.path));
            for name in
                inside.filter_map(|path| path.file_name()).filter(|_| folder.writes_problems)
            {
                self.mark_problems_file(folder, name);
            }
        }
        for (scope, ..) in self.live.health.sources() {
            self.problems_files.mark(&scope, None);
        }
        for stray in self.live.health.strays.seen_in(&Scope::Global) {
            self.problems_files.mark(&stray.scope, None);
        }
    }

    fn mark_problems_file(&mut self, folder: &JournalFolder, name: &OsStr) {
        let journal = problems_of(name);
        if let Some(scope) = journal.and_then(|journal| scope_of(folder, journal)) {
            self.problems_files.mark(&scope, journal);
        }
    }
}
