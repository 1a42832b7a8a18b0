//! `#[rate_limit]`.

mod lane;
mod lanes;
mod limit;
#[cfg(all(test, bedeck_loom))]
mod models;
mod time;
mod turns;
mod waiter;

pub use limit::{RateLimit, RateLimitBuilder};
pub use turns::Quota;
pub use waiter::Call;
#[allow(unused_imports, reason = "an integration keeps lanes of its own")]
pub(crate) use {
    lane::Lane,
    time::Time,
    turns::Pace,
    waiter::{Home, Waiter},
};

use crate::Error;
use crate::expansion::{Fits, Lookup};
use crate::foundation::clock::Clock;

#[inline]
pub fn fit<'a, K>(_key: &impl Lookup<Owned = K>, state: &'a impl Fits<RateLimit<K>>) -> &'a RateLimit<K> {
    state.fit()
}

impl Call {
    #[inline]
    pub fn admit<L: Lookup>(self, limit: &RateLimit<L::Owned>, key: &L) -> Result<(), Error> {
        if limit.take_quickly(key) { Ok(()) } else { self.admit_slowly(limit, key) }
    }

    #[cold]
    fn admit_slowly<L: Lookup>(self, limit: &RateLimit<L::Owned>, key: &L) -> Result<(), Error> {
        Waiter::new((limit, key), self, Time::Local(Clock::Thread)).take_turn()
    }

    /// For an async function with `wait`. Without it, an async function has nothing to await.
    #[cfg(feature = "tokio")]
    pub async fn admit_async<L: Lookup>(self, limit: &RateLimit<L::Owned>, key: &L) -> Result<(), Error> {
        if limit.take_quickly(key) {
            return Ok(());
        }
        Waiter::new((limit, key), self, Time::Local(Clock::Task)).take_turn_async().await
    }
}
