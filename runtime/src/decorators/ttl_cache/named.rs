//! Reaching caches by their names.

use std::collections::BTreeMap;

use super::registry::{self, AnyCache};

/// What a cache has done since its first use. Clearing it resets only `len`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Calls served from memory, or by another caller's load.
    pub hits: u64,
    /// Calls that made a load: they ran the body, or asked Redis.
    pub misses: u64,
    /// Live entries dropped to make room. Expiry and invalidation don't count.
    pub evictions: u64,
    /// Entries held now, with those kept for `stale_if_error`.
    pub len: usize,
}

impl Stats {
    pub(super) fn plus(self, cache: &dyn AnyCache) -> Self {
        let other = cache.stats();
        Self {
            hits: self.hits + other.hits,
            misses: self.misses + other.misses,
            evictions: self.evictions + other.evictions,
            len: self.len + other.len,
        }
    }
}

/// Empties the caches with this `name`, and tells whether there was one.
///
/// The default name is the function's path without generic arguments, such as `app::users::find` or
/// `app::Repo::find`. A Redis tier is cleared too, without waiting for the answer.
pub fn clear(name: &str) -> bool {
    let caches = registry::select(|cache| cache.name == name);
    caches.iter().copied().for_each(clear_every_tier);
    !caches.is_empty()
}

/// Empties every cache, as [`clear`] does.
pub fn clear_all() {
    registry::select(|_| true).into_iter().for_each(clear_every_tier);
}

fn clear_every_tier(cache: &dyn AnyCache) {
    #[cfg(feature = "redis")]
    if let Some(tier) = cache.tier() {
        tier.detach(tier.clear(), "an invalidation");
    }
    cache.clear();
}

/// The statistics of every cache, by name. Caches that share a name are added up, as the
/// instantiations of a generic function are.
#[must_use]
pub fn stats() -> BTreeMap<String, Stats> {
    let mut all = BTreeMap::<String, Stats>::new();
    for cache in registry::select(|_| true) {
        let stats = all.entry(cache.identity().name.clone()).or_default();
        *stats = stats.plus(cache);
    }
    all
}
