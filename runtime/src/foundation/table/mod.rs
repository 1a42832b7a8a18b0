//! The tables behind caches, singletons, limiters and breakers, and the lock around them.

mod expiring;
mod order;
mod read_mostly;

use std::hash::{BuildHasher, Hash};

pub(crate) use expiring::{Expiring, Removed, SWEEP};
pub(crate) use order::{Order, Slot};
pub(crate) use read_mostly::ReadMostly;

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
    pub(crate) fn hash(&self, key: &impl Hash) -> u64 {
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
