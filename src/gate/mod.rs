//! The gate without its sockets: its live state, and its verdict on a request.
//!
//! The proxy and `explain` both go through here, so they cannot disagree.

pub mod ban_details;
pub mod client;
pub mod context;
pub mod edits;
pub mod explain;
pub mod forwarding;
pub mod health;
mod identity;
pub mod live;
pub mod lookup;
pub mod mark_key;
pub mod method;
#[cfg(test)]
pub mod testing;
pub mod traffic;

use std::sync::Arc;

use self::live::Live;
use self::lookup::Lookups;
use self::traffic::Traffic;

pub struct Gate {
    pub live: Arc<Live>,
    pub lookups: Lookups,
    pub traffic: Traffic,
}

impl Gate {
    pub fn new(live: Arc<Live>) -> Arc<Self> {
        Arc::new(Self { live, lookups: Lookups::default(), traffic: Traffic::default() })
    }
}
