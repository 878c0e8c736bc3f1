//! What was last seen of a file, and of a journals' folder.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::time::Instant;

use crate::sources::folder::file_name::is_leftover;
use crate::system::files::Stamp;

/// Journal files looked at in each poll, in turn.
const POLLED_JOURNALS: usize = 100;

pub struct Seen {
    pub stamp: Option<Stamp>,
    pub real: PathBuf,
}

pub struct Folder {
    pub seen: Seen,
    pub journals: BTreeMap<OsString, Option<Stamp>>,
    pub links: BTreeSet<OsString>,
    /// The folder sent an event since the last poll, so its events can be relied on.
    pub had_event: bool,
    last_polled: Option<OsString>,
    /// When its deletions were first and last held back.
    pub deploying: Option<(Instant, Instant)>,
}

impl Seen {
    pub fn of(path: &Path) -> Self {
        let beside = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        Self {
            stamp: Stamp::of(path),
            real: path.canonicalize().ok().or_else(beside).unwrap_or_else(|| path.to_owned()),
        }
    }

    /// Returns whether the file changed, and whether it was replaced by another.
    pub fn refresh(&mut self, path: &Path) -> (bool, bool) {
        let before = self.stamp;
        if Stamp::of(path) == before {
            return (false, false);
        }
        let was = std::mem::replace(self, Self::of(path)).real;
        (
            true,
            was != self.real
                || before.map(|stamp| stamp.identity) != self.stamp.map(|stamp| stamp.identity),
        )
    }
}

impl Folder {
    pub fn new(path: &Path) -> Self {
        Self {
            seen: Seen::of(path),
            journals: BTreeMap::new(),
            links: BTreeSet::new(),
            had_event: false,
            last_polled: None,
            deploying: None,
        }
    }

    pub fn scan(&mut self, path: &Path, mut changed: impl FnMut(&Path)) {
        let listed =
            fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.file_name());
        let names: BTreeSet<_> = listed.chain(self.journals.keys().cloned()).collect();
        for name in names {
            let file = path.join(&name);
            if self.note(name, &file) {
                changed(&file);
            }
        }
    }

    /// Checks one file, and returns whether it is worth following and has changed.
    pub fn note(&mut self, name: OsString, file: &Path) -> bool {
        if is_leftover(&name) {
            return false;
        }
        self.links.remove(&name);
        let stamp = match fs::symlink_metadata(file) {
            Ok(link) if link.is_symlink() => {
                self.links.insert(name.clone());
                Stamp::of(file)
            }
            Ok(file) => Some(file.into()),
            // While the whole folder is away its journals are remembered, to compare when it is back.
            Err(_) => return self.seen.stamp.is_some() && self.journals.remove(&name).is_some(),
        };
        self.journals.insert(name, stamp) != Some(stamp)
    }

    pub fn next_to_poll(&mut self) -> Vec<OsString> {
        let after = self.last_polled.take().map_or(Bound::Unbounded, Bound::Excluded);
        let names = self.journals.range((after, Bound::Unbounded)).take(POLLED_JOURNALS);
        let names: Vec<_> = names.map(|(name, _)| name.clone()).collect();
        self.last_polled = names.get(POLLED_JOURNALS - 1).cloned();
        names
    }
}
