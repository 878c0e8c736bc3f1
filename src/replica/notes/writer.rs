//! Writes notes in batches. A batch that the store does not take is lost, and counted.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use crate::core::autoblock::{Origin, Sighting};
use crate::core::post::NewPost;
use crate::core::scope::Scope;
use crate::gate::live::State;
use crate::gate::notes::Note;
use crate::replica::Replica;
use crate::replica::tasks::{STALL_TIMEOUT, Stopped};
use crate::store::Result;
use crate::system::log::Throttle;
use crate::system::supervisor::Heartbeat;

/// Between batches. A note that comes after a quiet spell is written at once.
const PAUSE: Duration = Duration::from_millis(100);
/// Between the transactions of a batch. SQLite's other writers do not queue: they poll, and need a gap.
const GAP: Duration = Duration::from_millis(10);
/// Journals in one transaction, and those whose posts are in memory at once.
const JOURNALS: usize = 200;
const JOURNALS_READ: usize = 20;
/// How long a gate that is stopping waits for its last notes.
const LAST_CHANCE: Duration = Duration::from_secs(2);

impl Replica {
    pub(in crate::replica) async fn write_notes(
        self: Arc<Self>,
        heartbeat: Arc<Heartbeat>,
    ) -> Stopped {
        loop {
            heartbeat.rest()?;
            self.live.notes.to_store.until_filled().await;
            heartbeat.beat(STALL_TIMEOUT)?;
            self.write_batch().await;
            sleep(PAUSE).await;
        }
    }

    /// For a gate that is stopping.
    pub async fn flush_notes(self: Arc<Self>) {
        let flush = async {
            while self.live.notes.has_lookups() {
                self.write_batch().await;
                sleep(GAP).await;
            }
            self.write_batch().await;
        };
        let _ = timeout(LAST_CHANCE, flush).await;
    }

    async fn write_batch(&self) {
        static FAILURES: Throttle = Throttle::new();
        let (_turn, notes) = (self.note_writer.lock().await, &self.live.notes);
        let batch = notes.to_store.take_all();
        let mut unwritten = batch.len() as u64;
        if let Err(error) = self.write(batch, &mut unwritten).await {
            notes.lost.add(unwritten);
            if FAILURES.allows() {
                log::warn!("new posts and autoblocks are being lost: {error}");
            }
        }
    }

    async fn write(&self, batch: Vec<Note>, unwritten: &mut u64) -> Result<()> {
        let (mut sightings, mut accounts) = (Vec::new(), Vec::new());
        let mut journals = BTreeMap::<_, Vec<_>>::new();
        for note in batch {
            match note {
                Note::Post(scope, post) => journals.entry(scope).or_default().push(post),
                Note::Sighting(sighting) => sightings.push(sighting),
                Note::Account(id, fingerprint) => accounts.push((id, fingerprint)),
            }
        }
        self.write_autoblocks(&sightings, &accounts).await?;
        *unwritten -= (sightings.len() + accounts.len()) as u64;
        for (at, journals) in Vec::from_iter(journals).chunks(JOURNALS).enumerate() {
            if at > 0 {
                sleep(GAP).await;
            }
            self.write_posts(journals).await?;
            let count = journals.iter().map(|(_, posts)| posts.len() as u64).sum();
            self.live.notes.posts_stored.add(count);
            *unwritten -= count;
        }
        Ok(())
    }

    async fn write_posts(&self, journals: &[(Scope, Vec<NewPost>)]) -> Result<()> {
        let mut transaction = self.store.begin_notes().await?;
        for journals in journals.chunks(JOURNALS_READ) {
            transaction.add_posts(journals).await?;
        }
        transaction.commit().await?;
        let config = self.live.config();
        let may_autoblock = |(scope, posts): &(Scope, Vec<NewPost>)| {
            config.rules_of(scope).is_some_and(|site| site.autoblock.is_some())
                && posts.iter().any(|post| post.user.is_some())
        };
        if !journals.iter().any(may_autoblock) {
            return Ok(());
        }
        // A ban that came before the commit did not find these posts, and a later one will.
        let _ = self.catch_up().await;
        let state = self.live.load_full();
        let posts =
            journals.iter().flat_map(|(scope, posts)| posts.iter().map(move |post| (scope, post)));
        let sightings: Vec<_> =
            posts.flat_map(|(scope, post)| sightings(&state, scope, post)).flatten().collect();
        self.write_autoblocks(&sightings, &[]).await
    }

    async fn write_autoblocks(
        &self,
        sightings: &[Sighting],
        accounts: &[(i64, u16)],
    ) -> Result<()> {
        if !sightings.is_empty() || !accounts.is_empty() {
            let mut transaction = self.store.begin_notes().await?;
            transaction.add_sightings(sightings).await?;
            transaction.count_accounts(accounts).await?;
            transaction.commit().await?;
            let _ = self.catch_up().await;
        }
        Ok(())
    }
}

/// For a post whose user has been banned while it was on its way here.
fn sightings(state: &State, journal: &Scope, post: &NewPost) -> Option<Vec<Sighting>> {
    let (site, user) = (state.config.rules_of(journal)?, post.user.as_ref()?);
    let scopes = state.snapshot.scopes_banning(user, &site.place_of(journal.journal()), post.at);
    let (trusted, address) = (&state.snapshot.trusted_proxies, post.address.first());
    scopes
        .into_iter()
        .map(|scope| Sighting::new(site, trusted, (scope, user), address, Origin::Post, post.at))
        .collect()
}
