//! A pool for each key that has a call running or waiting.

use std::sync::{Arc, Mutex};

use hashbrown::HashTable;

use super::pool::Pool;
use crate::expansion::Lookup;
use crate::foundation::sync::Unpoisoned;
use crate::foundation::table::Hasher;

/// A table this small isn't worth shrinking.
const KEPT: usize = 64;

pub(super) struct Keyed<K> {
    entries: Mutex<HashTable<Entry<K>>>,
    hasher: Hasher,
}

struct Entry<K> {
    key: K,
    visit: Visit,
    visitors: usize,
}

/// Keeps a pool in the table until it is given to [`Keyed::leave`].
#[derive(Clone)]
pub(super) struct Visit {
    hash: u64,
    pub(super) pool: Arc<Pool>,
}

impl<K> Keyed<K> {
    pub(super) fn new() -> Self {
        Self { entries: Mutex::default(), hasher: Hasher::default() }
    }

    pub(super) fn in_use(&self) -> usize {
        self.entries.lock().unpoisoned().iter().map(|entry| entry.visit.pool.in_use()).sum()
    }

    pub(super) fn visit(&self, key: &impl Lookup<Owned = K>, limit: usize) -> Visit {
        // A key's `Clone` and `Drop` are the user's code, so the copy outlives the lock.
        let (hash, mut owned) = (self.hasher.hash(key), None);
        loop {
            let mut entries = self.entries.lock().unpoisoned();
            if let Some(entry) = entries.find_mut(hash, |entry| key.matches(&entry.key)) {
                entry.visitors += 1;
                return entry.visit.clone();
            }
            if let Some(key) = owned.take() {
                let visit = Visit { hash, pool: Arc::new(Pool::new(limit)) };
                entries.insert_unique(hash, Entry { key, visit: visit.clone(), visitors: 1 }, |entry| entry.visit.hash);
                return visit;
            }
            drop(entries);
            owned = Some(key.to_key());
        }
    }

    pub(super) fn leave(&self, visit: &Visit) {
        let mut entries = self.entries.lock().unpoisoned();
        let Ok(mut entry) = entries.find_entry(visit.hash, |entry| Arc::ptr_eq(&entry.visit.pool, &visit.pool)) else {
            return;
        };
        entry.get_mut().visitors -= 1;
        let unused = (entry.get().visitors == 0).then(|| entry.remove().0);
        let wanted = entries.len().max(KEPT);
        if entries.num_buckets() > 8 * wanted {
            entries.shrink_to(2 * wanted, |entry| entry.visit.hash);
        }
        drop(entries);
        drop(unused);
    }
}
