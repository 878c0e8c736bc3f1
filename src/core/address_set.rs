//! A compact, immutable set of addresses that remembers the line each entry came from.

use std::net::IpAddr;
use std::sync::Arc;

use super::address::{AddressRange, canonical};
use super::singles::{Number, Singles};

#[derive(Clone, Debug, Default)]
pub struct AddressSet {
    v4: Option<Arc<Family<u32>>>,
    /// IPv6 ranges made of whole /64 networks, as nearly all are, by their first 64 bits.
    networks: Option<Arc<Family<u64>>>,
    v6: Option<Arc<Family<u128>>>,
}

impl AddressSet {
    /// An entry that holds `address`, and its line.
    pub fn covering(&self, address: IpAddr) -> Option<(AddressRange, u32)> {
        self.overlapping(address.into())
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        match canonical(address) {
            IpAddr::V4(address) => self.v4.as_ref().is_some_and(|v4| v4.contains(address.into())),
            IpAddr::V6(_) => self.covering(address).is_some(),
        }
    }

    /// An entry that shares an address with `range`, and its line. For more than one address
    /// this may scan the set.
    pub fn overlapping(&self, range: AddressRange) -> Option<(AddressRange, u32)> {
        match range {
            AddressRange::V4(first, last) => {
                let (first, last, line) = self.v4.as_ref()?.overlapping(first, last)?;
                Some((AddressRange::V4(first, last), line))
            }
            AddressRange::V6(first, last) => {
                let exact = self.v6.as_ref().and_then(|v6| v6.overlapping(first, last));
                exact.map(|(first, last, line)| (AddressRange::V6(first, last), line)).or_else(
                    || {
                        self.networks
                            .as_ref()?
                            .overlapping((first >> 64) as u64, (last >> 64) as u64)
                            .map(of_networks)
                    },
                )
            }
        }
    }

    /// Every distinct entry and its line, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (AddressRange, u32)> {
        let v4 = self.v4.iter().flat_map(|family| family.iter());
        let v6 = self.v6.iter().flat_map(|family| family.iter());
        v4.map(|(first, last, line)| (AddressRange::V4(first, last), line))
            .chain(v6.map(|(first, last, line)| (AddressRange::V6(first, last), line)))
            .chain(self.networks.iter().flat_map(|family| family.iter()).map(of_networks))
    }

    pub fn len(&self) -> usize {
        self.v4.as_ref().map_or(0, |f| f.len())
            + self.v6.as_ref().map_or(0, |f| f.len())
            + self.networks.as_ref().map_or(0, |f| f.len())
    }
}

fn of_networks((first, last, line): (u64, u64, u32)) -> (AddressRange, u32) {
    (AddressRange::V6(u128::from(first) << 64, u128::from(last) << 64 | u128::from(u64::MAX)), line)
}

impl FromIterator<(AddressRange, u32)> for AddressSet {
    fn from_iter<I: IntoIterator<Item = (AddressRange, u32)>>(entries: I) -> Self {
        let mut builder = AddressSetBuilder::default();
        for (range, line) in entries {
            builder.add(range, line);
        }
        builder.build()
    }
}

#[derive(Default)]
pub struct AddressSetBuilder {
    v4: Entries<u32>,
    networks: Entries<u64>,
    v6: Entries<u128>,
}

impl AddressSetBuilder {
    pub fn add(&mut self, range: AddressRange, line: u32) {
        match range {
            AddressRange::V4(first, last) => self.v4.add(first, last, line),
            AddressRange::V6(first, last) if (first as u64, last as u64) == (0, u64::MAX) => {
                self.networks.add((first >> 64) as u64, (last >> 64) as u64, line)
            }
            AddressRange::V6(first, last) => self.v6.add(first, last, line),
        }
    }

    pub fn build(self) -> AddressSet {
        AddressSet { v4: self.v4.build(), networks: self.networks.build(), v6: self.v6.build() }
    }
}

#[derive(Default)]
struct Entries<A> {
    singles: Vec<(A, u32)>,
    ranges: Vec<(A, A, u32)>,
}

impl<A: Number> Entries<A> {
    fn add(&mut self, first: A, last: A, line: u32) {
        if first == last {
            self.singles.push((first, line));
        } else {
            self.ranges.push((first, last, line));
        }
    }

    fn build(self) -> Option<Arc<Family<A>>> {
        let Self { singles, mut ranges } = self;
        if singles.is_empty() && ranges.is_empty() {
            return None;
        }
        ranges.sort_unstable();
        ranges.dedup_by_key(|&mut (first, last, _)| (first, last));
        let mut furthest = 0;
        let reach = (0..ranges.len()).map(|at| {
            if ranges[at].1 > ranges[furthest].1 {
                furthest = at;
            }
            furthest as u32
        });
        let bits = ranges.len().max(1).ilog2();
        let begun = |slice| ranges.partition_point(|range| range.0.leading(bits) < slice) as u32;
        Some(Arc::new(Family {
            begun: (0..=1 << bits).map(begun).collect(),
            bits,
            singles: Singles::new(singles),
            reach: reach.collect(),
            ranges: ranges.into(),
        }))
    }
}

#[derive(Debug)]
struct Family<A> {
    singles: Singles<A>,
    /// Sorted by first address. Ranges may overlap; they are kept apart to keep their lines.
    ranges: Box<[(A, A, u32)]>,
    /// For each position, the range up to there that ends last: the only one worth testing.
    reach: Box<[u32]>,
    /// Indexed by an address's first `bits`: how many ranges begin lower. Narrows the search.
    begun: Box<[u32]>,
    bits: u32,
}

impl<A: Number> Family<A> {
    fn overlapping(&self, first: A, last: A) -> Option<(A, A, u32)> {
        let single = if first == last {
            self.singles.get(first)
        } else {
            self.singles.iter().find(|(a, _)| (first..=last).contains(a))
        };
        single.map(|(a, line)| (a, a, line)).or_else(|| {
            let at = last.leading(self.bits);
            let (from, to) = (self.begun[at] as usize, self.begun[at + 1] as usize);
            let started = from + self.ranges[from..to].partition_point(|range| range.0 <= last);
            let range = self.ranges[self.reach[started.checked_sub(1)?] as usize];
            (range.1 >= first).then_some(range)
        })
    }

    fn contains(&self, address: A) -> bool {
        self.overlapping(address, address).is_some()
    }

    fn iter(&self) -> impl Iterator<Item = (A, A, u32)> {
        let singles = self.singles.iter().map(|(a, line)| (a, a, line));
        singles.chain(self.ranges.iter().copied())
    }

    fn len(&self) -> usize {
        self.singles.len() + self.ranges.len()
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// Ranges crowd both ends of each family, where they overlap and where arithmetic overflows.
    pub fn random_range(rng: &mut fastrand::Rng) -> AddressRange {
        let first = rng.u32(..600);
        let last = first + [0, 0, rng.u32(..8), rng.u32(..90)][rng.usize(..4)];
        match rng.u8(..5) {
            4 => of_networks((first.into(), last.into(), 0)).0,
            0 => AddressRange::V4(first, last),
            1 => AddressRange::V4(!last, !first),
            2 => AddressRange::V6(first.into(), last.into()),
            _ => AddressRange::V6(!u128::from(last), !u128::from(first)),
        }
    }

    #[test]
    fn agrees_with_a_naive_scan() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let entries: Vec<_> =
                (0..rng.u32(..120)).map(|line| (random_range(&mut rng), line)).collect();
            let set: AddressSet = entries.iter().copied().collect();
            for _ in 0..200 {
                let probe = random_range(&mut rng);
                match set.overlapping(probe) {
                    Some(entry) => assert!(entry.0.overlaps(probe) && entries.contains(&entry)),
                    None => assert!(!entries.iter().any(|entry| entry.0.overlaps(probe))),
                }
            }
        }
    }
}
