//! A journals' folder: its blocklists, its stray files, and the problems files that the gate writes there.

pub mod file_name;
pub mod problems_file;
pub mod siblings;
mod strays;

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::time::Duration;

use self::file_name::{is_toml, journal_of};
use self::siblings::Siblings;
pub use self::strays::stray;
use super::copies::Copies;
use super::list_file::is_fresh;
use crate::config::{Config, JournalFolder, ListFile};
use crate::core::ban_list::Source;
use crate::core::scope::Scope;
use crate::formats::problem::{Problem, Problems};
use crate::gate::strays::Stray;

/// What a folder holds. One that cannot be listed is assumed to hold what it held last.
#[derive(Default)]
pub struct Listing {
    /// Those whose names end in `.toml` come first, and so have the first claim on their owner's quota.
    pub files: Vec<ListFile>,
    /// Blocklists that are gone, and still have a last good copy.
    pub deleted: Vec<ListFile>,
    pub strays: Vec<Stray>,
    /// Those of the folder itself.
    pub problems: Vec<Problem>,
}

impl Listing {
    /// Also enters the blocklists in `siblings`.
    pub fn of(
        folder: &JournalFolder,
        config: &Config,
        copies: &Copies,
        siblings: &mut Siblings,
    ) -> Self {
        let mut problems = Problems::new(&folder.name);
        let copied: BTreeSet<_> = copies.journals(&folder.site).collect();
        let names = match fs::read_dir(&folder.path) {
            Ok(entries) => entries.flatten().map(|entry| entry.file_name()).collect(),
            Err(error) => {
                let message = format!("cannot list the journals' folder: {error}");
                problems.warn(None, message, "create it, or correct its path");
                copied.clone()
            }
        };
        let list = |name: &OsString| ListFile::in_folder(folder, name);
        let mut listing = Self {
            files: names.iter().filter_map(list).collect(),
            deleted: copied.difference(&names).filter_map(list).collect(),
            strays: names.iter().filter_map(|name| stray(folder, config, name)).collect(),
            problems: problems.into_vec(),
        };
        listing.files.sort_by_key(|file| !is_toml(file.source.name()));
        siblings.enter(listing.files.iter().chain(&listing.deleted), copies);
        listing
    }
}

impl ListFile {
    /// `None` for what is not a journal's blocklist.
    pub fn in_folder(folder: &JournalFolder, name: &OsStr) -> Option<Self> {
        let (journal, name) = (journal_of(name, folder.has_dots)?, name.to_str()?);
        // A feed or a secret that is kept here must not become the blocklist of whoever takes its name.
        if !is_toml(name) && folder.configured.iter().any(|configured| configured == name) {
            return None;
        }
        Some(Self {
            scope: scope_of(folder, journal)?,
            source: Source::Blocklist(format!("{}/{name}", folder.name).into()),
            path: folder.path.join(name),
            is_download: false,
            feed: Default::default(),
        })
    }

    /// Another file of the same journal.
    pub fn sibling(&self, source: &Source) -> Self {
        let path = self.path.with_file_name(base_name(source.name()));
        Self { source: source.clone(), path, ..self.clone() }
    }
}

pub fn scope_of(folder: &JournalFolder, journal: &str) -> Option<Scope> {
    Some(Scope::Journal(folder.site.clone(), folder.names.journal(journal).parse().ok()?))
}

/// A source's name without its folder.
pub fn base_name(source: &str) -> &str {
    source.rsplit('/').next().unwrap_or_default()
}

/// On the first load: waits briefly for a folder that has only just lost files to be filled again.
pub fn wait_if_being_deployed(folder: &JournalFolder, copies: &Copies) {
    let is_lost = |name: OsString| file_name::is_list(&name) && !folder.path.join(name).exists();
    let has_lost_files = || copies.journals(&folder.site).any(is_lost);
    for _ in (0..100).take_while(|_| is_fresh(&folder.path) && has_lost_files()) {
        std::thread::sleep(Duration::from_millis(100));
    }
}
