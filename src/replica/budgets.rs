//! Bounds what the edits of one journal's file write to the store.

use std::time::{Duration, Instant};

use quick_cache::sync::Cache;

use crate::config::Limits;
use crate::core::scope::Scope;

const JOURNALS_KEPT: usize = 10_000;

/// What the edits of each journal's file have written in an hour, and when that hour began. They
/// may write a quarter of the owner's hourly quota. The last fifth of that is for one-line
/// summaries, and past it an edit is merged into a later one. Every edit applies, whatever is
/// logged.
pub struct Budgets(Cache<Scope, (Instant, u64)>);

impl Default for Budgets {
    fn default() -> Self {
        Self(Cache::new(JOURNALS_KEPT))
    }
}

impl Budgets {
    fn spent(&self, scope: &Scope) -> (Instant, u64) {
        let this_hour =
            self.0.get(scope).filter(|(since, _)| since.elapsed() < Duration::from_secs(3600));
        this_hour.unwrap_or((Instant::now(), 0))
    }

    /// The bytes left for logging edits entry by entry, and those left for logging them as one line.
    pub fn left(&self, scope: &Scope, limits: &Limits) -> (u64, u64) {
        let whole =
            if scope.journal().is_some() { limits.owner_hourly_quota / 4 } else { u64::MAX };
        let left = whole.saturating_sub(self.spent(scope).1);
        (left.saturating_sub(whole / 5), left)
    }

    pub fn spend(&self, scope: Scope, bytes: u64) {
        let (since, spent) = self.spent(&scope);
        self.0.insert(scope, (since, spent + bytes));
    }
}
