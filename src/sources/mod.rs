//! Turns blocklists and feeds into snapshots, and follows them as they change.

mod copies;
mod downloads;
mod feed_file;
mod fetch;
mod follower;
mod list_file;
mod settling;
mod tracker;

use std::sync::Arc;

use self::copies::Copies;
pub use self::follower::{Follower, Reloader};
use self::list_file::Loaded;
use crate::config::{Config, ListFile};
use crate::core::ban_list::Source;
use crate::core::scope::Scope;
use crate::formats::problem::Problem;
use crate::gate::live::State;

/// What a gate started now would hold, found without writing anything.
pub struct Survey {
    pub state: State,
    pub problems: Vec<Problem>,
}

/// Reads only the lists that are `wanted`.
pub fn survey(config: Arc<Config>, wanted: impl Fn(&Scope, &Source) -> bool) -> Survey {
    let copies = Copies::read_only(&config.process.state_dir);
    let mut survey = Survey { state: State::new(config.clone()), problems: Vec::new() };

    let mut files: Vec<_> = config.lists.clone();
    for folder in config.folders() {
        files.extend(ListFile::all_in(folder, &copies, &mut survey.problems));
    }
    for file in files.into_iter().filter(|file| wanted(&file.scope, &file.source)) {
        let Loaded { list, problems, .. } =
            file.load_or_copy(file.read().map(|(bytes, _)| bytes), &config, &copies);
        survey.problems.extend(problems);
        list.into_iter().for_each(|list| survey.state.snapshot.set(&file.scope, list));
    }
    survey
}

/// Downloads the lists that are given by URL, and returns their problems. Saves nothing.
pub fn try_downloads(config: &Config) -> Vec<Problem> {
    let problems = |download| fetch::fetch(download, &Default::default(), &config.limits).1;
    config.downloads.iter().flat_map(problems).collect()
}

/// Downloads the key sets of which no gate has kept a copy, so that a command can read tokens.
/// Saves nothing.
pub fn fetch_missing_keys(config: &Config) {
    for set in config.key_sets.iter().filter(|set| set.keys.is_empty()) {
        let download = config.downloads.iter().find(|download| download.path == set.copy);
        let fetch =
            |download| fetch::fetch(download, &Default::default(), &config.limits).0.ok()?;
        if let Some(fetched) = download.and_then(fetch) {
            let _ = set.keys.fill(&fetched.body);
        }
    }
}
