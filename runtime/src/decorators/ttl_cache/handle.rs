use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::{Family, Shape, Stats};
use crate::foundation::context::transaction;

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
    ///
    /// Inside an open `#[atomic]` it happens at once, and again after the commit.
    pub fn invalidate(&self, key: Key::Argument<'_>)
    where
        Key: Shape,
    {
        let (family, key) = (self.family, Arc::new(Key::to_key(key)));
        now_and_after_commit(move || family.invalidate(&*key));
    }

    /// Drops every entry. Loads that are under way are not stored.
    ///
    /// Inside an open `#[atomic]` it happens at once, and again after the commit.
    pub fn clear(&self) {
        let family = self.family;
        now_and_after_commit(move || family.clear());
    }

    /// What the cache has done so far.
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.family.stats()
    }
}

/// Until the commit, a reader outside the transaction may put the old row back.
fn now_and_after_commit(invalidation: impl Fn() + Clone + Send + 'static) {
    transaction::after_each_commit(invalidation.clone());
    invalidation();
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
