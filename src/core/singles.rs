//! A hash set of single addresses that is built once, in place, and has no empty slots.
//!
//! The entries are sorted by hash, and an index says where each bucket begins. That is 9 bytes
//! for an IPv4 address and its line, where a table that can grow takes from 10 to 20.

/// An address as a number.
pub trait Number: Copy + Ord {
    /// It multiplies by an odd number, so no two addresses have the same hash.
    fn hash(self) -> Self;

    /// The first `bits` of it, at most 31.
    fn leading(self, bits: u32) -> usize;
}

impl Number for u32 {
    fn hash(self) -> Self {
        self.wrapping_mul(0x9e37_79b1)
    }

    fn leading(self, bits: u32) -> usize {
        self.unbounded_shr(Self::BITS - bits) as usize
    }
}

impl Number for u128 {
    fn hash(self) -> Self {
        self.wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835)
    }

    fn leading(self, bits: u32) -> usize {
        self.unbounded_shr(Self::BITS - bits) as usize
    }
}

#[derive(Debug)]
pub struct Singles<A> {
    entries: Box<[(A, u32)]>,
    /// One more than there are buckets.
    starts: Box<[u32]>,
    bits: u32,
}

impl<A: Number> Singles<A> {
    /// A repeated address keeps its first line.
    pub fn new(mut entries: Vec<(A, u32)>) -> Self {
        entries.sort_unstable_by_key(|&(address, _)| address.hash());
        entries.dedup_by(|later, kept| {
            let is_same = later.0 == kept.0;
            if is_same {
                kept.1 = kept.1.min(later.1);
            }
            is_same
        });
        // From three to six in a bucket.
        let bits = (entries.len() / 3).max(1).ilog2();
        let mut starts = vec![0; (1 << bits) + 1];
        entries.iter().for_each(|(address, _)| starts[address.hash().leading(bits) + 1] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        Self { entries: entries.into(), starts: starts.into(), bits }
    }

    /// A bucket is searched and not scanned, so a list made to collide gains nothing.
    pub fn get(&self, address: A) -> Option<(A, u32)> {
        let (hash, at) = (address.hash(), address.hash().leading(self.bits));
        let bucket = &self.entries[self.starts[at] as usize..self.starts[at + 1] as usize];
        bucket.binary_search_by_key(&hash, |entry| entry.0.hash()).ok().map(|at| bucket[at])
    }

    pub fn iter(&self) -> impl Iterator<Item = (A, u32)> {
        self.entries.iter().copied()
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }
}
