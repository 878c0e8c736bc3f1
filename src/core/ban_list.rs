//! The bans that one source holds in one scope.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::Arc;

use super::address::AddressRange;
use super::address_set::AddressSet;
use super::ban::{Ban, Subject};
use super::name::{self, Name};
use super::name_rules::Names;
use super::trie::{HASHER, Trie};

/// Where bans come from. Files go by the name that the configuration gives them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    Blocklist(Arc<str>),
    Feed(Arc<str>),
    Store,
}

impl Source {
    pub fn name(&self) -> &str {
        match self {
            Self::Blocklist(name) | Self::Feed(name) => name,
            Self::Store => "store",
        }
    }

    /// `FILE:LINE`, or the name alone where there is no line.
    pub fn at(&self, line: u32) -> String {
        if line == 0 { self.name().to_owned() } else { format!("{}:{line}", self.name()) }
    }
}

/// Cheap to clone; a changed clone shares nearly all its memory with the original.
#[derive(Clone, Debug)]
pub struct BanList {
    pub source: Source,
    /// Address bans without terms, which come by the million.
    pub addresses: AddressSet,
    pub allow_ips: AddressSet,
    /// How a journal's file spells the name of the journal.
    pub owner: Option<Box<str>>,
    /// Tells one version of a file from another. It is 0 for what is not a file's.
    pub digest: i64,
    allow_users: Trie<Name>,
    /// Names, and addresses with terms. A range is filed under the smallest network that holds it.
    bans: Trie<Arc<Ban>>,
    /// The prefix lengths of those networks, for IPv4 and IPv6: a look-up tries each.
    prefixes: [Vec<u8>; 2],
    count: usize,
}

impl BanList {
    pub fn new(source: Source) -> Self {
        Self {
            source,
            addresses: AddressSet::default(),
            allow_ips: AddressSet::default(),
            owner: None,
            digest: 0,
            allow_users: Trie::default(),
            bans: Trie::default(),
            prefixes: Default::default(),
            count: 0,
        }
    }

    pub fn add(&mut self, ban: Ban) {
        if let Some(range) = ban.subject.range() {
            let prefixes = &mut self.prefixes[usize::from(range.first().is_ipv6())];
            if let Err(at) = prefixes.binary_search(&range.shared_prefix()) {
                prefixes.insert(at, range.shared_prefix());
            }
        }
        self.bans.insert(hash(&ban.subject), Arc::new(ban));
        self.count += 1;
    }

    /// Removes what [`add`](Self::add) added for exactly this subject.
    pub fn remove(&mut self, subject: &Subject) {
        let removed = self.bans.remove(hash(subject), |ban| ban.subject == *subject);
        self.count -= usize::from(removed.is_some());
    }

    pub fn allow_user(&mut self, user: Name) {
        self.allow_users.insert(name::hash(&user), user);
    }

    /// The entries of `allow_ips` and `allow_users`.
    pub fn exceptions(&self) -> impl Iterator<Item = Subject> {
        let users = self.allow_users.iter().cloned().map(Subject::User);
        self.allow_ips.iter().map(|(range, _)| Subject::Addresses(range)).chain(users)
    }

    pub fn allows_user(&self, user: &str, names: Names) -> bool {
        !self.allow_users.is_empty()
            && self.allow_users.get(name::hash(user)).any(|allowed| names.grants(allowed, user))
    }

    /// A quick no, before [`on_user`](Self::on_user).
    pub(super) fn has_names(&self) -> bool {
        self.count > 0
    }

    /// A quick no, before [`on_address`](Self::on_address).
    pub(super) fn may_hold(&self, address: IpAddr) -> bool {
        !self.prefixes[usize::from(address.is_ipv6())].is_empty()
            || self.addresses.contains(address)
    }

    pub fn on_user(&self, user: &str, names: Names) -> impl Iterator<Item = &Ban> {
        let bans = self.bans.get(name::hash(user)).map(Arc::as_ref);
        bans.filter(move |ban| ban.subject.name().is_some_and(|banned| names.bans(banned, user)))
    }

    /// `address` is canonical. Of the bans without terms, one stands for all.
    pub fn on_address(&self, address: IpAddr) -> impl Iterator<Item = Cow<'_, Ban>> {
        let plain = self.addresses.covering(address).into_iter().map(plain_ban);
        let with_terms = self.prefixes[usize::from(address.is_ipv6())]
            .iter()
            .flat_map(move |&length| self.bans.get(network_hash(address.into(), length)))
            .filter(move |ban| ban.subject.range().is_some_and(|range| range.contains(address)));
        plain.chain(with_terms.map(|ban| Cow::Borrowed(ban.as_ref())))
    }

    /// Every ban, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = Cow<'_, Ban>> {
        let with_terms = self.bans.iter().map(|ban| Cow::Borrowed(ban.as_ref()));
        self.addresses.iter().map(plain_ban).chain(with_terms)
    }

    /// An address ban that shares an address with `range`. This may scan the list.
    pub fn overlapping(&self, range: AddressRange) -> Option<Cow<'_, Ban>> {
        self.addresses.overlapping(range).map(plain_ban).or_else(|| {
            let overlaps = |ban: &&Arc<Ban>| ban.subject.range().is_some_and(|r| r.overlaps(range));
            self.bans.iter().find(overlaps).map(|ban| Cow::Borrowed(ban.as_ref()))
        })
    }

    pub fn count(&self) -> usize {
        self.addresses.len() + self.count
    }
}

fn plain_ban<'a>((range, line): (AddressRange, u32)) -> Cow<'a, Ban> {
    Cow::Owned(Ban::of(Subject::Addresses(range), line))
}

fn hash(subject: &Subject) -> u64 {
    match subject {
        Subject::User(user) => name::hash(user),
        Subject::Addresses(range) => network_hash(*range, range.shared_prefix()),
    }
}

fn network_hash(range: AddressRange, length: u8) -> u64 {
    let (first, width) = match range {
        AddressRange::V4(first, _) => (first.into(), 32),
        AddressRange::V6(first, _) => (first, 128),
    };
    HASHER.hash_one((first.checked_shr(width - u32::from(length)), length))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::core::address_set::tests::random_range;

    #[test]
    fn finds_every_ban_that_a_naive_scan_finds() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..50 {
            let mut ranges: Vec<_> = (0..150).map(|_| random_range(&mut rng)).collect();
            ranges.push(["0.0.0.0/0", "::/0"][rng.usize(..2)].parse().unwrap());
            let mut list = BanList::new(Source::Store);
            ranges.iter().for_each(|&range| list.add(Ban::of(Subject::Addresses(range), 0)));
            ranges.drain(..40).for_each(|range| list.remove(&Subject::Addresses(range)));
            assert_eq!(list.count(), ranges.len());
            for _ in 0..200 {
                let address = random_range(&mut rng).last();
                let naive = ranges.iter().filter(|range| range.contains(address));
                assert_eq!(list.on_address(address).count(), naive.count());
            }
        }
    }
}
