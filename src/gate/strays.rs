//! The files in journals' folders that do not do what their names suggest.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::core::scope::Scope;
use crate::formats::problem::Problem;
use crate::system::locked;

/// How many are kept for one journal, and in all. `check` names the rest too.
const MOST_IN_SCOPE: usize = 20;
const MOST: usize = 10_000;

#[derive(Clone, PartialEq, Eq)]
pub struct Stray {
    /// The journal that it is evidently meant for, or else the site.
    pub scope: Scope,
    /// That journal's name, as the file spells it.
    pub journal: String,
    pub path: PathBuf,
    pub problem: Problem,
}

#[derive(Default)]
pub struct Strays(Mutex<Kept>);

#[derive(Default)]
struct Kept {
    by_scope: BTreeMap<Scope, Vec<Stray>>,
    /// By path, the scopes that have it: two sites may share a folder.
    by_path: BTreeMap<PathBuf, Vec<Scope>>,
}

impl Strays {
    /// Keeps `new` in place of what was known of this path. Returns that, and whether there was room.
    pub fn replace(&self, path: &Path, new: &[Stray]) -> (Vec<Stray>, bool) {
        let Kept { by_scope, by_path } = &mut *locked(&self.0);
        let (mut old, mut has_room) = (Vec::new(), true);
        for scope in by_path.remove(path).unwrap_or_default() {
            let strays = by_scope.entry(scope.clone()).or_default();
            old.extend(strays.extract_if(.., |stray| stray.path == path));
            if strays.is_empty() {
                by_scope.remove(&scope);
            }
        }
        for stray in new {
            let in_scope = by_scope.get(&stray.scope).map_or(0, Vec::len);
            has_room &= in_scope < MOST_IN_SCOPE && by_path.len() < MOST;
            if has_room {
                by_path.entry(path.into()).or_default().push(stray.scope.clone());
                let strays = by_scope.entry(stray.scope.clone()).or_default();
                strays.insert(strays.partition_point(|other| other.path < path), stray.clone());
            }
        }
        (old, has_room)
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        locked(&self.0).by_path.keys().cloned().collect()
    }

    /// Those that may be shown to whoever manages `scope`.
    pub fn seen_in(&self, scope: &Scope) -> Vec<Stray> {
        let by_scope = &locked(&self.0).by_scope;
        if scope.journal().is_some() {
            return by_scope.get(scope).cloned().unwrap_or_default();
        }
        let within = by_scope.iter().filter(|(own, _)| scope.includes(own));
        within.flat_map(|(_, strays)| strays).cloned().collect()
    }
}
