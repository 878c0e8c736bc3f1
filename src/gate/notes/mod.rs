//! Notes of posts and of autoblocked addresses, on their way from requests to the store.
//!
//! No request waits for them. A queue that is full drops notes, and first those of whoever filled it.

mod autoblock;
mod lookups;
mod post;
mod reading;

use std::sync::Mutex;

use tokio::sync::Notify;

use self::autoblock::LastSightings;
use self::lookups::PendingPost;
pub use self::post::PostWatch;
use crate::core::autoblock::Sighting;
use crate::core::fair_queue::{FairQueue, Flow};
use crate::core::post::NewPost;
use crate::core::scope::Scope;
use crate::system::counters::Count;
use crate::system::locked;

/// In each queue.
const MOST_WAITING: usize = 8192;

pub enum Note {
    Post(Scope, NewPost),
    Sighting(Sighting),
    /// Another account was seen at the autoblock with this id, and has this fingerprint there.
    Account(i64, u16),
}

#[derive(Default)]
pub struct Notes {
    pub to_store: Queue<Note>,
    to_look_up: Queue<PendingPost>,
    last_sightings: LastSightings,
    /// The workers that are busy with a look-up.
    looking_up: Count,
    pub posts_stored: Count,
    pub lost: Count,
}

pub struct Queue<T> {
    items: Mutex<FairQueue<T>>,
    arrived: Notify,
}

impl Notes {
    fn add(&self, note: Note) {
        let flow = match &note {
            Note::Post(scope, post) => Flow::new(post.poster(), scope),
            Note::Sighting(sighting) => {
                Flow::new(&sighting.user, (&sighting.scope, &sighting.user))
            }
            Note::Account(id, fingerprint) => Flow::new((id, fingerprint), id),
        };
        self.lost.add(self.to_store.push(flow, note));
    }

    pub fn has_lookups(&self) -> bool {
        !locked(&self.to_look_up.items).is_empty() || self.looking_up.get() > 0
    }
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { items: Mutex::new(FairQueue::new(MOST_WAITING)), arrived: Notify::new() }
    }
}

impl<T> Queue<T> {
    /// Returns how many were dropped.
    fn push(&self, flow: Flow, item: T) -> u64 {
        let dropped = locked(&self.items).push(flow, item);
        self.arrived.notify_one();
        dropped as u64
    }

    pub async fn until_filled(&self) {
        while locked(&self.items).is_empty() {
            self.arrived.notified().await;
        }
    }

    pub fn take_all(&self) -> Vec<T> {
        locked(&self.items).take_all()
    }
}
