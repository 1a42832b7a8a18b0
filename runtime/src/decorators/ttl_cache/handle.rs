use std::any::Any;
use std::fmt;
use std::marker::PhantomData;

use super::Stats;
use crate::decorators::ttl_cache::registry::{self, AnyCache};
use crate::decorators::ttl_cache::{Family, Shape};

/// The cache of one function, from `#[ttl_cache(handle = name)]`.
///
/// `Key` describes the function's key, and is not meant to be written out.
///
/// ```
/// #[bedeck::ttl_cache(handle = greetings)]
/// fn greet(name: &str, times: usize) -> String {
///     format!("hello {name}").repeat(times)
/// }
///
/// greet("Ada", 1);
/// assert_eq!(greetings().stats().len, 1);
/// greetings().invalidate(("Ada", 1));
/// assert_eq!(greetings().stats().len, 0);
/// ```
pub struct Handle<Key> {
    family: Family,
    key: PhantomData<fn() -> Key>,
}

impl<Key> Handle<Key> {
    #[doc(hidden)]
    #[must_use]
    pub fn __new(family: Family) -> Self {
        Self { family, key: PhantomData }
    }

    /// Drops the entry for `key`: the one key parameter, or a tuple of them, as the function takes
    /// them. A load of that key that is under way is not stored, and later callers don't join it.
    pub fn invalidate(&self, key: Key::Argument<'_>)
    where
        Key: Shape,
    {
        self.invalidate_owned(&Key::to_key(key));
    }

    /// Drops every entry. Loads that are under way are not stored.
    pub fn clear(&self) {
        self.caches().for_each(AnyCache::clear);
    }

    /// What the cache has done so far.
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.caches().fold(Stats::default(), Stats::plus)
    }

    pub(crate) fn invalidate_owned(&self, key: &dyn Any) {
        self.caches().for_each(|cache| cache.invalidate(key));
    }

    fn caches(&self) -> impl Iterator<Item = &'static dyn AnyCache> {
        registry::select(|cache| cache.is_in(&self.family)).into_iter()
    }
}

impl<Key> Clone for Handle<Key> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Key> Copy for Handle<Key> {}

impl<Key> fmt::Debug for Handle<Key> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Handle").field(&self.family).finish()
    }
}
