//! The last copy of a shared store's bans, from which a gate starts while the database is down.
//!
//! Version 1 is JSON lines of `[log id, action, ban]`: first every ban with id 0, then the changes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use super::{Lists, change};
use crate::core::ban::Ban;
use crate::core::ban_list::{BanList, Source};
use crate::core::record::{Action, Entry};
use crate::core::scope::Scope;
use crate::formats::export::BanJson;
use crate::system::files;
use crate::system::log::Throttle;

/// It is written anew after this many more changes than it had bans.
const SLACK: isize = 100_000;

pub struct LastCopy {
    path: PathBuf,
    room: AtomicIsize,
}

impl LastCopy {
    pub fn new(state_dir: &Path) -> Self {
        Self { path: state_dir.join("store-copy-v1.jsonl"), room: SLACK.into() }
    }

    pub fn read(&self) -> Option<Lists> {
        let lines = BufReader::new(File::open(&self.path).ok()?).split(b'\n').map_while(Result::ok);
        // A line that a crash tore is passed over.
        let parse = |line: Vec<u8>| {
            let (id, action, ban): (i64, Action, BanJson) = serde_json::from_slice(&line).ok()?;
            Some((id, action, ban.parse().ok()?))
        };
        let mut changes: Vec<_> = lines.filter_map(parse).collect();
        // During an upgrade two gates append, each at its own pace.
        changes.sort_by_key(|change| change.0);
        let mut lists = Lists::new();
        for (_, action, (scope, ban)) in changes {
            change(lists.entry(scope).or_insert_with(|| BanList::new(Source::Store)), action, ban);
        }
        Some(lists)
    }

    pub fn write(&self, lists: &Lists) {
        let count: usize = lists.values().map(BanList::count).sum();
        self.room.store(SLACK.saturating_add_unsigned(count), Relaxed);
        self.report(files::replace_with(&self.path, |out| {
            let mut bans =
                lists.iter().flat_map(|(scope, list)| list.iter().map(move |ban| (scope, ban)));
            bans.try_for_each(|(scope, ban)| write_line(out, 0, Action::Ban, scope, &ban))
        }));
    }

    pub fn append(&self, entries: &[Entry]) {
        self.room.fetch_sub(entries.len() as isize, Relaxed);
        let append = || {
            let mut lines = Vec::new();
            for (entry, ban) in entries.iter().filter_map(|entry| Some((entry, entry.ban()?))) {
                write_line(&mut lines, entry.id, entry.action, &entry.scope, &ban)?;
            }
            File::options().append(true).open(&self.path)?.write_all(&lines)
        };
        self.report(append());
    }

    pub fn has_bans(&self) -> bool {
        self.path.metadata().is_ok_and(|file| file.len() > 0)
    }

    pub fn is_overgrown(&self) -> bool {
        self.room.load(Relaxed) < 0
    }

    fn report(&self, written: io::Result<()>) {
        static FAILURES: Throttle = Throttle::new();
        if let Err(error) = written
            && FAILURES.allows()
        {
            log::warn!("cannot keep a copy of the store in {}: {error}", self.path.display());
        }
    }
}

fn write_line(
    out: &mut dyn Write,
    id: i64,
    action: Action,
    scope: &Scope,
    ban: &Ban,
) -> io::Result<()> {
    serde_json::to_writer(&mut *out, &(id, action, BanJson::new(scope, &Source::Store, ban)))?;
    out.write_all(b"\n")
}
