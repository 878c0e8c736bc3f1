//! The thread that keeps the live state in step with the configuration and its lists.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;
use std::time::Instant;

use super::copies::Copies;
use super::downloads::Downloads;
use super::list_file::Loaded;
use super::tracker::Tracker;
use crate::config::{Config, ListFile};
use crate::core::ban_list::{BanList, Source};
use crate::core::scope::Scope;
use crate::formats::problem::Problem;
use crate::gate::live::{Live, State};
use crate::system::files::{self, Stamp};
use crate::system::process;

/// Events waiting for the thread. Past this they wait in the kernel, which asks for a rescan
/// when its own queue overflows.
const QUEUE: usize = 4096;
/// A larger file is read on a thread of its own, so that nobody's save waits for it.
const READ_INLINE: u64 = 64 * 1024;
/// That many of them at a time.
const READERS: usize = 4;

pub struct Follower {
    live: Arc<Live>,
    config: Arc<Config>,
    copies: Copies,
    tracker: Tracker,
    downloads: Downloads,
    reading: Vec<ListFile>,
    /// Missing files that keep a new configuration from being used.
    awaited: Vec<PathBuf>,
    sender: SyncSender<Message>,
    messages: Receiver<Message>,
}

enum Message {
    Event(notify::Event),
    Reload,
    /// `None` if the file changed while it was being read.
    Read(ListFile, Option<Box<Loaded>>),
}

#[derive(Clone)]
pub struct Reloader(SyncSender<Message>);

impl Reloader {
    pub fn reload(&self) {
        let sender = self.0.clone();
        tokio::task::spawn_blocking(move || drop(sender.send(Message::Reload)));
    }
}

impl Follower {
    /// Loads every list, or gives the problems that keep the gate from starting.
    pub fn load(live: Arc<Live>) -> Result<Self, Vec<Problem>> {
        let (mut config, mut downloads) = (live.config(), Downloads::default());
        downloads.follow(&config, &live, true);
        if !config.downloads.is_empty()
            && let (Some(with_proxies), _) = config.refreshed().usable()
        {
            config = with_proxies.into();
        }
        let (sender, messages) = sync_channel(QUEUE);
        let events = sender.clone();
        let mut follower = Self {
            live,
            copies: Copies::new(&config.process.state_dir),
            tracker: Tracker::new(move |event| drop(events.send(Message::Event(event)))),
            config: config.clone(),
            downloads,
            reading: Vec::new(),
            awaited: Vec::new(),
            sender,
            messages,
        };
        follower.adopt(config, None)?;
        // It was read before it was watched.
        follower.config_files().iter().for_each(|path| follower.tracker.touch(path));
        Ok(follower)
    }

    pub fn start(mut self) -> std::io::Result<Reloader> {
        let reloader = Reloader(self.sender.clone());
        thread::Builder::new().name("follower".into()).spawn(move || {
            loop {
                self.step();
            }
        })?;
        Ok(reloader)
    }

    fn step(&mut self) {
        let first = self
            .messages
            .recv_timeout(self.tracker.next_due().saturating_duration_since(Instant::now()));
        let messages: Vec<_> =
            first.into_iter().chain(self.messages.try_iter().take(QUEUE)).collect();
        for message in messages {
            match message {
                Message::Event(event) => self.tracker.hear(&event),
                Message::Reload => {
                    self.reload_config(true);
                    self.tracker.rescan();
                    self.downloads.refresh_now();
                }
                Message::Read(file, loaded) => {
                    self.reading.retain(|other| *other != file);
                    self.apply(&file, loaded.map(|loaded| *loaded));
                    process::release_memory();
                }
            }
        }
        let settled = self.tracker.settled();
        if settled.is_empty() {
            return;
        }
        let config_files = self.config_files();
        if settled.iter().any(|(path, _)| config_files.contains(path)) {
            self.reload_config(false);
        }
        for (path, stamp) in settled {
            self.lists_at(&path).into_iter().for_each(|file| self.reload(file, stamp));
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

    fn reload_config(&mut self, asked: bool) {
        let (old, failures) = (self.config.clone(), files::passing_failures());
        let (config, problems) = old.origin.read(Some(&old)).usable();
        if !asked && config.as_ref().is_some_and(|config| config.is_same_as(&old)) {
            self.live.health.set_config_failing(false);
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
            self.adopt(Arc::new(config), Some(&old)).inspect_err(|p| report(p)).is_ok()
        }) {
            self.live.health.set_config_failing(false);
            return log::info!("loaded {}", old.origin.name());
        }
        self.live.health.set_config_failing(true);
        if files::passing_failures() != failures {
            config_files(&old).for_each(|path| self.tracker.retry(&path));
        }
        log::warn!("{}: its last good version stays in force", old.origin.name());
        // A renewed certificate must not wait for somebody to mend a typo.
        if let (Some(config), _) = old.refreshed().usable()
            && !config.is_same_as(&old)
        {
            let _ = self.adopt(Arc::new(config), Some(&old));
        }
    }

    /// Loads the lists that are new in `config`, and swaps it in together with them.
    fn adopt(&mut self, config: Arc<Config>, old: Option<&Config>) -> Result<(), Vec<Problem>> {
        self.track(std::iter::once(&*config).chain(old));
        let is_new = |list| old.is_none_or(|old| !old.lists.contains(list));
        let mut files: Vec<_> = config.lists.iter().filter(|&list| is_new(list)).cloned().collect();
        let mut problems = Vec::new();
        for folder in config
            .folders()
            .filter(|&folder| old.is_none_or(|old| old.folders().all(|had| had != folder)))
        {
            files.extend(ListFile::all_in(folder, &self.copies, &mut problems));
        }
        let (mut lists, mut missing) = (Vec::with_capacity(files.len()), Vec::new());
        for file in files {
            file.wait_if_being_saved(&self.copies);
            let loaded = file.load_or_copy(&config, &self.copies);
            if loaded.absent {
                self.tracker.assume(&file.path);
            }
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
        self.downloads.follow(&config, &self.live, false);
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

    fn reload(&mut self, file: ListFile, stamp: Option<Stamp>) {
        let is_large =
            stamp.is_some_and(|stamp| (READ_INLINE..=file.size_limit()).contains(&stamp.size));
        if self.reading.contains(&file) || (is_large && self.reading.len() >= READERS) {
            return self.tracker.touch(&file.path);
        }
        let (config, copies) = (self.config.clone(), self.copies.clone());
        let load = move |file: &ListFile| {
            let failures = files::passing_failures();
            let read = file.read();
            let may_pass = read.is_err() && files::passing_failures() != failures;
            let unchanged =
                read.as_ref().map_or_else(|_| Stamp::of(&file.path), |read| Some(read.1)) == stamp;
            unchanged.then(|| Loaded {
                may_pass,
                ..file.load(read.map(|(bytes, _)| bytes), &config, &copies)
            })
        };
        if !is_large {
            return self.apply(&file, load(&file));
        }
        let (sender, sent) = (self.sender.clone(), file.clone());
        let reader = thread::Builder::new().name("reader".into()).spawn(move || {
            let loaded = load(&sent).map(Box::new);
            drop(sender.send(Message::Read(sent, loaded)));
            process::release_memory();
        });
        match reader {
            Ok(_) => self.reading.push(file),
            Err(_) => self.tracker.touch(&file.path),
        }
    }

    fn swap(&self, scope: &Scope, list: BanList) {
        self.live.update(|state| self.live.edits.make(&mut state.snapshot, scope, list));
    }

    fn apply(&mut self, file: &ListFile, loaded: Option<Loaded>) {
        let Some(loaded) = loaded else { return self.tracker.touch(&file.path) };
        if !self.lists_at(&file.path).contains(file) {
            return;
        }
        if loaded.may_pass {
            self.tracker.retry(&file.path);
        }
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

fn config_files(config: &Config) -> impl Iterator<Item = PathBuf> {
    config.origin.path().into_iter().chain(config.inputs.iter().map(|(path, _)| path.clone()))
}

/// The lists that `old` has and `new` has not.
fn dropped(state: &State, old: &Config, new: &Config) -> Vec<(Scope, Source)> {
    let named = old.lists.iter().filter(|list| !new.lists.contains(list));
    let mut dropped: Vec<_> = named.map(|list| (list.scope.clone(), list.source.clone())).collect();
    for folder in old.folders().filter(|&folder| new.folders().all(|kept| kept != folder)) {
        let scopes = state.snapshot.scopes();
        for bans in scopes.filter(|bans| {
            bans.scope.journal().is_some() && bans.scope.site() == Some(&folder.site)
        }) {
            let files = bans.lists.iter().filter(|list| list.source != Source::Store);
            dropped.extend(files.map(|list| (bans.scope.clone(), list.source.clone())));
        }
    }
    dropped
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
