//! What is known of the field names of a feed in JSON.

use std::collections::BTreeMap;

use super::foreign;
use super::role::Role;
use super::sink::FeedError;

/// How many names are kept.
const MOST_NAMES: usize = 256;

#[derive(Default)]
pub struct Names(BTreeMap<String, Name>);

struct Name {
    role: Role,
    /// Counted only where the name says nothing.
    values: usize,
    addresses: usize,
}

impl Names {
    pub fn role(&mut self, name: &str) -> Role {
        self.0.get(name).map(|known| known.role).unwrap_or_else(|| {
            let role = Role::of(name);
            if self.0.len() < MOST_NAMES {
                self.0.insert(name.to_owned(), Name { role, values: 0, addresses: 0 });
            }
            role
        })
    }

    pub fn all(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// Counts a field's values. An empty name stands for the keys of objects.
    pub fn count(&mut self, name: &str, addresses: usize, values: usize) {
        if name.is_empty() {
            let unseen = Name { role: Role::Other, values: 0, addresses: 0 };
            self.0.entry(String::new()).or_insert(unseen);
        }
        if let Some(known) = self.0.get_mut(name) {
            known.addresses += addresses;
            known.values += values;
        }
    }

    /// Refuses JSON whose only `entries` are a few values that happen to be addresses.
    pub fn check_share(&self, entries: usize) -> Result<(), FeedError> {
        let is_chance = |name: &&Name| {
            (1..=name.addresses).contains(&entries) && name.values > name.addresses * 10 + 2
        };
        self.0.values().find(is_chance).map_or(Ok(()), |Name { addresses, values, .. }| {
            let share =
                format!("almost nothing in it is an address ({addresses} of {values} values)");
            Err(foreign::error(&format!("{}: {share}", foreign::OTHER_JSON)))
        })
    }
}
