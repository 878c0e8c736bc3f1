//! The last copy of a shared store's bans, from which a gate starts while the database is down.
//!
//! Version 1 is JSON lines of `[log id, action, ban]`: first every ban with id 0, then the changes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use jiff::Timestamp;
use serde::Serialize;

use super::{Lists, change, stored};
use crate::core::ban::{Ban, Subject};
use crate::core::ban_list::{BanList, Source};
use crate::core::record::{Action, Entry};
use crate::core::scope::Scope;
use crate::core::snapshot::Snapshot;
use crate::formats::export::BanJson;
use crate::system::files;
use crate::system::log::Throttle;

/// The copy is rewritten once its appended changes take this many bytes more than its bans did.
const SLACK: i64 = 2 << 20;

pub struct LastCopy {
    path: PathBuf,
    /// Bytes that may still be appended. Also negative after a failure.
    room: AtomicI64,
    attempts: Throttle,
}

impl LastCopy {
    pub fn new(state_dir: &Path) -> Self {
        Self {
            path: state_dir.join("store-copy-v1.jsonl"),
            room: SLACK.into(),
            attempts: Throttle::new(),
        }
    }

    pub fn read(&self) -> Option<Lists> {
        let lines = BufReader::new(File::open(&self.path).ok()?).split(b'\n').map_while(Result::ok);
        // A line that a crash left half written is skipped.
        let parse = |line: Vec<u8>| {
            let (id, action, ban): (i64, Action, BanJson) = serde_json::from_slice(&line).ok()?;
            Some((id, action, ban.parse().ok()?))
        };
        let mut changes: Vec<_> = lines.filter_map(parse).collect();
        // During an upgrade two gates append, each at its own pace.
        changes.sort_by_key(|change| change.0);
        let mut lists = Lists::new();
        for (id, action, (scope, ban)) in changes {
            let list = lists.entry(scope).or_insert_with(|| BanList::new(Source::Store));
            if id == 0 { list.add(ban) } else { change(list, action, ban) }
        }
        Some(lists)
    }

    pub fn write(&self, snapshot: &Snapshot) {
        let written = files::replace_with(&self.path, |out| {
            let mut bans =
                stored(snapshot).flat_map(|(scope, list)| list.iter().map(move |ban| (scope, ban)));
            bans.try_for_each(|(scope, ban)| write_line(out, 0, Action::Ban, scope, &ban))
        });
        self.room.store(SLACK + self.size() as i64, Relaxed);
        self.report(written);
    }

    pub fn append(&self, entries: &[Entry]) {
        let append = || {
            // Start with a newline, in case the last line was half written.
            let mut lines = vec![b'\n'];
            for (entry, ban) in entries.iter().filter_map(|entry| Some((entry, entry.ban()?))) {
                write_line(&mut lines, entry.id, entry.action, &entry.scope, &ban)?;
            }
            self.room.fetch_sub(lines.len() as i64, Relaxed);
            File::options().append(true).open(&self.path)?.write_all(&lines)
        };
        self.report(append());
    }

    pub fn has_bans(&self) -> bool {
        self.size() > 0
    }

    fn size(&self) -> u64 {
        self.path.metadata().map_or(0, |file| file.len())
    }

    /// Whether the copy should be rewritten, because it has grown or has missed a change.
    pub fn is_due(&self) -> bool {
        self.room.load(Relaxed) < 0 && self.attempts.allows()
    }

    fn report(&self, written: io::Result<()>) {
        if let Err(error) = written {
            self.room.store(-1, Relaxed);
            warn_of_failure(&self.path, &error);
        }
    }
}

pub(super) fn warn_of_failure(path: &Path, error: &io::Error) {
    static FAILURES: Throttle = Throttle::new();
    if FAILURES.allows() {
        log::warn!("cannot keep a copy of the store in {}: {error}", path.display());
    }
}

fn write_line(
    out: &mut dyn Write,
    id: i64,
    action: Action,
    scope: &Scope,
    ban: &Ban,
) -> io::Result<()> {
    /// The fields of a ban's JSON that are read back.
    #[derive(Serialize)]
    struct Line<'a> {
        scope: &'a Scope,
        user: Option<&'a str>,
        ip: Option<&'a Subject>,
        #[serde(skip_serializing_if = "Option::is_none")]
        visitor: Option<&'a Subject>,
        reason: &'a str,
        until: Option<Timestamp>,
        posting_only: bool,
    }
    let (user, ip) = (ban.subject.name(), ban.subject.range().map(|_| &ban.subject));
    let line = Line {
        scope,
        user,
        ip,
        visitor: ban.subject.label().map(|_| &ban.subject),
        reason: &ban.reason,
        until: ban.until,
        posting_only: ban.posting_only,
    };
    serde_json::to_writer(&mut *out, &(id, action, line))?;
    out.write_all(b"\n")
}
