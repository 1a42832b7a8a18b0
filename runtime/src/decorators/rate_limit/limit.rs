//! The state of a rate limit, as a value.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use super::lane::Lane;
use super::lanes::{Keyed, Single};
use super::turns::{Pace, Quota};
use super::waiter::Home;
use crate::expansion::{Count, Lookup, OwnedKey, State, is_keyed};

/// A quota of your own, for `#[rate_limit(using = ..)]`.
///
/// All functions that use one value share its turns, and so do its clones. `K` is the owned form of the
/// attribute's `key`, such as `String` for a `&str`.
///
/// ```
/// use std::time::Duration;
///
/// use bedeck::{Error, RateLimit, rate_limit};
///
/// struct Client {
///     quota: RateLimit,
/// }
///
/// #[rate_limit(using = self.quota)]
/// impl Client {
///     fn read(&self) -> Result<(), Error> { Ok(()) }
///     fn write(&self) -> Result<(), Error> { Ok(()) }
/// }
///
/// let client = Client { quota: RateLimit::builder(2, Duration::from_secs(60)).build() };
/// assert_eq!([client.read(), client.write(), client.read()].map(|call| call.is_ok()), [true, true, false]);
/// ```
pub struct RateLimit<K = ()>(Arc<Shared<K>>);

struct Shared<K> {
    quota: Quota,
    pace: Pace,
    lanes: Lanes<K>,
}

enum Lanes<K> {
    Single(Single),
    Keyed(Keyed<K>),
}

/// Sizes a [`RateLimit`].
#[must_use]
pub struct RateLimitBuilder<K = ()> {
    quota: Quota,
    key: PhantomData<fn() -> K>,
}

impl<K: 'static> RateLimit<K> {
    /// Allows `calls` in each `per`. `calls` may be of any integer type, and zero refuses every call.
    pub fn builder(calls: impl Count, per: Duration) -> RateLimitBuilder<K> {
        RateLimitBuilder { quota: Quota::new(calls.count(), per, None), key: PhantomData }
    }
}

impl<K: 'static> RateLimitBuilder<K> {
    /// Makes turns come evenly, with at most this many saved up. Zero counts as 1. Without it, all
    /// the turns of a window come at once.
    pub fn burst(mut self, burst: impl Count) -> Self {
        self.quota.burst = Some(burst.count());
        self
    }

    /// A limit with all of its turns unused.
    #[must_use]
    pub fn build(self) -> RateLimit<K> {
        self.quota.build()
    }
}

impl Quota {
    pub fn build<K: 'static>(self) -> RateLimit<K> {
        let lanes = if is_keyed::<K>() { Lanes::Keyed(Keyed::new()) } else { Lanes::Single(Single::default()) };
        RateLimit(Arc::new(Shared { quota: self, pace: Pace::of(self), lanes }))
    }
}

impl<K> RateLimit<K> {
    #[inline]
    pub(super) fn take_quickly(&self, key: &impl Lookup<Owned = K>) -> bool {
        match &self.0.lanes {
            Lanes::Single(single) => single.take_quickly(&self.0.pace),
            Lanes::Keyed(keyed) => keyed.take_quickly(key, &self.0.pace),
        }
    }
}

impl<L: Lookup> Home for (&RateLimit<L::Owned>, &L) {
    fn pace(&self) -> &Pace {
        &self.0.0.pace
    }

    fn with_lane<R>(&self, change: impl FnOnce(&mut Lane) -> R) -> R {
        let (RateLimit(shared), key) = *self;
        match &shared.lanes {
            Lanes::Single(single) => single.with_lane(change),
            Lanes::Keyed(keyed) => keyed.with_lane(key, &shared.pace, change),
        }
    }
}

impl<K: OwnedKey> State for RateLimit<K> {
    fn discard(&self) {
        if let Lanes::Keyed(keyed) = &self.0.lanes {
            keyed.clear();
        }
    }
}

impl<K> Clone for RateLimit<K> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<K> Clone for RateLimitBuilder<K> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<K> fmt::Debug for RateLimit<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        describe(f, "RateLimit", self.0.quota)
    }
}

impl<K> fmt::Debug for RateLimitBuilder<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        describe(f, "RateLimitBuilder", self.quota)
    }
}

fn describe(f: &mut fmt::Formatter<'_>, name: &str, Quota { calls, per, burst }: Quota) -> fmt::Result {
    f.debug_struct(name).field("calls", &calls).field("per", &per).field("burst", &burst).finish_non_exhaustive()
}
