//! One cached function, and its hits.

use std::borrow::Cow;
use std::marker::PhantomData;

use super::{Cache, CacheBuilder, Miss, naming};
use crate::expansion::{Declared, Fits, Kind, Lookup, Site};
use crate::foundation::context::loads;
use crate::foundation::metrics::Series;

/// A `static` in the function.
pub struct Function {
    pub(crate) name: &'static str,
    pub(super) in_transaction: bool,
    pub(super) is_from_block: bool,
    /// Its own caches, unless it has `using`.
    site: Site,
    pub(super) hits: Series,
    misses: Series,
}

impl Function {
    pub const fn new(name: &'static str, in_transaction: bool, is_from_block: bool) -> Self {
        let hits = Series::cache_hits(name);
        let misses = Series::cache_misses(name);
        Self { name, in_transaction, is_from_block, site: Site::new(), hits, misses }
    }

    /// The output for a value in the function's own cache, or what it takes to load one.
    ///
    /// `setup` is written in the function, so its type differs for each instantiation.
    #[inline]
    pub fn lookup<R, V: Clone + Send + Sync + 'static, L: Lookup, F>(
        &'static self,
        (_, kind): (&Declared<R>, impl Kind<R, Value = V>),
        key: L,
        setup: F,
    ) -> Result<R, Miss<L::Owned, V>>
    where
        F: FnOnce(CacheBuilder<L::Owned, V>) -> CacheBuilder<L::Owned, V>,
    {
        let build = || setup(CacheBuilder::named(naming::function(std::any::type_name::<F>()))).build();
        self.lookup_own(kind, key, self.site.state(PhantomData::<F>, build))
    }

    /// Apart from `lookup`, so that it isn't compiled again for each function.
    #[inline]
    fn lookup_own<R, V: Clone + Send + Sync + 'static, L: Lookup>(
        &'static self,
        kind: impl Kind<R, Value = V>,
        key: L,
        cache: &'static Cache<L::Owned, V>,
    ) -> Result<R, Miss<L::Owned, V>> {
        match self.hit(cache, &key) {
            Ok(value) => Ok(kind.success(value)),
            Err(hash) => Err(Miss::new(self, Cow::Borrowed(cache), hash, key.to_key())),
        }
    }

    /// The same in a cache of the user's, which is borrowed no longer than this.
    #[inline]
    pub fn lookup_in<R, V: Clone + Send + Sync + 'static, L: Lookup>(
        &'static self,
        (_, kind): (&Declared<R>, impl Kind<R, Value = V>),
        key: L,
        cache: &impl Fits<Cache<L::Owned, V>>,
    ) -> Result<R, Miss<L::Owned, V>> {
        match self.hit(cache.fit(), &key) {
            Ok(value) => Ok(kind.success(value)),
            Err(hash) => Err(Miss::new(self, Cow::Owned(cache.fit().clone()), hash, key.to_key())),
        }
    }

    #[inline]
    pub(super) fn count_miss(&self) {
        self.misses.count();
        // So that not even the first hit allocates.
        self.hits.prepare();
    }

    /// The value, or else the key's hash.
    #[inline]
    fn hit<V: Clone, L: Lookup>(&self, cache: &Cache<L::Owned, V>, key: &L) -> Result<V, u64> {
        let hash = cache.0.store.hasher.hash(key);
        if loads::is_fresh() {
            return Err(hash);
        }
        let value = cache.0.store.hit(hash, |stored| key.matches(stored)).ok_or(hash)?;
        self.hits.count();
        Ok(value)
    }
}

/// A computed `max_size`.
pub fn size(count: u64) -> usize {
    usize::try_from(count).unwrap_or(usize::MAX)
}
