//! Turns blocklists and feeds into snapshots, and follows them as they change.

mod copies;
mod follower;
mod list_file;
mod settling;
mod tracker;

use std::sync::Arc;

use self::copies::Copies;
pub use self::follower::Follower;
use self::list_file::{ListFile, Loaded};
use crate::config::Config;
use crate::formats::problem::Problem;
use crate::gate::live::State;
use crate::gate::mark_key;
use crate::session::mark::MarkKeys;

/// What a gate started now would hold, found without writing anything.
pub struct Survey {
    pub state: State,
    pub problems: Vec<Problem>,
}

pub fn survey(config: Arc<Config>) -> Survey {
    let copies = Copies::read_only(&config.process.state_dir);
    let mut survey = Survey { state: State::new(config.clone()), problems: Vec::new() };
    survey.state.mark_keys = MarkKeys::new(mark_key::read(&config.process.state_dir));
    let mut files: Vec<_> = config.lists.iter().map(ListFile::named).collect();
    for folder in config.folders() {
        files.extend(ListFile::all_in(folder, &copies, &mut survey.problems));
    }
    for file in files {
        let Loaded { list, problems, .. } = file.load_or_copy(&config, &copies);
        survey.problems.extend(problems);
        list.into_iter().for_each(|list| survey.state.snapshot.set(&file.scope, list));
    }
    survey
}
