//! The LRU/TTL store.
//!
//! A hit doesn't reorder anything. It only stamps its entry, so hits can share the lock. Eviction
//! takes the entry with the oldest stamp on record and, if it has been stamped since, puts it back
//! under the new one. What is finally taken is the least recently used, exactly.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::foundation::clock::{Moment, Now};
use crate::foundation::table::{Expiring, Order, Removed, SWEEP, Slot};

thread_local! {
    /// The latest stamp that this thread has given or seen. Stamps start from the clock's last tick
    /// and count up, which orders one thread's calls exactly, and different threads' to within a tick.
    static LAST_STAMP: Cell<u64> = const { Cell::new(0) };
}

pub(crate) struct Stored<V> {
    pub(crate) value: V,
    /// Until then it is served with no further thought.
    pub(crate) fresh_until: Moment,
    used: AtomicU64,
}

impl<V> Stored<V> {
    #[inline]
    pub(crate) fn touch(&self, now: Now) {
        let (stamp, floor) = (self.used.load(Relaxed), LAST_STAMP.get().max(now.tick()));
        // The latest entry needs no new stamp, so threads on one hot key don't fight over it.
        if stamp >= floor {
            return LAST_STAMP.set(stamp);
        }
        self.used.store(floor + 1, Relaxed);
        LAST_STAMP.set(floor + 1);
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Life {
    pub(crate) fresh_until: Moment,
    pub(crate) expiry: Moment,
}

pub(crate) struct Lru<K, V> {
    table: Expiring<K, Stored<V>>,
    /// How long an entry is kept past its expiry, in nanoseconds.
    grace: u64,
    max_size: usize,
    by_use: Order,
    pub(crate) evictions: u64,
    /// While it stays the same, a key that was absent still is.
    pub(crate) insertions: u64,
}

impl<K: Eq, V> Lru<K, V> {
    pub(crate) fn new(max_size: u64, grace: Duration) -> Self {
        let max_size = usize::try_from(max_size).unwrap_or(usize::MAX).min(Slot::LIMIT);
        Self {
            table: Expiring::default(),
            grace: Moment(0).plus(grace).0,
            max_size,
            by_use: Order::default(),
            evictions: 0,
            insertions: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    /// Finds an entry, expired or not.
    #[inline]
    pub(crate) fn find(&self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<(Slot, &Stored<V>)> {
        self.table.find(hash, matches)
    }

    pub(crate) fn get(&self, slot: Slot) -> &Stored<V> {
        self.table.get(slot)
    }

    pub(crate) fn expiry(&self, slot: Slot) -> Moment {
        self.table.expiry(slot)
    }

    /// When an entry that expires at `expiry` is of no more use.
    #[inline]
    pub(crate) fn end_of_grace(&self, expiry: Moment) -> Moment {
        Moment(expiry.0.saturating_add(self.grace))
    }

    /// When there will next be something to sweep.
    #[inline]
    pub(crate) fn next_sweep(&self) -> Moment {
        self.end_of_grace(self.table.next_expiry())
    }

    /// Frees some of the entries that are of no more use.
    pub(crate) fn sweep(&mut self, now: Moment, removed: &mut Removed<K, Stored<V>>) {
        for _ in 0..SWEEP {
            let Some(slot) = self.table.expired(now).filter(|_| self.next_sweep() <= now) else { break };
            self.remove(slot, removed);
        }
    }

    /// The key must be absent.
    #[inline]
    pub(crate) fn insert(
        &mut self,
        hash: u64,
        key: K,
        value: V,
        life: Life,
        now: Moment,
        removed: &mut Removed<K, Stored<V>>,
    ) {
        let stamp = LAST_STAMP.get().max(now.tick()).max(self.by_use.tail_rank()) + 1;
        LAST_STAMP.set(stamp);
        let stored = Stored { value, fresh_until: life.fresh_until, used: AtomicU64::new(stamp) };
        if self.max_size == 0 || life.expiry <= now {
            return removed.push(key, stored);
        }
        self.insertions += 1;
        if self.next_sweep() <= now {
            self.sweep(now, removed);
        }
        if self.table.len() >= self.max_size {
            let victim = self.table.expired(now).unwrap_or_else(|| {
                self.evictions += 1;
                self.least_recently_used()
            });
            self.table.replace(victim, hash, (key, stored), life.expiry, removed);
            return self.by_use.move_to(victim, stamp);
        }
        let slot = self.table.insert(hash, key, stored, life.expiry);
        self.by_use.insert(slot, stamp);
    }

    #[inline]
    pub(crate) fn remove(&mut self, slot: Slot, removed: &mut Removed<K, Stored<V>>) {
        self.by_use.remove(slot);
        self.table.remove(slot, removed);
    }

    /// Empties the store, and gives back what was in it to be dropped outside the lock.
    pub(crate) fn take_all(&mut self) -> impl Sized + use<K, V> {
        (std::mem::take(&mut self.table), std::mem::take(&mut self.by_use))
    }

    #[inline]
    fn least_recently_used(&mut self) -> Slot {
        let mut patience = self.table.len() / 32 + 32;
        loop {
            let (on_record, slot) = self.by_use.first().expect("a full store has an entry");
            let used = self.table.get(slot).used.load(Relaxed);
            if used <= on_record {
                return slot;
            }
            patience -= 1;
            if patience > 0 {
                self.by_use.move_to(slot, used);
            } else {
                self.by_use.rebuild(self.table.iter().map(|(slot, stored)| (stored.used.load(Relaxed), slot)));
            }
        }
    }
}
