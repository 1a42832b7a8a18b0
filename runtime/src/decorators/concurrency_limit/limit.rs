//! The state of a concurrency limit, as a value.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::keyed::Keyed;
use super::pool::Pool;
use crate::expansion::{Count, OwnedKey, State, is_keyed};

/// Places of your own, for `#[concurrency_limit(using = ..)]`.
///
/// All functions that use one value share its places, and so do its clones. `K` is the owned form of
/// the attribute's `key`, such as `String` for a `&str`.
///
/// ```
/// use bedeck::{ConcurrencyLimit, Error, concurrency_limit};
///
/// struct Printer {
///     trays: ConcurrencyLimit,
/// }
///
/// impl Printer {
///     #[concurrency_limit(using = self.trays, wait)]
///     fn print(&self) -> Result<usize, Error> {
///         Ok(self.trays.in_use())
///     }
/// }
///
/// let printer = Printer { trays: ConcurrencyLimit::builder(2).queue(100).build() };
/// assert_eq!((printer.print().unwrap(), printer.trays.in_use()), (1, 0));
/// ```
pub struct ConcurrencyLimit<K = ()>(pub(super) Arc<Shared<K>>);

pub(super) struct Shared<K> {
    pub(super) sizes: Sizes,
    /// The pool of a limit without a key.
    pub(super) single: Pool,
    pub(super) keyed: Option<Keyed<K>>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Sizes {
    pub(super) limit: usize,
    pub(super) queue: usize,
}

/// Sizes a [`ConcurrencyLimit`].
#[must_use]
pub struct ConcurrencyLimitBuilder<K = ()> {
    sizes: Sizes,
    key: PhantomData<fn() -> K>,
}

fn size(count: impl Count) -> usize {
    usize::try_from(count.count()).unwrap_or(usize::MAX)
}

impl<K: 'static> ConcurrencyLimit<K> {
    /// Lets `limit` calls run at once, for each key. It may be of any integer type, and zero refuses every call.
    pub fn builder(limit: impl Count) -> ConcurrencyLimitBuilder<K> {
        ConcurrencyLimitBuilder { sizes: Sizes { limit: size(limit), queue: usize::MAX }, key: PhantomData }
    }
}

impl<K> ConcurrencyLimit<K> {
    /// How many places are taken, over all keys. Calls that wait are not counted.
    #[must_use]
    pub fn in_use(&self) -> usize {
        self.0.keyed.as_ref().map_or_else(|| self.0.single.in_use(), Keyed::in_use)
    }
}

impl<K: 'static> ConcurrencyLimitBuilder<K> {
    /// Lets at most this many calls wait, for each key. By default any number may. Only calls of a
    /// function whose attribute has `wait` do.
    pub fn queue(mut self, queue: impl Count) -> Self {
        self.sizes.queue = size(queue);
        self
    }

    /// A limit with all of its places free.
    #[must_use]
    pub fn build(self) -> ConcurrencyLimit<K> {
        let (sizes, keyed) = (self.sizes, is_keyed::<K>().then(Keyed::new));
        ConcurrencyLimit(Arc::new(Shared { sizes, single: Pool::new(sizes.limit), keyed }))
    }
}

/// It holds keys only while their calls run, so a sandbox has nothing to discard.
impl<K: OwnedKey> State for ConcurrencyLimit<K> {}

impl<K> Clone for ConcurrencyLimit<K> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<K> Clone for ConcurrencyLimitBuilder<K> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<K> fmt::Debug for ConcurrencyLimit<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (limit, in_use) = (self.0.sizes.limit, self.in_use());
        f.debug_struct("ConcurrencyLimit").field("limit", &limit).field("in_use", &in_use).finish_non_exhaustive()
    }
}

impl<K> fmt::Debug for ConcurrencyLimitBuilder<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ConcurrencyLimitBuilder").field(&self.sizes).finish()
    }
}
