//! Notes where a banned user is, and which other accounts are there.

use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::quality::RandomState;
use jiff::Timestamp;
use quick_cache::sync::Cache;

use super::{Note, Notes};
use crate::core::autoblock::{Origin, Sighting, after};
use crate::core::hidden_addresses::HiddenAddress;
use crate::core::name::Name;
use crate::core::snapshot::Snapshot;
use crate::core::visitor::User;
use crate::gate::context::RequestContext;
use crate::gate::live::State;

/// The last use of an address is kept to a hundredth of `autoblock`, or to this if that is less.
const PRECISION: Duration = Duration::from_secs(60);

/// For each banned user and scope, the address that was last noted. All are hashes.
pub struct LastSightings(Cache<u64, u64>, RandomState);

impl Default for LastSightings {
    fn default() -> Self {
        Self(Cache::new(4096), RandomState::default())
    }
}

impl Notes {
    /// For a request that has ended, on a site with `autoblock`. `refused` is a user whose login it was.
    pub fn note_request(
        &self,
        State { snapshot, mark_keys, .. }: &State,
        context: &RequestContext,
        refused: Option<&User>,
        now: impl Fn() -> Timestamp,
    ) {
        let (Some(site), visitor) = (context.site, context.visitor()) else { return };
        for (id, used, user) in snapshot.counting(&visitor, &site.rules, &now) {
            let fingerprint = mark_keys.fingerprint(id, user);
            if used.would_count(fingerprint) {
                self.add(Note::Account(id, fingerprint));
            }
        }
        if !context.has_met_ban() && refused.is_none() {
            return;
        }
        let (place, at) = (context.whole_place(site), now());
        for user in visitor.users.iter().chain(refused).filter(|user| user.verified) {
            let Ok(name) = user.name.parse::<Name>() else { continue };
            let sighting = |scope| {
                Sighting::new(
                    &site.rules,
                    &snapshot.trusted_proxies,
                    (scope, &name),
                    visitor.address,
                    Origin::Request,
                    at,
                )
            };
            for sighting in
                snapshot.scopes_banning(&user.name, &place, at).into_iter().filter_map(sighting)
            {
                if self.is_news(snapshot, &sighting) {
                    self.add(Note::Sighting(sighting));
                }
            }
        }
    }

    fn is_news(&self, snapshot: &Snapshot, sighting: &Sighting) -> bool {
        let (hidden, address) = (&snapshot.hidden_addresses, sighting.address.first());
        let mut uses =
            hidden.in_scope(address, &sighting.scope).filter_map(HiddenAddress::autoblock);
        let has_moved = self.has_moved(sighting);
        let precision =
            PRECISION.min(sighting.until.duration_since(sighting.at).unsigned_abs() / 100);
        match uses.find(|used| used.user == sighting.user) {
            Some(used) => {
                has_moved || used.requested.is_none_or(|last| after(last, precision) <= sighting.at)
            }
            None => !hidden.is_full(address),
        }
    }

    /// Going back to an address makes it the newest again, however lately it was noted.
    fn has_moved(&self, Sighting { scope, user, address, .. }: &Sighting) -> bool {
        let LastSightings(last, hasher) = &self.last_sightings;
        // The address is cut short, so that it cannot be read back after it has lapsed.
        let (key, address) = (hasher.hash_one((scope, user)), hasher.hash_one(address) >> 48);
        let has_moved = last.get(&key) != Some(address);
        if has_moved {
            last.insert(key, address);
        }
        has_moved
    }
}
