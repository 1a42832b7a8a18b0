//! A cache's memory: shards under their own locks, with one capacity and one order of eviction.
//!
//! A change goes through [`Store::change`], which runs the user's `Drop` and `on_evict` once the locks
//! are let go. It waits for only one shard's lock at a time, and merely tries a second.

mod capacity;
mod deferred;
mod eviction;
mod hints;
mod insertion;
mod lock;
mod removal;
mod shard;

use std::panic::{self, AssertUnwindSafe};

use capacity::{Amount, Capacity};
pub(super) use deferred::DeferredInsert;
use hints::Hints;
pub(crate) use insertion::Life;
use lock::ReadMostly;
pub(super) use shard::AnyError;
pub(crate) use shard::Shared;
use shard::{Departed, Entries, Loads};

use super::builder::Settings;
use super::policy::Eviction;
use super::{Cause, Stats};
use crate::expansion::OwnedKey;
use crate::foundation::clock::{Moment, Now};
use crate::foundation::table::{Hasher, Slot};

pub(super) type Locked<'a, K, V> = lock::Locked<'a, Entries<K, V>, Loads<K, V>>;
type Writing<'a, K, V> = lock::Writing<'a, Entries<K, V>, Loads<K, V>>;

pub(crate) struct Store<K, V> {
    /// Its tally counts the hits.
    shards: ReadMostly<Entries<K, V>, Loads<K, V>>,
    pub(super) hasher: Hasher,
    hints: Hints,
    pub(super) settings: Settings<K, V>,
    capacity: Box<lock::Padded<Capacity>>,
}

impl<K: OwnedKey, V: Clone> Store<K, V> {
    pub(super) fn new(settings: Settings<K, V>) -> Self {
        let shards = settings.policy.shards(settings.max_size(), settings.max_weight.is_some());
        Self::with_shards(settings, shards)
    }

    pub(super) fn with_shards(settings: Settings<K, V>, count: usize) -> Self {
        let shard = |_| (Entries { table: Default::default(), order: settings.policy.order() }, Loads::new());
        let entries = settings.max_size().min(Slot::LIMIT as u64);
        let capacity = Capacity::new(Amount { entries, weight: settings.max_weight.unwrap_or(0) });
        Self {
            shards: ReadMostly::new((0..count).map(shard)),
            hasher: Hasher::default(),
            hints: Hints::new(count),
            settings,
            capacity: Box::new(lock::Padded(capacity)),
        }
    }

    /// By bits that no table inside the shard goes by.
    #[inline]
    pub(super) fn shard_of(&self, hash: u64) -> usize {
        (hash >> 28) as usize & (self.shards.len() - 1)
    }

    #[inline]
    pub(super) fn lock(&self, hash: u64) -> Locked<'_, K, V> {
        self.shards.lock(self.shard_of(hash))
    }

    /// The value, if it needs no refresh yet.
    #[inline]
    pub(super) fn hit(&self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<V> {
        let entries = self.shards.read(self.shard_of(hash));
        let (slot, stored) = entries.table.find(hash, matches)?;
        let now = Now::read();
        if now.has_reached(stored.fresh_until) {
            return None;
        }
        entries.touch(slot, now);
        self.shards.count(Some(&entries));
        let value = stored.value.clone();
        drop(entries);
        if now.has_roughly_reached(self.hints.next_sweep()) {
            self.sweep();
        }
        Some(value)
    }

    /// Lets go of the lock and copies a value out, with no writer in between.
    pub(super) fn serve(shard: Locked<'_, K, V>, slot: Slot, now: Now) -> V {
        let entries = shard.into_reading();
        entries.touch(slot, now);
        entries.table.get(slot).value.clone()
    }

    /// The key's entry, if it is alive or `stale_if_error` allows it in place of an error.
    pub(super) fn stand_in(&self, shard: &Locked<'_, K, V>, hash: u64, key: &K, now: Now) -> Option<Slot> {
        // Without these, a value could only be there because another caller has just loaded it.
        self.settings.stale_if_error.or(self.settings.refresh_after)?;
        let table = &shard.shared().table;
        let (slot, _) = table.find(hash, |stored| stored == key)?;
        (!now.has_reached(self.end_of_grace(table.expiry(slot)))).then_some(slot)
    }

    /// Counts a hit that [`hit`](Self::hit) did not make.
    pub(super) fn count_hit(&self) {
        self.shards.count(None);
    }

    /// When an entry that expires at `expiry` is of no more use.
    #[inline]
    pub(super) fn end_of_grace(&self, expiry: Moment) -> Moment {
        self.settings.stale_if_error.map_or(expiry, |grace| expiry.plus(grace))
    }

    pub(super) fn stats(&self) -> Stats {
        while self.sweep() {}
        let used = self.capacity.0.used();
        let mut stats =
            Stats { hits: self.shards.tally(), len: used.entries as usize, weight: used.weight, ..Stats::default() };
        for shard in 0..self.shards.len() {
            let loads = self.shards.lock(shard).private;
            stats.misses += loads.misses;
            stats.evictions += loads.evictions;
        }
        stats
    }

    /// Makes a change, which takes its own locks, and then sees off what it removed.
    #[inline]
    fn change<R>(&self, change: impl FnOnce(&mut Departed<K, V>) -> R) -> R {
        /// A key's `Eq` may panic in the middle of a change, and its room must not be lost.
        struct Change<'a, K, V>(&'a Capacity, Departed<K, V>);

        impl<K, V> Drop for Change<'_, K, V> {
            #[inline]
            fn drop(&mut self) {
                self.0.release(self.1.room);
            }
        }

        let Change(_, departed) = &mut Change(&self.capacity.0, Departed::default());
        let result = change(departed);
        if let Some(on_evict) = &self.settings.on_evict {
            for (key, (value, cause)) in std::mem::take(&mut departed.entries).into_entries() {
                self.report(|| on_evict(key, value, cause));
            }
        }
        result
    }

    /// The hook runs in whichever call happens to remove an entry, and that call is not to blame.
    fn report(&self, on_evict: impl FnOnce()) {
        if panic::catch_unwind(AssertUnwindSafe(on_evict)).is_err() {
            tracing::error!(target: "bedeck::ttl_cache", cache = &*self.settings.name, "`on_evict` panicked");
        }
    }

    /// Ends a write, and frees the room that it has left over.
    #[inline]
    fn close(&self, mut shard: Writing<'_, K, V>, departed: &mut Departed<K, V>) {
        self.publish(&mut shard);
        self.capacity.0.release(std::mem::take(&mut departed.room));
    }

    /// Gives back unused memory, and tells the other shards where this one stands.
    #[inline]
    fn publish(&self, shard: &mut Writing<'_, K, V>) {
        let (index, (entries, loads)) = (shard.index(), shard.parts());
        entries.shrink();
        let expiry = entries.table.next_expiry();
        self.hints.set_sweep(index, self.end_of_grace(expiry).min(loads.errors.next_expiry()));
        if self.shards.len() > 1 {
            self.hints.expiries.set(index, expiry.0);
            self.hints.ranks.set(index, entries.order.rank());
        }
    }
}
