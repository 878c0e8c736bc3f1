//! Debounces file changes: decides when a save is complete. The caller passes the time, and there
//! is no I/O here.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// A save may take several steps. It counts as complete after this long without an event.
const QUIET: Duration = Duration::from_millis(50);
/// A save counts as complete at the latest this long after it began.
const LATEST: Duration = Duration::from_millis(180);
/// The same two limits, while the writer still has the file open.
const QUIET_OPEN: Duration = Duration::from_secs(10);
const LATEST_OPEN: Duration = Duration::from_secs(30);
/// The wait for an empty or absent file, which is more often the middle of a save than the end of
/// every ban.
pub const QUIET_EMPTY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Settling(HashMap<PathBuf, Change>);

struct Change {
    first: Instant,
    last: Instant,
    open: bool,
    empty: bool,
}

impl Change {
    fn due(&self) -> Instant {
        match self {
            Self { open: true, empty: true, .. } => self.last + LATEST_OPEN,
            Self { open: true, .. } => (self.last + QUIET_OPEN).min(self.first + LATEST_OPEN),
            Self { empty: true, .. } => self.last + QUIET_EMPTY,
            _ => (self.last + QUIET).min(self.first + LATEST),
        }
    }
}

impl Settling {
    /// `open` says whether a writer has the file open, where that is known.
    pub fn touch(&mut self, path: &Path, open: Option<bool>, now: Instant) {
        let change = self.0.entry(path.to_owned()).or_insert(Change {
            first: now,
            last: now,
            open: false,
            empty: false,
        });
        (change.last, change.empty, change.open) = (now, false, open.unwrap_or(change.open));
    }

    pub fn forget_writers(&mut self) {
        self.0.values_mut().for_each(|change| change.open = false);
    }

    /// How many of the files were empty or absent when last looked at.
    pub fn count_empty(&self) -> usize {
        self.0.values().filter(|change| change.empty).count()
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.0.values().map(Change::due).min()
    }

    /// `look` returns a file's state, and whether it is empty or absent.
    pub fn settled<T>(
        &mut self,
        now: Instant,
        mut look: impl FnMut(&Path) -> (T, bool),
    ) -> Vec<(PathBuf, T)> {
        let mut settled = Vec::new();
        self.0.retain(|path, change| {
            if change.due() > now {
                return true;
            }
            let state;
            (state, change.empty) = look(path);
            let waits = change.due() > now;
            if !waits {
                settled.push((path.clone(), state));
            }
            waits
        });
        settled
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When a file settles, in milliseconds, given when it is touched and whether it ends up empty.
    fn settles_at(touches: &[(u64, Option<bool>)], empty: bool) -> u64 {
        let (mut settling, start) = (Settling::default(), Instant::now());
        let settles = |&at: &u64| {
            let now = start + Duration::from_millis(at);
            touches
                .iter()
                .filter(|touch| touch.0 == at)
                .for_each(|touch| settling.touch(Path::new("f"), touch.1, now));
            !settling.settled(now, |_| ((), empty)).is_empty()
        };
        (0..60_000).find(settles).unwrap()
    }

    #[test]
    fn a_save_is_read_once_it_is_whole() {
        assert_eq!(settles_at(&[(0, None), (20, None)], false), 70);
        assert_eq!(
            settles_at(&[(0, Some(true)), (900, Some(true)), (901, Some(false))], false),
            901
        );
        assert_eq!(settles_at(&[(0, None), (600, None)], true), 1600);
    }

    #[test]
    fn saves_that_never_stop_are_still_read() {
        let touches: Vec<_> = (0..100).map(|n| (n * 10, Some(false))).collect();
        assert_eq!(settles_at(&touches, false), 180);
    }
}
