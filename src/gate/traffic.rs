//! Process-wide counters, beside those that each site keeps.

use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use quick_cache::sync::Cache;

use crate::core::scope::Scope;
use crate::system::counters::Count;
use crate::system::locked;

/// How many scopes have their blocked requests counted by the hour. The quietest are evicted.
const SCOPES_KEPT: usize = 20_000;
pub const HOURS: usize = 24;

/// A ring with a slot for each hour of the day: the hour since 1970 that last used it, and its count.
type Day = Mutex<[(u32, u32); HOURS]>;

pub struct Traffic {
    pub connections: Count,
    pub admin_connections: Count,
    pub refused_connections: Count,
    pub unknown_hosts: Count,
    blocked: Cache<Scope, Arc<Day>>,
}

impl Default for Traffic {
    fn default() -> Self {
        let [connections, admin_connections, refused_connections, unknown_hosts] =
            Default::default();
        Self {
            connections,
            admin_connections,
            refused_connections,
            unknown_hosts,
            blocked: Cache::new(SCOPES_KEPT),
        }
    }
}

impl Traffic {
    pub fn count_blocked(&self, scope: &Scope, now: Timestamp) {
        let Ok(day) = self
            .blocked
            .get_or_insert_with(scope, || Ok::<_, std::convert::Infallible>(Arc::default()));
        let (hour, slots) = (hour_of(now), &mut *locked(&day));
        let slot = &mut slots[hour as usize % HOURS];
        *slot = (hour, if slot.0 == hour { slot.1.saturating_add(1) } else { 1 });
    }

    /// The requests that a scope's bans blocked in each hour, ending with this one.
    pub fn blocked_by_hour(&self, scope: &Scope, now: Timestamp) -> [u32; HOURS] {
        let slots = self.blocked.peek(scope).map(|day| *locked(&day)).unwrap_or_default();
        std::array::from_fn(|at| {
            let hour = (hour_of(now) + 1 + at as u32).saturating_sub(HOURS as u32);
            Some(slots[hour as usize % HOURS])
                .filter(|slot| slot.0 == hour)
                .map_or(0, |slot| slot.1)
        })
    }
}

fn hour_of(time: Timestamp) -> u32 {
    (time.as_second() / 3600) as u32
}
