//! Reads a list that has changed, and puts it in force.

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use super::{Follower, Message, announce, report, timeout_for};
use crate::config::ListFile;
use crate::core::ban_list::{BanList, Source};
use crate::core::scope::Scope;
use crate::sources::folder::siblings::Siblings;
use crate::sources::list_file::{Before, Loaded, Outcome};
use crate::system::files::Stamp;
use crate::system::process;
use crate::system::supervisor::{Heartbeat, Replaced};

/// The stall timeout for reading one small file.
const FILE_TIMEOUT: Duration = Duration::from_secs(10);
/// A larger file is read on a thread of its own, so that nobody's save waits for it.
const READ_INLINE: u64 = 64 * 1024;
/// How many large files are read at a time.
const READERS: usize = 4;

impl Follower {
    pub(super) fn lists_at(&self, path: &Path) -> Vec<ListFile> {
        let named = self.config.lists.iter().filter(|list| list.path == path).cloned();
        let folders = self.config.folders().filter(|folder| path.parent() == Some(&folder.path));
        named.chain(folders.filter_map(|one| ListFile::in_folder(one, path.file_name()?))).collect()
    }

    pub(super) fn reload(
        &mut self,
        file: ListFile,
        stamp: Option<Stamp>,
        heartbeat: &Heartbeat,
    ) -> Result<(), Replaced> {
        heartbeat.beat(FILE_TIMEOUT)?;
        let before = self.before(&file, &self.siblings);
        // A broken file takes as long as its last good version does.
        let size = stamp.map(|stamp| stamp.size).filter(|&size| size <= file.size_limit());
        let is_large = size.is_some_and(|size| size.max(before.size) >= READ_INLINE);
        // A journal's files take turns: they share a quota, and one may be another's new name.
        let is_related = |other: &ListFile| {
            *other == file || (other.scope == file.scope && file.scope.journal().is_some())
        };
        self.queued.remove(&file);
        if self.reading.iter().any(|(other, ..)| is_related(other))
            || (is_large && self.reading.len() >= READERS)
            || (stamp.is_none() && self.queued.iter().any(is_related))
        {
            self.tracker.touch(&file.path);
            self.queued.extend(stamp.map(|_| file));
            return Ok(());
        }
        let (config, copies) = (self.config.clone(), self.copies.clone());
        let load = move |file: &ListFile| {
            let read = file.read(&before);
            let unchanged =
                read.as_ref().map_or_else(|_| Stamp::of(&file.path), |read| Some(read.1)) == stamp;
            unchanged.then(|| file.load(read.map(|(bytes, _)| bytes), before, &config, &copies))
        };
        if !is_large {
            let loaded = load(&file);
            return heartbeat.beat(FILE_TIMEOUT).map(|()| self.apply(&file, loaded));
        }
        let (sender, sent) = (self.sender.clone(), file.clone());
        let reader = thread::Builder::new().name("reader".into()).spawn(move || {
            let loaded = load(&sent).map(Box::new);
            drop(sender.send(Message::Read(sent, loaded)));
            process::release_memory();
        });
        match reader {
            Ok(reader) => self.reading.push((file, reader, Instant::now() + timeout_for(stamp))),
            Err(_) => self.tracker.touch(&file.path),
        }
        Ok(())
    }

    /// Reads a file again that has not changed itself. Only what is new is logged.
    pub(super) fn reread(&mut self, path: &Path) {
        self.rereads.insert(path.to_owned());
        self.tracker.touch(path);
    }

    pub(super) fn before(&self, file: &ListFile, siblings: &Siblings) -> Before {
        let in_force = self.in_force(file);
        let is_whole = !self.live.health.status(&file.scope, &file.source).failing;
        let last_good = self.last_good.get(&key(file)).or(in_force.as_ref().filter(|_| is_whole));
        Before { last_good: last_good.cloned(), in_force, ..Before::among(siblings, file) }
    }

    fn in_force(&self, file: &ListFile) -> Option<BanList> {
        self.live.load().snapshot.list(&file.scope, &file.source).cloned()
    }

    /// `loaded` is `None` if the file changed while it was being read.
    pub(super) fn apply(&mut self, file: &ListFile, loaded: Option<Loaded>) {
        let Some(loaded) = loaded else { return self.tracker.touch(&file.path) };
        let is_reread = self.rereads.remove(&file.path);
        if !self.lists_at(&file.path).contains(file) {
            return;
        }
        self.follow_up(file, &loaded);
        // A folder that is gone has been moved or unmounted; its owners have deleted nothing.
        if loaded.absent
            && file.scope.journal().is_some()
            && file.path.parent().is_some_and(Path::is_dir)
        {
            return self.delete(file);
        }
        let (old, status) =
            (self.in_force(file), self.live.health.status(&file.scope, &file.source));
        if loaded.outcome == Outcome::Whole {
            self.last_good.remove(&key(file));
        } else if let Some(whole) = old.clone().filter(|_| !status.failing) {
            self.last_good.insert(key(file), whole);
        }
        if self.siblings.set(file, loaded.size, loaded.list.as_ref()) {
            self.reread_siblings(file);
        }
        let digest = |list: &Option<BanList>| list.as_ref().map(|list| list.digest);
        let is_news = !is_reread
            || digest(&old) != digest(&loaded.list)
            || status.problems != loaded.problems;
        if is_news {
            loaded.report_health(&self.live.health, file);
            self.mark_problems(file);
            report(&loaded.problems);
        }
        let Some(list) = loaded.list else { return };
        self.swap(&file.scope, list.clone());
        if is_news && loaded.outcome != Outcome::Unread {
            announce(&file.scope, &list);
        }
    }

    /// Schedules a retry of whatever a load left undone.
    pub(super) fn follow_up(&mut self, file: &ListFile, loaded: &Loaded) {
        if loaded.is_transient {
            self.tracker.retry(&file.path);
        }
        if let Some(digest) = loaded.uncopied {
            self.uncopied.0.insert(file.clone(), digest);
        }
    }

    fn delete(&mut self, file: &ListFile) {
        self.copies.forget_all(file);
        self.live.health.forget(&file.scope, &file.source);
        self.last_good.remove(&key(file));
        self.siblings.remove(&file.scope, &file.source);
        self.reread_siblings(file);
        self.mark_problems(file);
        if self.in_force(file).is_some() {
            self.swap(&file.scope, BanList::new(file.source.clone()));
            log::info!("{} was deleted, which lifts its bans", file.source.name());
        }
    }

    /// When one of a journal's files changes, another may fit in the quota, begin or cease to say who
    /// owns the journal, or have a ban that an exception cancels.
    fn reread_siblings(&mut self, file: &ListFile) {
        let siblings: Vec<_> = self.siblings.of(file).collect();
        for other in siblings.iter().filter(|other| other.path.exists()) {
            self.reread(&other.path);
        }
    }

    fn swap(&self, scope: &Scope, list: BanList) {
        self.live.update(|state| self.live.edits.make(&mut state.snapshot, scope, list));
    }
}

fn key(file: &ListFile) -> (Scope, Source) {
    (file.scope.clone(), file.source.clone())
}
