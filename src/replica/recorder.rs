//! Writes the edits of blocklists and feeds to the log.
//!
//! The store remembers each file as it was last logged, and a gate logs only how its own copy
//! differs from that. So of many gates that see one edit, the first logs it.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::budgets::Budgets;
use super::tasks::STALL_TIMEOUT;
use crate::config::Config;
use crate::core::ban::Subject;
use crate::core::ban_list::{BanList, Source};
use crate::core::record::{Action, Author, Entry};
use crate::core::scope::Scope;
use crate::gate::edits::Edit;
use crate::gate::live::Live;
use crate::store::{LoggedFile, Result, Store, weight};
use crate::system::supervisor::{Heartbeat, Replaced};

/// Files in one transaction.
const BATCH: usize = 500;
/// A blocklist with more entries is logged as a feed is, in one line.
const MOST_ITEMIZED: usize = 50_000;
/// Earlier versions of a file that are remembered, to recognize a gate that is merely behind.
const EARLIER: usize = 16;
/// The cost of a one-line summary of an edit, including the file's row.
const SUMMARY: u64 = 1000;

#[derive(Default, Serialize, Deserialize)]
struct Content {
    earlier: Vec<i64>,
    count: usize,
    /// Keyed by `ip`, `user`, `allow_ip` or `allow_user`, a space, and the subject.
    items: Option<BTreeMap<String, Terms>>,
}

/// The reason, the end, and whether it is posting-only.
type Terms = (String, Option<Timestamp>, bool);

pub async fn run(
    store: &Store,
    live: &Live,
    heartbeat: &Heartbeat,
    written: &Notify,
) -> std::result::Result<(), Replaced> {
    let budgets = Budgets::default();
    // No message here: the store reports its own failures.
    let pause = async || {
        tokio::time::sleep(Duration::from_secs(1)).await;
        heartbeat.beat(STALL_TIMEOUT)
    };
    heartbeat.beat(STALL_TIMEOUT)?;
    while record_start(store, live, &budgets).await.is_err() {
        pause().await?;
    }
    loop {
        heartbeat.rest()?;
        let edits = live.edits.take(BATCH).await;
        heartbeat.beat(STALL_TIMEOUT)?;
        while record(store, &edits, &budgets, &live.config(), false).await.is_err() {
            pause().await?;
        }
        // The edits may have autoblocked someone.
        written.notify_one();
    }
}

/// Logs the edits that were made while no gate ran, or were lost with an earlier run of this task.
/// A new store takes the current files as its baseline.
async fn record_start(store: &Store, live: &Live, budgets: &Budgets) -> Result<()> {
    let snapshot = live.edits.beginning().unwrap_or_else(|| live.load().snapshot.clone());
    let mut logged = store.file_digests().await?;
    let (is_new, mut edits) = (logged.is_empty(), Vec::new());
    for (scope, list) in
        snapshot.scopes().flat_map(|bans| bans.lists.iter().map(|l| (&bans.scope, l)))
    {
        let source = list.source.name().to_owned();
        if list.source != Source::Store
            && logged.remove(&(scope.clone(), source)) != Some(list.digest)
        {
            edits.push(Edit { scope: scope.clone(), was: None, list: list.clone() });
        }
    }
    // Log missing files as deleted, except in a fleet, where they may be another gate's files.
    for ((scope, source), _) in
        logged.into_iter().filter(|(_, digest)| *digest != 0 && !store.is_shared())
    {
        edits.push(Edit { scope, was: None, list: BanList::new(Source::Blocklist(source.into())) });
    }
    for edits in edits.chunks(BATCH) {
        record(store, edits, budgets, &live.config(), is_new).await?;
    }
    live.edits.forget_beginning();
    Ok(())
}

async fn record(
    store: &Store,
    edits: &[Edit],
    budgets: &Budgets,
    config: &Config,
    quietly: bool,
) -> Result<()> {
    let mut transaction = store.begin().await?;
    let logged = transaction
        .files(edits.iter().map(|edit| edit.list.source.name().into()).collect())
        .await?;
    let (mut files, mut entries, mut spent) = (Vec::new(), Vec::new(), Vec::new());
    for Edit { scope, was, list } in edits {
        if matches!(list.source, Source::Blocklist(_)) {
            transaction.note_posters_in(scope, list, config).await?;
        }
        let source = list.source.name();
        let logged = logged.iter().find(|file| file.scope == *scope && file.source == source);
        let old = match logged {
            Some(file) => serde_json::from_str(&file.content).unwrap_or_default(),
            None => Content { items: Some(BTreeMap::new()), ..Content::default() },
        };
        let digest = logged.map_or(0, |file| file.digest);
        // A gate that has just joined a fleet may have an older copy than the rest.
        let is_behind = was.map_or(store.is_shared(), |was| was != digest)
            && old.earlier.contains(&list.digest);
        let (room, room_for_a_line) = budgets.left(scope, &config.limits);
        if digest == list.digest || is_behind || room_for_a_line == 0 {
            continue;
        }
        let earlier =
            [digest].into_iter().chain(old.earlier.iter().copied()).take(EARLIER).collect();
        let mut new = Content { earlier, count: list.count(), items: itemize(scope, list, room) };
        let told = |new: &Content| {
            let edits = if quietly {
                Vec::new()
            } else {
                differences(&old, new, scope, source, transaction.now)
            };
            let content = serde_json::to_string(new).unwrap_or_default();
            let weights = edits.iter().filter_map(Entry::ban).map(|ban| weight(scope, &ban));
            (SUMMARY + content.len() as u64 + weights.sum::<u64>(), edits, content)
        };
        let (mut cost, mut edits, mut content) = told(&new);
        if cost > room {
            new.items = None;
            (cost, edits, content) = told(&new);
        }
        entries.extend(edits);
        spent.push((scope.clone(), cost));
        files.push(LoggedFile {
            scope: scope.clone(),
            source: source.into(),
            digest: list.digest,
            content,
        });
    }
    if !files.is_empty() {
        transaction.replace_files(files, entries).await?;
    } else if !transaction.is_news() {
        return Ok(());
    }
    transaction.commit().await?;
    spent.into_iter().for_each(|(scope, cost)| budgets.spend(scope, cost));
    Ok(())
}

/// `None` if there are too many entries, or they weigh more than `room`.
fn itemize(scope: &Scope, list: &BanList, room: u64) -> Option<BTreeMap<String, Terms>> {
    if matches!(list.source, Source::Feed(_))
        || list.count() + list.count_exceptions() > MOST_ITEMIZED
    {
        return None;
    }
    list.iter().try_fold(room, |room, ban| room.checked_sub(weight(scope, &ban)))?;
    let kind = |subject: &Subject| if subject.name().is_some() { "user" } else { "ip" };
    let mut bans: Vec<_> = list.iter().collect();
    // Of two bans on one subject, every gate must keep the same one.
    bans.sort_by_key(|ban| ban.line);
    let bans = bans.into_iter().map(|ban| {
        let terms = (ban.reason.to_string(), ban.until, ban.posting_only);
        (format!("{} {}", kind(&ban.subject), ban.subject), terms)
    });
    let exceptions =
        list.exceptions().map(|s| (format!("allow_{} {s}", kind(&s)), Terms::default()));
    Some(bans.chain(exceptions).collect())
}

fn differences(
    old: &Content,
    new: &Content,
    scope: &Scope,
    file: &str,
    now: Timestamp,
) -> Vec<Entry> {
    let entry = |action, subject, (reason, until, posting_only): &Terms| Entry {
        id: 0,
        at: now,
        action,
        author: Author::File(file.into()),
        scope: scope.clone(),
        subject,
        reason: reason.clone(),
        until: *until,
        posting_only: *posting_only,
    };
    let (Some(before), Some(after)) = (&old.items, &new.items) else {
        let summary = format!("{} entries, in place of {}", new.count, old.count);
        return vec![Entry::summary(Author::File(file.into()), scope.clone(), summary, now)];
    };
    let gone = before.iter().filter(|(key, _)| !after.contains_key(*key));
    let new = after.iter().filter(|(key, terms)| before.get(*key) != Some(terms));
    let told = |(key, terms): (&String, &Terms)| {
        let (kind, subject) = key.split_once(' ')?;
        let action =
            match (kind.starts_with("allow"), before.contains_key(key), after.contains_key(key)) {
                (true, _, true) => Action::Allow,
                (true, _, false) => Action::Disallow,
                (false, true, true) => Action::Edit,
                (false, false, _) => Action::Ban,
                (false, true, false) => Action::Unban,
            };
        let subject = match kind.ends_with("user") {
            true => Subject::user(subject).ok()?,
            false => Subject::Addresses(subject.parse().ok()?),
        };
        Some(entry(action, Some(subject), terms))
    };
    gone.chain(new).filter_map(told).collect()
}
