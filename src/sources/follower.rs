//! The thread that keeps the live state in step with the configuration and its lists.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::copies::Copies;
use super::downloads::Downloads;
use super::list_file::Loaded;
use super::settling::QUIET_EMPTY;
use super::tracker::Tracker;
use crate::config::{Config, JournalFolder, ListFile};
use crate::core::ban_list::{BanList, Source};
use crate::core::scope::Scope;
use crate::formats::problem::Problem;
use crate::gate::health::Fault;
use crate::gate::live::{Live, State};
use crate::system::files::{MIB, Stamp};
use crate::system::supervisor::{Heartbeat, Replaced};
use crate::system::{locked, process};

/// Events waiting for the thread. Past this they are dropped, and every file is looked at.
const QUEUE: usize = 16_384;
/// For reading one small file, and for any other step, which may list every folder.
const FILE_PATIENCE: Duration = Duration::from_secs(10);
const STEP_PATIENCE: Duration = Duration::from_secs(120);
const COPY_AGAIN: Duration = Duration::from_secs(5);
/// A larger file is read on a thread of its own, so that nobody's save waits for it.
const READ_INLINE: u64 = 64 * 1024;
/// That many of them at a time.
const READERS: usize = 4;

pub struct Follower {
    live: Arc<Live>,
    config: Arc<Config>,
    copies: Copies,
    tracker: Tracker,
    shared: Arc<Shared>,
    /// Large files, each with its reader and when that should have finished.
    reading: Vec<(ListFile, JoinHandle<()>, Instant)>,
    /// Files whose last good copy could not be written, and when to try again.
    uncopied: (HashSet<ListFile>, Instant),
    /// Missing files that keep a new configuration from being used.
    awaited: Vec<PathBuf>,
    sender: SyncSender<Message>,
    messages: Receiver<Message>,
    has_lost_events: Arc<AtomicBool>,
}

/// What outlives a follower that has died or stalled.
#[derive(Default)]
struct Shared {
    downloads: Mutex<Downloads>,
    is_reload_asked: AtomicBool,
    /// To the follower that is running.
    sender: Mutex<Option<SyncSender<Message>>>,
}

enum Message {
    Event(notify::Event),
    Wake,
    /// `None` if the file changed while it was being read.
    Read(ListFile, Option<Box<Loaded>>),
}

pub struct Reloader(Arc<Shared>);

impl Reloader {
    pub fn reload(&self) {
        self.0.is_reload_asked.store(true, Relaxed);
        locked(&self.0.sender).iter().for_each(|sender| _ = sender.try_send(Message::Wake));
    }
}

impl Follower {
    /// Loads every list and follows them from then on, or returns the problems that keep the gate from starting.
    pub fn start(live: Arc<Live>) -> Result<Reloader, Vec<Problem>> {
        let (mut config, shared) = (live.config(), Arc::<Shared>::default());
        locked(&shared.downloads).follow(&config, &live, true);
        if !config.downloads.is_empty()
            && let (Some(with_proxies), _) = config.refreshed().usable()
        {
            config = with_proxies.into();
        }
        let mut first = Self::new(&live, &shared);
        first.adopt(config, None, &|_| true)?;
        let (first, reloader) = (Mutex::new(Some(first)), Reloader(shared.clone()));
        live.health.tasks.clone().thread("watcher", move |heartbeat| -> Result<(), Replaced> {
            let first = locked(&first).take();
            heartbeat.beat(STEP_PATIENCE)?;
            let mut follower =
                first.unwrap_or_else(|| Self::new(&live, &shared).reading_all_again());
            // It was read before it was watched.
            follower.config_files().iter().for_each(|path| follower.tracker.touch(path));
            loop {
                follower.step(heartbeat)?;
            }
        });
        Ok(reloader)
    }

    fn new(live: &Arc<Live>, shared: &Arc<Shared>) -> Self {
        let ((sender, messages), config) = (sync_channel(QUEUE), live.config());
        *locked(&shared.sender) = Some(sender.clone());
        let has_lost_events = Arc::<AtomicBool>::default();
        let (events, lost) = (sender.clone(), has_lost_events.clone());
        // It must never wait: this thread waits for the one that calls it whenever it adds a watch.
        let pass_on = move |event| {
            _ = lost.fetch_or(events.try_send(Message::Event(event)).is_err(), Relaxed)
        };
        Self {
            live: live.clone(),
            copies: Copies::new(&config.process.state_dir),
            tracker: Tracker::new(pass_on),
            config,
            shared: shared.clone(),
            reading: Vec::new(),
            uncopied: (HashSet::new(), Instant::now()),
            awaited: Vec::new(),
            sender,
            messages,
            has_lost_events,
        }
    }

    /// For a follower that takes another's place, and cannot know what that one missed.
    fn reading_all_again(mut self) -> Self {
        let (config, state) = (self.config.clone(), self.live.load_full());
        self.track([&*config]);
        self.tracker.touch_all();
        for folder in config.folders() {
            for (_, source) in lists_in(&state, folder) {
                self.tracker
                    .touch(&folder.path.join(source.name().rsplit('/').next().unwrap_or_default()));
            }
        }
        self
    }

    fn step(&mut self, heartbeat: &Heartbeat) -> Result<(), Replaced> {
        let first = self
            .messages
            .recv_timeout(self.tracker.next_due().saturating_duration_since(Instant::now()));
        heartbeat.beat(STEP_PATIENCE)?;
        let messages: Vec<_> =
            first.into_iter().chain(self.messages.try_iter().take(QUEUE)).collect();
        for message in messages {
            match message {
                Message::Event(event) => self.tracker.hear(&event),
                Message::Wake => {}
                Message::Read(file, loaded) => {
                    self.reading.retain(|(other, ..)| *other != file);
                    self.apply(&file, loaded.map(|loaded| *loaded));
                    process::release_memory();
                }
            }
        }
        if self.has_lost_events.swap(false, Relaxed) {
            self.tracker.recover();
        }
        if self.shared.is_reload_asked.swap(false, Relaxed) {
            self.reload_config(true, heartbeat);
            self.tracker.rescan();
            locked(&self.shared.downloads).refresh_now();
        }
        self.copy_again(heartbeat)?;
        let settled = self.tracker.settled();
        self.live.health.set(Fault::FileEvents, self.tracker.is_deaf());
        if let Some((_, reader, _)) =
            self.reading.extract_if(.., |(_, _, due)| *due < Instant::now()).next()
        {
            // This follower stalls with its reader, so that another takes its place.
            heartbeat.beat(Duration::ZERO)?;
            drop(reader.join());
            return Err(Replaced);
        }
        if settled.is_empty() {
            return Ok(());
        }
        let config_files = self.config_files();
        if settled.iter().any(|(path, _)| config_files.contains(path)) {
            self.reload_config(false, heartbeat);
        }
        for (path, stamp) in settled {
            for file in self.lists_at(&path) {
                self.reload(file, stamp, heartbeat)?;
            }
        }
        heartbeat.beat(STEP_PATIENCE)
    }

    fn copy_again(&mut self, heartbeat: &Heartbeat) -> Result<(), Replaced> {
        let (files, due) = &mut self.uncopied;
        if !files.is_empty() && *due < Instant::now() {
            let state = self.live.load_full();
            for file in files.clone() {
                heartbeat.beat(STEP_PATIENCE)?;
                if !file.keep_again(state.snapshot.list(&file.scope, &file.source), &self.copies) {
                    break;
                }
                files.remove(&file);
            }
            *due = Instant::now() + COPY_AGAIN;
        }
        self.live.health.set(Fault::Copies, !files.is_empty());
        Ok(())
    }

    /// Sees to what a reading has left undone.
    fn follow_up(&mut self, file: &ListFile, loaded: &Loaded) {
        if loaded.may_pass {
            self.tracker.retry(&file.path);
        }
        if loaded.lacks_copy {
            self.uncopied.0.insert(file.clone());
        }
    }

    fn config_files(&self) -> HashSet<PathBuf> {
        config_files(&self.config).chain(self.awaited.iter().cloned()).collect()
    }

    fn lists_at(&self, path: &Path) -> Vec<ListFile> {
        let named = self.config.lists.iter().filter(|list| list.path == path).cloned();
        let folders = self.config.folders().filter(|folder| path.parent() == Some(&folder.path));
        let mut problems = Vec::new();
        let journals = folders
            .filter_map(|folder| ListFile::in_folder(folder, path.file_name()?, &mut problems));
        let lists = named.chain(journals).collect();
        if !problems.is_empty() && path.exists() {
            report(&problems);
        }
        lists
    }

    fn reload_config(&mut self, asked: bool, heartbeat: &Heartbeat) {
        let beat = |within| heartbeat.beat(within).is_ok();
        let old = self.config.clone();
        let reading = old.origin.read(Some(&old));
        let (may_pass, (config, problems)) = (reading.may_pass, reading.usable());
        if !asked && config.as_ref().is_some_and(|config| config.is_same_as(&old)) {
            self.live.health.set(Fault::Configuration, false);
            return;
        }
        report(&problems);
        if config.as_ref().is_some_and(|config| config.process != old.process) {
            log::warn!(
                "{}: listeners, threads, state_dir and the store change only in a new process",
                old.origin.name()
            );
        }
        if config.is_some_and(|config| {
            self.adopt(Arc::new(config), Some(&old), &beat).inspect_err(|p| report(p)).is_ok()
        }) {
            self.live.health.set(Fault::Configuration, false);
            return log::info!("loaded {}", old.origin.name());
        }
        self.live.health.set(Fault::Configuration, true);
        if may_pass {
            config_files(&old).for_each(|path| self.tracker.retry(&path));
        }
        log::warn!("{}: its last good version stays in force", old.origin.name());
        // A renewed certificate must not wait for somebody to mend a typo.
        if let (Some(config), _) = old.refreshed().usable()
            && !config.is_same_as(&old)
        {
            let _ = self.adopt(Arc::new(config), Some(&old), &beat);
        }
    }

    /// Loads the lists that are new in `config`, and swaps it in together with them.
    /// `beat` reports progress, and returns false if another follower has taken over.
    fn adopt(
        &mut self,
        config: Arc<Config>,
        old: Option<&Config>,
        beat: &dyn Fn(Duration) -> bool,
    ) -> Result<(), Vec<Problem>> {
        self.track(std::iter::once(&*config).chain(old));
        let is_new = |list| old.is_none_or(|old| !old.lists.contains(list));
        let mut files: Vec<_> = config.lists.iter().filter(|&list| is_new(list)).cloned().collect();
        let mut problems = Vec::new();
        for folder in config
            .folders()
            .filter(|&folder| old.is_none_or(|old| old.folders().all(|had| had != folder)))
        {
            ListFile::wait_if_being_deployed(folder, &self.copies);
            files.extend(ListFile::all_in(folder, &self.copies, &mut problems));
        }
        let (mut lists, mut missing) = (Vec::with_capacity(files.len()), Vec::new());
        // For them all, so that no owner can hold up the start.
        let saved_by = Instant::now() + 2 * QUIET_EMPTY;
        for file in files {
            beat(patience_for(Stamp::of(&file.path)));
            let loaded = file.load_or_copy(
                file.read_once_saved(&self.copies, saved_by),
                &config,
                &self.copies,
            );
            if loaded.absent {
                self.tracker.assume(&file.path);
            }
            self.follow_up(&file, &loaded);
            loaded.tell(&self.live.health, &file);
            let is_missing = loaded.absent
                && loaded.list.is_none()
                && file.scope.journal().is_none()
                && !file.is_download;
            if is_missing {
                self.live.health.forget(&file.scope, &file.source);
            }
            if is_missing { &mut missing } else { &mut problems }.extend(loaded.problems);
            lists.extend(loaded.list.map(|list| (file.scope, list)));
        }
        if !beat(STEP_PATIENCE) {
            return Ok(());
        }
        report(&problems);
        if !missing.is_empty() {
            self.awaited = config
                .lists
                .iter()
                .map(|list| list.path.clone())
                .filter(|path| !path.exists())
                .collect();
            return Err(missing);
        }
        lists
            .iter()
            .filter(|(scope, _)| scope.journal().is_none())
            .for_each(|(scope, list)| announce(scope, list));
        self.live.update(|state| {
            let kept: HashSet<_> =
                lists.iter().map(|(scope, list)| (scope, &list.source)).collect();
            let mut dropped = old.map(|old| dropped(state, old, &config)).unwrap_or_default();
            dropped.retain(|(scope, source)| !kept.contains(&(scope, source)));
            for (scope, source) in dropped {
                self.live.health.forget(&scope, &source);
                self.live.edits.make(&mut state.snapshot, &scope, BanList::new(source));
            }
            for (scope, list) in lists {
                match old {
                    Some(_) => self.live.edits.make(&mut state.snapshot, &scope, list),
                    None => state.snapshot.set(&scope, list),
                }
            }
            if old.is_none() {
                self.live.edits.begin(state.snapshot.clone());
            }
            state.configure(config.clone());
        });
        self.track([&*config]);
        locked(&self.shared.downloads).follow(&config, &self.live, false);
        (self.config, self.awaited) = (config, Vec::new());
        Ok(())
    }

    fn track<'c>(&mut self, configs: impl IntoIterator<Item = &'c Config>) {
        let (mut files, mut folders) = (HashSet::new(), HashSet::new());
        for config in configs {
            files.extend(
                config_files(config).chain(config.lists.iter().map(|list| list.path.clone())),
            );
            folders.extend(config.folders().map(|folder| folder.path.clone()));
        }
        self.tracker.follow(files, folders);
    }

    fn reload(
        &mut self,
        file: ListFile,
        stamp: Option<Stamp>,
        heartbeat: &Heartbeat,
    ) -> Result<(), Replaced> {
        heartbeat.beat(FILE_PATIENCE)?;
        let is_large =
            stamp.is_some_and(|stamp| (READ_INLINE..=file.size_limit()).contains(&stamp.size));
        if self.reading.iter().any(|(other, ..)| *other == file)
            || (is_large && self.reading.len() >= READERS)
        {
            self.tracker.touch(&file.path);
            return Ok(());
        }
        let (config, copies) = (self.config.clone(), self.copies.clone());
        let load = move |file: &ListFile| {
            let read = file.read();
            let unchanged =
                read.as_ref().map_or_else(|_| Stamp::of(&file.path), |read| Some(read.1)) == stamp;
            unchanged.then(|| file.load(read.map(|(bytes, _)| bytes), &config, &copies))
        };
        if !is_large {
            let loaded = load(&file);
            return heartbeat.beat(FILE_PATIENCE).map(|()| self.apply(&file, loaded));
        }
        let (sender, sent) = (self.sender.clone(), file.clone());
        let reader = thread::Builder::new().name("reader".into()).spawn(move || {
            let loaded = load(&sent).map(Box::new);
            drop(sender.send(Message::Read(sent, loaded)));
            process::release_memory();
        });
        match reader {
            Ok(reader) => self.reading.push((file, reader, Instant::now() + patience_for(stamp))),
            Err(_) => self.tracker.touch(&file.path),
        }
        Ok(())
    }

    fn swap(&self, scope: &Scope, list: BanList) {
        self.live.update(|state| self.live.edits.make(&mut state.snapshot, scope, list));
    }

    fn apply(&mut self, file: &ListFile, loaded: Option<Loaded>) {
        let Some(loaded) = loaded else { return self.tracker.touch(&file.path) };
        if !self.lists_at(&file.path).contains(file) {
            return;
        }
        self.follow_up(file, &loaded);
        let name = file.source.name();
        let held = self.live.load().snapshot.list(&file.scope, &file.source).is_some();
        // A folder that is gone has been moved or unmounted; its owners have deleted nothing.
        if loaded.absent
            && file.scope.journal().is_some()
            && file.path.parent().is_some_and(Path::is_dir)
        {
            self.copies.forget(file);
            self.live.health.forget(&file.scope, &file.source);
            if held {
                self.swap(&file.scope, BanList::new(file.source.clone()));
                log::info!("{name} was deleted, which lifts its bans");
            }
            return;
        }
        loaded.tell(&self.live.health, file);
        report(&loaded.problems);
        match loaded.list {
            Some(list) => {
                self.swap(&file.scope, list.clone());
                announce(&file.scope, &list);
            }
            None if held => log::warn!("{name}: its last good version stays in force"),
            None => log::warn!(
                "{name}: it has no last good version, so none of its bans hold until it is mended"
            ),
        }
    }
}

/// A second more for each MiB.
fn patience_for(file: Option<Stamp>) -> Duration {
    STEP_PATIENCE + Duration::from_secs(file.map_or(0, |file| file.size / MIB).min(600))
}

fn config_files(config: &Config) -> impl Iterator<Item = PathBuf> {
    config.origin.path().into_iter().chain(config.inputs.iter().map(|(path, _)| path.clone()))
}

/// The lists that `old` has and `new` has not.
fn dropped(state: &State, old: &Config, new: &Config) -> Vec<(Scope, Source)> {
    let named = old.lists.iter().filter(|list| !new.lists.contains(list));
    let mut dropped: Vec<_> = named.map(|list| (list.scope.clone(), list.source.clone())).collect();
    for folder in old.folders().filter(|&folder| new.folders().all(|kept| kept != folder)) {
        dropped.extend(lists_in(state, folder));
    }
    dropped
}

/// The lists in force that came from a journals' folder.
fn lists_in(state: &State, folder: &JournalFolder) -> impl Iterator<Item = (Scope, Source)> {
    let journals = state
        .snapshot
        .scopes()
        .filter(|bans| bans.scope.journal().is_some() && bans.scope.site() == Some(&folder.site));
    let lists = journals
        .flat_map(|bans| bans.lists.iter().map(|list| (bans.scope.clone(), list.source.clone())));
    lists.filter(|(_, source)| *source != Source::Store)
}

/// To a running gate nothing is fatal, so every problem is a warning.
fn report(problems: &[Problem]) {
    problems.iter().for_each(|problem| log::warn!("{problem}"));
}

fn announce(scope: &Scope, list: &BanList) {
    let count = list.count();
    log::info!(
        "loaded {}: {count} {} in {scope}",
        list.source.name(),
        if count == 1 { "ban" } else { "bans" }
    );
}
