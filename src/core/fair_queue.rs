//! What to keep when there is too much: a flood pushes out its own items first.

use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;

use super::trie::HASHER;

/// Who sent an item and where to, as hashes.
#[derive(Clone, Copy)]
pub struct Flow {
    sender: u64,
    destination: u64,
}

impl Flow {
    pub fn new(sender: impl Hash, destination: impl Hash) -> Self {
        Self { sender: HASHER.hash_one(sender), destination: HASHER.hash_one(destination) }
    }
}

/// Whether to keep each item, given their flows from oldest to newest. Every sender's newest item comes
/// before anyone's second newest, and so does every destination's. Among equals the newer is kept.
pub fn fair_share(flows: &[Flow], most: usize) -> Vec<bool> {
    if flows.len() <= most {
        return vec![true; flows.len()];
    }
    let mut order: Vec<_> = (0..flows.len()).rev().map(|at| (0, at)).collect();
    let keys: [fn(&Flow) -> u64; 2] = [|flow| flow.sender, |flow| flow.destination];
    for key in keys {
        let mut counts = HashMap::<u64, usize>::default();
        for (rank, at) in &mut order {
            let count = counts.entry(key(&flows[*at])).or_default();
            *count += 1;
            *rank = (*count).max(*rank);
        }
        order.sort_by_key(|&(rank, _)| rank);
    }
    let mut kept = vec![false; flows.len()];
    order[..most].iter().for_each(|&(_, at)| kept[at] = true);
    kept
}

/// A bounded queue. When it is full, it keeps a [fair share](fair_share) of half its items.
pub struct FairQueue<T> {
    items: Vec<(Flow, T)>,
    capacity: usize,
}

impl<T> FairQueue<T> {
    pub fn new(capacity: usize) -> Self {
        Self { items: Vec::new(), capacity }
    }

    /// Returns how many items were dropped to make room.
    pub fn push(&mut self, flow: Flow, item: T) -> usize {
        let before = self.items.len();
        if before >= self.capacity {
            let flows: Vec<_> = self.items.iter().map(|(flow, _)| *flow).collect();
            let mut kept = fair_share(&flows, self.capacity / 2).into_iter();
            self.items.retain(|_| kept.next() == Some(true));
        }
        self.items.push((flow, item));
        before + 1 - self.items.len()
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Oldest first.
    pub fn take_all(&mut self) -> Vec<T> {
        std::mem::take(&mut self.items).into_iter().map(|(_, item)| item).collect()
    }

    /// The oldest item of the sender with the fewest, and all others for the same destination.
    pub fn take_next_destination(&mut self) -> Vec<T> {
        let mut counts = HashMap::<u64, usize>::default();
        self.items.iter().for_each(|(flow, _)| *counts.entry(flow.sender).or_default() += 1);
        let next = self.items.iter().min_by_key(|(flow, _)| counts[&flow.sender]);
        let Some(next) = next.map(|(flow, _)| flow.destination) else {
            return Vec::new();
        };
        let taken = self.items.extract_if(.., |(flow, _)| flow.destination == next);
        taken.map(|(_, item)| item).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_from_one_sender_or_to_one_destination_drops_only_its_own_items() {
        let floods: [fn(usize) -> (usize, usize); 3] = [|_| (0, 1), |n| (0, n), |n| (n, 0)];
        let mut rng = fastrand::Rng::with_seed(13);
        for flood in floods {
            let (mut queue, mut others, mut dropped) = (FairQueue::new(256), 0, 0);
            for n in 1000..6000 {
                let is_other = others < 40 && rng.u8(..50) == 0;
                others += usize::from(is_other);
                let (sender, destination) =
                    if is_other { (others, 1 + others % 9) } else { flood(n) };
                dropped += queue.push(Flow::new(sender, destination), is_other);
            }
            let kept = queue.take_all();
            assert!(kept.len() <= 256 && kept.len() + dropped == 5000);
            assert_eq!(kept.iter().filter(|is_other| **is_other).count(), others);
        }
    }

    #[test]
    fn without_a_flood_the_newest_are_kept() {
        for senders in [1, 5, 100] {
            let flows: Vec<_> = (0..30).map(|n| Flow::new(n % senders, ())).collect();
            assert_eq!(fair_share(&flows, 20), [[false; 10], [true; 10], [true; 10]].concat());
        }
    }
}
