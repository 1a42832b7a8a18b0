//! One function's cache: its hits, and what a handle can do to it.

use std::sync::Arc;
use std::time::Duration;

use super::Stats;
use super::identity::Identity;
use super::load::Miss;
use super::lru::Lru;
use super::registry::{self, AnyCache};
use crate::expansion::{Lookup, OwnedKey, State};
use crate::foundation::clock::{Moment, Now};
use crate::foundation::loading::Flights;
use crate::foundation::metrics::CacheCounters;
use crate::foundation::table::{Hasher, ReadMostly, Removed};

/// The attribute's options, as written.
#[cfg_attr(test, derive(Default))]
pub struct Config {
    pub function: &'static str,
    pub name: Option<&'static str>,
    pub handle: Option<&'static str>,
    pub ttl: Option<Duration>,
    pub max_size: Option<u64>,
    pub stale_if_error: Option<Duration>,
    pub refresh_after: Option<Duration>,
    pub in_transaction: bool,
    pub is_from_block: bool,
    pub redis: Option<super::Tier>,
}

pub struct Cache<K, V> {
    /// Its tally counts the hits.
    pub(crate) store: ReadMostly<Lru<K, V>, Loads<K, V>>,
    hasher: Hasher,
    pub(crate) config: Config,
    /// A block's attribute leaves alone a method whose value is `()`, but an alias hides that from the macro.
    pub(crate) is_bypassed: bool,
    pub(crate) counters: CacheCounters,
    identity: Identity,
}

pub(crate) struct Loads<K, V> {
    pub(crate) flights: Flights<K, Arc<V>>,
    pub(crate) misses: u64,
}

impl<K: OwnedKey, V: Clone> Cache<K, V> {
    pub(crate) fn new(config: Config, tag: &'static str) -> Self {
        let lru = Lru::new(config.max_size.unwrap_or(100), config.stale_if_error.unwrap_or_default());
        Self {
            store: ReadMostly::new(lru, Loads { flights: Flights::default(), misses: 0 }),
            hasher: Hasher::default(),
            identity: Identity::new(tag, config.name, config.handle),
            is_bypassed: config.is_from_block && typeid::of::<V>() == std::any::TypeId::of::<()>(),
            counters: CacheCounters::new(config.function),
            config,
        }
    }

    #[inline]
    pub(crate) fn get(&self, key: &impl Lookup<Owned = K>) -> Result<V, Miss<'_, K, V>> {
        let hash = self.hasher.hash(key);
        let store = self.store.read();
        let found = store.find(hash, |stored| key.matches(stored)).map(|(_, stored)| (stored, Now::read()));
        let Some((stored, now)) = found.filter(|(stored, now)| !now.has_reached(stored.fresh_until)) else {
            let absent_at = found.is_none().then_some(store.insertions);
            drop(store);
            return Err(Miss { cache: self, hash, key: key.to_key(), absent_at });
        };
        stored.touch(now);
        store.tally();
        let (value, has_garbage) = (stored.value.clone(), now.has_roughly_reached(store.next_sweep()));
        drop(store);
        if has_garbage {
            self.sweep();
        }
        self.counters.hit();
        Ok(value)
    }

    /// Frees a batch of expired entries, and tells whether more are left.
    #[cold]
    fn sweep(&self) -> bool {
        let (now, mut removed) = (Moment::now(), Removed::default());
        let mut store = self.store.lock();
        if store.shared().next_sweep() <= now {
            store.write(|lru| lru.sweep(now, &mut removed));
        }
        store.shared().next_sweep() <= now
    }

    pub(crate) fn invalidate(&self, key: &K) {
        let (hash, mut removed) = (self.hasher.hash(key), Removed::default());
        let mut store = self.store.lock();
        if let Some(flight) = store.private.flights.find(hash, key) {
            flight.outdated = true;
        }
        if let Some((slot, _)) = store.shared().find(hash, |stored| stored == key) {
            store.write(|lru| lru.remove(slot, &mut removed));
        }
        drop(store);
    }

    pub(crate) fn clear(&self) {
        let mut store = self.store.lock();
        store.private.flights.outdate_all();
        let _entries = store.write(Lru::take_all);
        drop(store);
    }
}

impl<K: OwnedKey, V: Clone + Send + Sync + 'static> AnyCache for Cache<K, V> {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    #[cfg(feature = "redis")]
    fn tier(&self) -> Option<&super::Tier> {
        self.config.redis.as_ref()
    }

    fn invalidate(&self, key: &dyn std::any::Any) {
        if let Some(key) = key.downcast_ref() {
            self.invalidate(key);
        }
    }

    fn clear(&self) {
        self.clear();
    }

    fn stats(&self) -> Stats {
        while self.sweep() {}
        let store = self.store.lock();
        let lru = store.shared();
        Stats { hits: self.store.tally(), misses: store.private.misses, evictions: lru.evictions, len: lru.len() }
    }
}

impl<K: OwnedKey, V: Clone + Send + Sync + 'static> State for Cache<K, V> {
    fn placed(&'static self) {
        registry::add(self);
    }

    fn discard(&self) {
        self.clear();
    }
}
