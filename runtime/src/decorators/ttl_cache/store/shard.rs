//! The part of a cache that one lock guards.

use std::any::Any;
use std::sync::Arc;

use super::super::Cause;
use super::super::policy::{Eviction, Order};
use super::capacity::Amount;
use super::deferred::Deferred;
use crate::foundation::clock::{Moment, Now};
use crate::foundation::loading::Flights;
use crate::foundation::table::{Entry, Expiring, Removed, Slot, Tag};

/// What hits read.
pub(in super::super) struct Entries<K, V> {
    pub(in super::super) table: Expiring<K, Stored<V>>,
    pub(super) order: Order,
}

pub(in super::super) struct Stored<V> {
    pub(in super::super) value: V,
    /// Until then it is served with no further thought.
    pub(in super::super) fresh_until: Moment,
    pub(super) weight: u64,
}

/// What only misses need.
pub(in super::super) struct Loads<K, V> {
    pub(in super::super) flights: Flights<K, Shared<V>>,
    /// For `error_ttl`. They are apart from the values, so that an outage evicts none of those.
    pub(in super::super) errors: Expiring<K, AnyError>,
    pub(super) deferred: Deferred,
    pub(in super::super) misses: u64,
    pub(super) evictions: u64,
    /// The thread that last needed room here.
    last_evictor: usize,
}

/// A cache's type names no error, and the functions that share it may have different ones.
pub(in super::super) type AnyError = Arc<dyn Any + Send + Sync>;

/// What a load hands to its waiters.
pub(crate) enum Shared<V> {
    Value(Arc<V>),
    Error(AnyError),
}

impl<V> Clone for Shared<V> {
    fn clone(&self) -> Self {
        match self {
            Self::Value(value) => Self::Value(Arc::clone(value)),
            Self::Error(error) => Self::Error(Arc::clone(error)),
        }
    }
}

/// All that a change has taken out of the cache. It is the user's, so it outlives the locks.
pub(super) struct Departed<K, V> {
    pub(super) entries: Removed<K, (V, Cause)>,
    pub(super) errors: Vec<(K, AnyError)>,
    /// The room that they held, which is the change's to use or to release.
    pub(super) room: Amount,
}

impl<K, V> Default for Departed<K, V> {
    #[inline]
    fn default() -> Self {
        Self { entries: Removed::default(), errors: Vec::new(), room: Amount::default() }
    }
}

impl<K, V> Departed<K, V> {
    #[inline]
    pub(super) fn push(&mut self, key: K, stored: Stored<V>, cause: Cause) {
        self.room.add(Amount { entries: 1, weight: stored.weight });
        self.entries.push(key, (stored.value, cause));
    }
}

impl<K, V> Entries<K, V> {
    #[inline]
    pub(in super::super) fn touch(&self, slot: Slot, now: Now) {
        self.order.touch(slot, now);
    }

    /// The key must be absent, and its room reserved.
    #[inline]
    pub(super) fn insert(&mut self, hash: u64, key: K, stored: Stored<V>, expiry: Moment, now: Moment) {
        let slot = self.table.insert(hash, key, stored, expiry);
        self.order.admit(slot, Tag::of(hash), now);
    }

    #[inline]
    pub(super) fn remove(&mut self, slot: Slot, cause: Cause, departed: &mut Departed<K, V>) {
        let Entry { key, value, tag, .. } = self.table.take(slot);
        self.order.forget(slot, tag, cause);
        departed.push(key, value, cause);
    }

    /// Removes an entry for `cause`, unless it had expired anyway.
    pub(super) fn retire(&mut self, slot: Slot, cause: Cause, now: Moment, departed: &mut Departed<K, V>) {
        self.remove(slot, if self.table.expiry(slot) <= now { Cause::Expired } else { cause }, departed);
    }

    #[inline]
    pub(super) fn shrink(&mut self) {
        if self.table.is_sparse() {
            self.table.compact(|from, to| self.order.relocate(from, to));
            self.order.truncate(self.table.len());
        }
    }
}

impl<K, V> Loads<K, V> {
    pub(super) fn new() -> Self {
        let (flights, errors, deferred) = Default::default();
        Self { flights, errors, deferred, misses: 0, evictions: 0, last_evictor: 0 }
    }

    /// Notes that this thread needs room, and tells whether another did last.
    #[inline]
    pub(super) fn is_contended(&mut self) -> bool {
        thread_local! {
            static THREAD: u8 = const { 0 };
        }
        let thread = THREAD.with(|anchor| std::ptr::from_ref(anchor).addr());
        ![0, thread].contains(&std::mem::replace(&mut self.last_evictor, thread))
    }

    pub(super) fn remove_error(&mut self, slot: Slot, departed: &mut Departed<K, V>) {
        let Entry { key, value, .. } = self.errors.take(slot);
        departed.errors.push((key, value));
    }
}
