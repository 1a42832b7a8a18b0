//! The tables behind caches, limiters and breakers.

mod expiring;
mod ranks;
mod removed;

use std::hash::{BuildHasher, Hash};

pub(crate) use expiring::{Entry, Expiring, SWEEP, Serial, Tag};
pub(crate) use ranks::Ranks;
pub(crate) use removed::Removed;

/// The place of an entry in a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Slot(u32);

impl Slot {
    /// How many there can be.
    pub(crate) const LIMIT: usize = u32::MAX as usize;

    #[inline]
    pub(crate) fn new(index: usize) -> Self {
        assert!(index < Self::LIMIT, "a table holds fewer than 2^32 entries");
        Self(index as u32)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// What is kept by slot grows by a quarter, where `push` would double: it is most of a table's memory.
fn growth(len: usize) -> usize {
    len / 4 + 4
}

/// Lets a vector by slot hold `len` elements.
pub(crate) fn make_room<T>(vector: &mut Vec<T>, len: usize) {
    if len > vector.capacity() {
        vector.reserve_exact(growth(vector.len()).max(len - vector.len()));
    }
}

/// Seeded from the system's randomness for each table, so that keys which an outsider chose can't
/// be made to collide in advance.
pub(crate) struct Hasher(foldhash::fast::SeedableRandomState);

impl Default for Hasher {
    fn default() -> Self {
        use std::sync::LazyLock;

        // foldhash's own seeds come from addresses and the time, and std's from the system.
        fn random() -> u64 {
            std::hash::RandomState::new().hash_one(0_u8)
        }
        static SHARED: LazyLock<foldhash::SharedSeed> = LazyLock::new(|| foldhash::SharedSeed::from_u64(random()));
        Self(foldhash::fast::SeedableRandomState::with_seed(random(), &SHARED))
    }
}

impl Hasher {
    #[inline]
    pub(crate) fn hash(&self, key: &(impl Hash + ?Sized)) -> u64 {
        self.0.hash_one(key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_table_hashes_differently() {
        let hashes: std::collections::HashSet<_> = (0..100).map(|_| Hasher::default().hash(&"key")).collect();
        assert_eq!(hashes.len(), 100);
    }
}
