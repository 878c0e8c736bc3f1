//! A persistent hash table: its clones share memory.
//!
//! Cloning is free, and a change to a clone copies only the few small nodes above the entry. That
//! is why adding one ban to a snapshot costs the same beside a million others.

use std::sync::{Arc, LazyLock};

/// Seeded at random, so that nobody can choose names that collide.
pub static HASHER: LazyLock<foldhash::quality::RandomState> = LazyLock::new(Default::default);

const BITS: u32 = 5;
const FANOUT: usize = 1 << BITS;
const LEAF_SIZE: usize = 64;

/// Values by hash. Several may share one, so callers test what they get.
#[derive(Clone, Debug)]
pub struct Trie<T>(Option<Arc<Node<T>>>);

#[derive(Clone, Debug)]
enum Node<T> {
    /// Sorted by hash.
    Leaf(Vec<(u64, T)>),
    Branch(Box<[Trie<T>; FANOUT]>),
}

impl<T> Default for Trie<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Clone> Trie<T> {
    #[inline]
    pub fn get(&self, hash: u64) -> impl Iterator<Item = &T> + use<'_, T> {
        let (mut trie, mut shift) = (self, 0);
        let leaf = loop {
            match trie.0.as_deref() {
                None => break &[][..],
                Some(Node::Leaf(leaf)) => break leaf,
                Some(Node::Branch(children)) => trie = &children[slot(hash, shift)],
            }
            shift += BITS;
        };
        // Hashes are uniform, so this guess is a step or two from the right position.
        let mut from = (((hash >> 32) * leaf.len() as u64) >> 32) as usize;
        while from > 0 && leaf[from - 1].0 >= hash {
            from -= 1;
        }
        while from < leaf.len() && leaf[from].0 < hash {
            from += 1;
        }
        leaf[from..].iter().take_while(move |entry| entry.0 == hash).map(|entry| &entry.1)
    }

    pub fn insert(&mut self, hash: u64, value: T) {
        self.insert_at(0, hash, value);
    }

    fn insert_at(&mut self, shift: u32, hash: u64, value: T) {
        let node = Arc::make_mut(self.0.get_or_insert_with(|| Arc::new(Node::Leaf(Vec::new()))));
        match node {
            Node::Branch(children) => {
                children[slot(hash, shift)].insert_at(shift + BITS, hash, value)
            }
            Node::Leaf(leaf) => {
                leaf.insert(leaf.partition_point(|entry| entry.0 <= hash), (hash, value));
                if leaf.len() > LEAF_SIZE && shift + BITS < u64::BITS {
                    let mut children: Box<[Self; FANOUT]> = Box::default();
                    for (hash, value) in leaf.drain(..) {
                        children[slot(hash, shift)].insert_at(shift + BITS, hash, value);
                    }
                    *node = Node::Branch(children);
                }
            }
        }
    }

    /// Takes out the first value under `hash` that is `wanted`.
    pub fn remove(&mut self, hash: u64, wanted: impl Fn(&T) -> bool) -> Option<T> {
        let (mut trie, mut shift) = (self, 0);
        loop {
            match Arc::make_mut(trie.0.as_mut()?) {
                Node::Branch(children) => trie = &mut children[slot(hash, shift)],
                Node::Leaf(leaf) => {
                    let at = leaf.iter().position(|entry| entry.0 == hash && wanted(&entry.1))?;
                    return Some(leaf.remove(at).1);
                }
            }
            shift += BITS;
        }
    }

    pub fn iter(&self) -> Box<dyn Iterator<Item = &T> + '_> {
        match self.0.as_deref() {
            None => Box::new(std::iter::empty()),
            Some(Node::Leaf(leaf)) => Box::new(leaf.iter().map(|entry| &entry.1)),
            Some(Node::Branch(children)) => Box::new(children.iter().flat_map(Self::iter)),
        }
    }
}

fn slot(hash: u64, shift: u32) -> usize {
    (hash >> shift) as usize % FANOUT
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_list_and_leaves_its_copies_alone() {
        let mut rng = fastrand::Rng::with_seed(2);
        let hashes: Vec<u64> = (0..400).map(|n| if n < 20 { 7 } else { rng.u64(..) }).collect();
        let (mut trie, mut list, mut copies) = (Trie::default(), Vec::new(), Vec::new());
        for value in 0..6000 {
            if rng.u8(..4) == 0 && !list.is_empty() {
                let (hash, value) = list.remove(rng.usize(..list.len()));
                assert_eq!(trie.remove(hash, |&v| v == value), Some(value));
            } else {
                list.push((hashes[rng.usize(..hashes.len())], value));
                trie.insert(list[list.len() - 1].0, value);
            }
            if value % 1000 == 999 {
                copies.push((trie.clone(), list.clone()));
            }
        }
        for (trie, list) in copies {
            assert_eq!(trie.iter().count(), list.len());
            for &hash in &hashes {
                assert!(trie.get(hash).eq(list.iter().filter(|e| e.0 == hash).map(|e| &e.1)));
            }
        }
    }
}
