//! The health of each source. The gate keeps serving when one fails, so the failure must show somewhere.

use std::collections::{BTreeSet, HashMap};
use std::sync::Mutex;

use jiff::Timestamp;

use super::strays::Strays;
use crate::core::ban_list::Source;
use crate::core::scope::Scope;
use crate::formats::problem::Problem;
use crate::system::locked;
use crate::system::supervisor::Supervisor;

#[derive(Default)]
pub struct Health {
    /// A journal's file is here only while something is wrong with it.
    sources: Mutex<HashMap<Scope, HashMap<Source, Status>>>,
    /// By site.
    journal_failures: Mutex<HashMap<String, u64>>,
    faults: Mutex<BTreeSet<Fault>>,
    pub strays: Strays,
    pub tasks: Supervisor,
}

/// Faults that belong to no source or task.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// The configuration file has been saved with an error.
    Configuration,
    /// A folder cannot be watched, so its changes wait for a poll.
    FileEvents,
    /// A list is in force with no last good copy on disk, so it would not survive a typo and a restart.
    Copies,
}

impl Fault {
    pub fn name(self) -> &'static str {
        match self {
            Self::Configuration => "configuration",
            Self::FileEvents => "file events",
            Self::Copies => "last good copies",
        }
    }
}

#[derive(Clone, Default)]
pub struct Status {
    /// When this process last loaded the source successfully.
    pub loaded: Option<Timestamp>,
    pub failing: bool,
    /// It is failing for some of its lines, and the rest are in force.
    pub is_partly_read: bool,
    pub failures: u64,
    pub problems: Vec<Problem>,
}

impl Health {
    pub fn of(tasks: Supervisor) -> Self {
        Self { tasks, ..Self::default() }
    }

    /// Records a successful load. Returns whether the source was failing until now.
    pub fn loaded(&self, scope: &Scope, source: &Source, problems: Vec<Problem>) -> bool {
        if scope.journal().is_some() && problems.is_empty() {
            return self.forget(scope, source);
        }
        let mut sources = locked(&self.sources);
        let status = sources.entry(scope.clone()).or_default().entry(source.clone()).or_default();
        (status.loaded, status.problems) = (Some(Timestamp::now()), problems);
        std::mem::take(&mut status.failing)
    }

    pub fn failed(&self, scope: &Scope, source: &Source, problems: Vec<Problem>) {
        self.fail(scope, source, problems, false);
    }

    /// Records a blocklist of which some lines could not be parsed.
    pub fn partly_loaded(&self, scope: &Scope, source: &Source, problems: Vec<Problem>) {
        self.fail(scope, source, problems, true);
    }

    fn fail(&self, scope: &Scope, source: &Source, problems: Vec<Problem>, is_partly_read: bool) {
        if let Scope::Journal(site, _) = scope {
            *locked(&self.journal_failures).entry(site.to_string()).or_default() += 1;
        }
        let mut sources = locked(&self.sources);
        let status = sources.entry(scope.clone()).or_default().entry(source.clone()).or_default();
        (status.failing, status.failures, status.problems) = (true, status.failures + 1, problems);
        status.is_partly_read = is_partly_read;
    }

    pub fn forget(&self, scope: &Scope, source: &Source) -> bool {
        let mut sources = locked(&self.sources);
        let Some(in_scope) = sources.get_mut(scope) else { return false };
        let was = in_scope.remove(source);
        if in_scope.is_empty() {
            sources.remove(scope);
        }
        was.is_some_and(|was| was.failing)
    }

    pub fn sources(&self) -> Vec<(Scope, Source, Status)> {
        let mut all = Vec::new();
        for (scope, sources) in locked(&self.sources).iter() {
            let row = |(source, status): (&Source, &Status)| {
                (scope.clone(), source.clone(), status.clone())
            };
            all.extend(sources.iter().map(row));
        }
        all
    }

    pub fn sources_in(&self, scope: &Scope) -> Vec<(Source, Status)> {
        locked(&self.sources).get(scope).cloned().into_iter().flatten().collect()
    }

    pub fn status(&self, scope: &Scope, source: &Source) -> Status {
        let sources = locked(&self.sources);
        sources.get(scope).and_then(|sources| sources.get(source)).cloned().unwrap_or_default()
    }

    pub fn journal_failures(&self, site: &str) -> u64 {
        locked(&self.journal_failures).get(site).copied().unwrap_or(0)
    }

    pub fn set(&self, fault: Fault, is_present: bool) {
        let mut faults = locked(&self.faults);
        if is_present {
            faults.insert(fault)
        } else {
            faults.remove(&fault)
        };
    }

    pub fn faults(&self) -> BTreeSet<Fault> {
        locked(&self.faults).clone()
    }
}
