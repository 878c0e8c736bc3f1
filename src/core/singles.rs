//! A hash set of single addresses that is built once, in place, and has no empty slots.
//!
//! The entries are sorted by hash, and an index says where each bucket begins. That is about 10 bytes
//! for an IPv4 address and its line, where a table that can grow takes up to 20.

/// An address as a number.
pub trait Number: Copy + Ord {
    /// Multiplies by an odd number, so no two addresses have the same hash.
    fn hash(self) -> Self;

    /// The first `bits` bits, at most 32.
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

impl Number for u64 {
    fn hash(self) -> Self {
        self.wrapping_mul(0x9e37_79b9_7f4a_7c15)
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

#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    start: u32,
    /// A Bloom filter, so that most visitors cost one miss of the processor's cache and not two.
    filter: u32,
}

/// An address's bucket, and its two bits in that bucket's filter.
fn locate(address: impl Number, bits: u32) -> (usize, u32) {
    let leading = address.hash().leading(32);
    (leading.unbounded_shr(32 - bits), 1 << (leading % 32) | 1 << (leading / 32 % 32))
}

#[derive(Debug)]
pub struct Singles<A> {
    entries: Box<[(A, u32)]>,
    /// One more than there are buckets.
    buckets: Box<[Bucket]>,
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
        // Three to six entries in a bucket, on average.
        let bits = (entries.len() / 3).max(1).ilog2();
        let mut buckets = vec![Bucket::default(); (1 << bits) + 1];
        for &(address, _) in &entries {
            let (at, filter) = locate(address, bits);
            buckets[at].filter |= filter;
            buckets[at + 1].start += 1;
        }
        (1..buckets.len()).for_each(|at| buckets[at].start += buckets[at - 1].start);
        Self { entries: entries.into(), buckets: buckets.into(), bits }
    }

    /// Binary-searches the bucket, so a list made to collide gains nothing.
    pub fn get(&self, address: A) -> Option<(A, u32)> {
        let (at, filter) = locate(address, self.bits);
        if self.buckets[at].filter & filter != filter {
            return None;
        }
        let bucket =
            &self.entries[self.buckets[at].start as usize..self.buckets[at + 1].start as usize];
        bucket
            .binary_search_by_key(&address.hash(), |entry| entry.0.hash())
            .ok()
            .map(|at| bucket[at])
    }

    pub fn iter(&self) -> impl Iterator<Item = (A, u32)> {
        self.entries.iter().copied()
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }
}
