//! Notices which files have changed.
//!
//! Editors replace files and Kubernetes repoints links, so the watches are on folders, and files
//! are compared by stamp. A slow poll covers file systems that send no events.

mod folder;

use std::collections::{HashMap, HashSet};
use std::fs;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};

use self::folder::{Folder, Seen};
use super::folder::file_name::{is_leftover, is_list, problems_of};
use super::list_file::is_fresh;
use super::settling::Settling;
use crate::system::files::{Identity, Stamp};
use crate::system::log::Throttle;

const POLL: Duration = Duration::from_secs(2);
/// Events that add, remove or rename anything are batched this long before stamps are compared.
const GATHER: Duration = Duration::from_millis(10);
const LONGEST_DEPLOY: Duration = Duration::from_secs(60);

pub struct Tracker {
    watcher: Option<RecommendedWatcher>,
    /// Real paths, with the identity that each had when it was watched.
    watched: HashMap<PathBuf, Identity>,
    /// Some folder cannot be watched.
    has_failed_watch: bool,
    /// A watch may have died, or events been lost: the next sweep watches and lists every folder anew.
    needs_rewatch: bool,
    files: HashMap<PathBuf, Seen>,
    folders: HashMap<PathBuf, Folder>,
    settling: Settling,
    retries: HashSet<PathBuf>,
    next_sweep: Option<Instant>,
    next_poll: Instant,
}

impl Tracker {
    /// `send` must pass each event back to [`handle_event`](Self::handle_event).
    pub fn new(send: impl Fn(Event) + Send + 'static) -> Self {
        let config = notify::Config::default()
            .with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE);
        let mut written = Vec::new();
        let pass_on = move |event: notify::Result<Event>| {
            let Ok(event) = event else { return };
            let paths = if matches!(event.kind, EventKind::Modify(ModifyKind::Data(_))) {
                event.paths.clone()
            } else {
                Vec::new()
            };
            send(event);
            // A busy log beside the configuration must not cost an event for each line. While this
            // callback sleeps, the kernel merges the events.
            if !paths.is_empty() && paths == written {
                std::thread::sleep(GATHER);
            }
            written = paths;
        };
        let watcher = RecommendedWatcher::new(pass_on, config);
        Self {
            watcher: watcher.inspect_err(report_unwatched).ok(),
            watched: HashMap::new(),
            has_failed_watch: false,
            needs_rewatch: false,
            files: HashMap::new(),
            folders: HashMap::new(),
            settling: Settling::default(),
            retries: HashSet::new(),
            next_sweep: None,
            next_poll: Instant::now() + POLL,
        }
    }

    /// Tracks exactly these paths from now on. Call this before reading them, so that no change is missed.
    pub fn follow(&mut self, files: HashSet<PathBuf>, folders: HashSet<PathBuf>) {
        self.files.retain(|path, _| files.contains(path));
        self.folders.retain(|path, _| folders.contains(path));
        for path in files {
            self.files.entry(path).or_insert_with_key(|path| Seen::of(path));
        }
        let new: Vec<_> =
            folders.into_iter().filter(|path| !self.folders.contains_key(path)).collect();
        self.folders.extend(new.iter().map(|path| (path.clone(), Folder::new(path))));
        self.watch();
        for (path, folder) in self.folders.iter_mut().filter(|(path, _)| new.contains(path)) {
            folder.scan(path, |_| ());
        }
    }

    pub fn handle_event(&mut self, event: &Event) {
        let now = Instant::now();
        if event.need_rescan() {
            return self.recover();
        }
        let (open, moved) = match event.kind {
            EventKind::Modify(ModifyKind::Data(_)) => (Some(true), false),
            EventKind::Access(AccessKind::Close(AccessMode::Write)) => (Some(false), false),
            EventKind::Access(_) => return,
            EventKind::Modify(ModifyKind::Name(_)) | EventKind::Remove(_) => (Some(false), true),
            _ => (None, true),
        };
        if moved {
            self.next_sweep.get_or_insert(now + GATHER);
        }
        let is_gone_or_new = matches!(
            event.kind,
            EventKind::Remove(_) | EventKind::Create(_) | EventKind::Modify(ModifyKind::Name(_))
        );
        for real in &event.paths {
            self.needs_rewatch |= is_gone_or_new && self.watched.contains_key(real);
            for (path, _) in self.files.iter().filter(|(_, seen)| seen.real == *real) {
                self.settling.touch(path, open, now);
            }
            for (path, folder) in self
                .folders
                .iter_mut()
                .filter(|(_, folder)| real.parent() == Some(&folder.seen.real))
            {
                folder.had_event = true;
                if let Some(name) = real.file_name().filter(|name| !is_leftover(name)) {
                    self.settling.touch(&path.join(name), open, now);
                }
            }
        }
    }

    /// Reports `path` again, once it has settled.
    pub fn touch(&mut self, path: &Path) {
        self.settling.touch(path, None, Instant::now());
    }

    /// Counts a journal's file as present, so that it is reported if its folder comes back without it.
    pub fn assume(&mut self, file: &Path) {
        if let Some((folder, name)) =
            file.parent().and_then(|up| self.folders.get_mut(up)).zip(file.file_name())
        {
            folder.journals.entry(name.to_owned()).or_default();
        }
    }

    /// Reports `path` again, but not before the next poll.
    pub fn retry(&mut self, path: &Path) {
        self.retries.insert(path.to_owned());
    }

    /// Reports every named file, and each changed journal.
    pub fn rescan(&mut self) {
        let now = Instant::now();
        self.next_sweep = Some(now);
        self.files.keys().for_each(|path| self.settling.touch(path, None, now));
        for (path, folder) in &mut self.folders {
            folder.scan(path, |file| self.settling.touch(file, None, now));
        }
    }

    /// Recovers from lost events, which may include the end of a save.
    pub fn recover(&mut self) {
        self.settling.forget_writers();
        self.needs_rewatch = true;
        self.next_sweep.get_or_insert(Instant::now() + GATHER);
    }

    /// Reports every file again, changed or not.
    pub fn touch_all(&mut self) {
        self.folders.values_mut().for_each(|folder| folder.journals.clear());
        self.rescan();
    }

    /// Everything that is followed in the journals' folders.
    pub fn in_folders(&self) -> impl Iterator<Item = PathBuf> {
        let folders = self.folders.iter();
        folders.flat_map(|(path, folder)| folder.journals.keys().map(|name| path.join(name)))
    }

    pub fn has_failed_watch(&self) -> bool {
        self.has_failed_watch
    }

    pub fn next_due(&self) -> Instant {
        self.settling
            .next_due()
            .into_iter()
            .chain(self.next_sweep)
            .fold(self.next_poll, Instant::min)
    }

    /// The files whose changes are complete, each with its stamp.
    pub fn settled(&mut self) -> Vec<(PathBuf, Option<Stamp>)> {
        let now = Instant::now();
        let polling = self.next_poll <= now;
        if polling || self.next_sweep.is_some_and(|due| due <= now) {
            self.sweep(polling, now);
        }
        let is_busy = self.settling.count_empty() > 1;
        let mut settled = self.settling.settled(now, |path| {
            let stamp = Stamp::of(path);
            // A stray file that is gone needs no wait. A problems file is not put back at once, or
            // nobody could remove its folder.
            let waits = |name| is_list(name) || problems_of(name).is_some();
            let waits = self.files.contains_key(path) || path.file_name().is_some_and(waits);
            (stamp, waits && stamp.is_none_or(|stamp| stamp.size == 0))
        });
        self.hold_deletions(&mut settled, is_busy, now);
        // The lists that the configuration names go first, so that a deploy of journals does not
        // delay them. Deletions go last, so that a renamed file is in force before its old name is not.
        settled.sort_by_key(|(path, stamp)| (!self.files.contains_key(path), stamp.is_none()));
        for (path, stamp) in &settled {
            if let Some(seen) = self.files.get_mut(path) {
                seen.stamp = *stamp;
            }
            if let Some((folder, name)) =
                path.parent().and_then(|up| self.folders.get_mut(up)).zip(path.file_name())
            {
                folder.note(name.to_owned(), path);
            }
        }
        settled
    }

    /// A deploy empties a folder and fills it again. Once several files are missing, and while the folder
    /// keeps changing, none of them counts as deleted, for up to [`LONGEST_DEPLOY`].
    fn hold_deletions(
        &mut self,
        settled: &mut Vec<(PathBuf, Option<Stamp>)>,
        is_busy: bool,
        now: Instant,
    ) {
        for (path, folder) in &mut self.folders {
            let is_missing = |(file, stamp): &(PathBuf, Option<Stamp>)| {
                stamp.is_none() && file.parent() == Some(path)
            };
            if !settled.iter().any(is_missing) {
                continue;
            }
            let begun =
                folder.deploying.filter(|(_, last)| now - *last < POLL).map(|(since, _)| since);
            let since = begun.unwrap_or(now);
            if (is_busy || begun.is_some()) && is_fresh(path) && now - since < LONGEST_DEPLOY {
                folder.deploying = Some((since, now));
                settled
                    .extract_if(.., |file| is_missing(file))
                    .for_each(|(file, _)| self.settling.touch(&file, None, now));
            }
        }
    }

    fn sweep(&mut self, polling: bool, now: Instant) {
        self.next_sweep = None;
        if polling {
            self.next_poll = now + POLL;
            self.retries.drain().for_each(|path| self.settling.touch(&path, None, now));
        }
        let needs_rewatch = std::mem::take(&mut self.needs_rewatch);
        let mut moved = needs_rewatch || (polling && self.has_failed_watch);
        for (path, seen) in &mut self.files {
            let (changed, replaced) = seen.refresh(path);
            moved |= replaced || seen.stamp.is_none();
            if changed {
                self.settling.touch(path, None, now);
            }
        }
        let mut unheard = Vec::new();
        for (path, folder) in &mut self.folders {
            let (changed, replaced) = folder.seen.refresh(path);
            moved |= replaced || folder.seen.stamp.is_none();
            if changed && folder.seen.stamp.is_none() {
                log::warn!("{} is gone; its journals' bans hold until it is back", path.display());
            }
            if needs_rewatch || replaced || (changed && !folder.had_event) {
                unheard.push(path.clone());
            }
            let mut names: Vec<_> = folder.links.iter().cloned().collect();
            if polling {
                folder.had_event = false;
                names.extend(folder.next_to_poll());
            }
            for name in names {
                let file = path.join(&name);
                if folder.note(name, &file) {
                    self.settling.touch(&file, None, now);
                }
            }
        }
        if moved || polling && self.watched.iter().any(|(path, was)| identity(path) != Some(*was)) {
            self.watch();
        }
        for (path, folder) in self.folders.iter_mut().filter(|(path, _)| unheard.contains(path)) {
            folder.scan(path, |file| self.settling.touch(file, None, now));
        }
    }

    /// Watches each folder in which a change could alter what a followed path leads to.
    fn watch(&mut self) {
        self.has_failed_watch = self.watcher.is_none();
        let Some(watcher) = &mut self.watcher else { return };
        let files = self.files.iter().map(|(path, seen)| (path, seen.real.parent()));
        let folders =
            self.folders.iter().map(|(path, folder)| (path, Some(folder.seen.real.as_path())));
        let mut wanted = HashMap::new();
        for (path, holder) in files.chain(folders) {
            let above_links =
                path.ancestors().filter(|step| step.is_symlink()).filter_map(Path::parent);
            let nearest = path.ancestors().skip(1).find(|step| step.exists());
            let real = above_links
                .chain(nearest)
                .chain(holder)
                .filter_map(|folder| folder.canonicalize().ok());
            wanted.extend(
                real.filter_map(|folder| Some((identity(&folder)?, folder)))
                    .map(|(id, folder)| (folder, id)),
            );
        }
        for (folder, _) in
            self.watched.iter().filter(|(folder, id)| wanted.get(*folder) != Some(id))
        {
            let _ = watcher.unwatch(folder);
        }
        // Watching again is harmless, and fixes a watch that died with a folder whose inode was reused.
        wanted.retain(|folder, _| {
            let watched =
                watcher.watch(folder, RecursiveMode::NonRecursive).inspect_err(report_unwatched);
            // A folder that is gone, or that the gate may not list, is not a failure of the watcher.
            self.has_failed_watch |= watched.is_err() && fs::read_dir(folder).is_ok();
            watched.is_ok()
        });
        self.watched = wanted;
    }
}

fn identity(path: &Path) -> Option<Identity> {
    Stamp::of(path).map(|stamp| stamp.identity)
}

fn report_unwatched(error: &notify::Error) {
    static REPORTS: Throttle = Throttle::new();
    if !matches!(error.kind, notify::ErrorKind::PathNotFound) && REPORTS.allows() {
        log::warn!("cannot watch for changes, so they may take seconds to apply: {error}");
    }
}
