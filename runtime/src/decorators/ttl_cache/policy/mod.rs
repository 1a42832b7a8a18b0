//! Which entry goes when a cache is full.

mod adaptive;
mod history;
mod lru;
mod queues;

use adaptive::Adaptive;
use lru::Lru;

use super::Cause;
use crate::foundation::clock::{Moment, Now};
use crate::foundation::sync::cores;
use crate::foundation::table::{Slot, Tag};

/// How a full cache chooses the entry to drop. Expired entries always go first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// The least recently used goes.
    #[default]
    Lru,
    /// It weighs how often and how recently entries are used, and adapts to the traffic. That gives
    /// more hits, and a scan doesn't flush the cache, but the order is not one to rely on.
    Adaptive,
}

/// What a policy keeps about the entries of one shard.
pub(super) trait Eviction {
    /// Takes in a hit. Readers share the lock, so it may only mark the entry.
    fn touch(&self, slot: Slot, now: Now);
    fn admit(&mut self, slot: Slot, tag: Tag, now: Moment);
    fn forget(&mut self, slot: Slot, tag: Tag, cause: Cause);
    fn victim(&mut self) -> Option<Slot>;
    /// Shows the entries that are likely to be the next victims.
    fn upcoming(&self, count: usize, visit: impl FnMut(Slot));
    /// The shard with the lowest rank gives up an entry next. An empty one has `u64::MAX`.
    fn rank(&mut self) -> u64;
    fn relocate(&mut self, from: Slot, to: Slot);
    /// Gives back the memory of the slots from `len` on, which are empty.
    fn truncate(&mut self, len: usize);
}

/// An enum and not a trait object, so that a hit's `touch` is inlined.
pub(super) enum Order {
    Lru(Lru),
    Adaptive(Adaptive),
}

/// Calls a method of [`Eviction`] on either policy.
macro_rules! either {
    ($($method:ident($($reference:tt)+) ($($name:ident: $ty:ty),*) $(-> $returned:ty)?;)*) => {$(
        #[inline]
        fn $method(self: $($reference)+ Self, $($name: $ty),*) $(-> $returned)? {
            match self {
                Self::Lru(order) => order.$method($($name),*),
                Self::Adaptive(order) => order.$method($($name),*),
            }
        }
    )*};
}

impl Eviction for Order {
    either! {
        touch(&)(slot: Slot, now: Now);
        admit(&mut)(slot: Slot, tag: Tag, now: Moment);
        forget(&mut)(slot: Slot, tag: Tag, cause: Cause);
        victim(&mut)() -> Option<Slot>;
        upcoming(&)(count: usize, visit: impl FnMut(Slot));
        rank(&mut)() -> u64;
        relocate(&mut)(from: Slot, to: Slot);
        truncate(&mut)(len: usize);
    }
}

impl Policy {
    pub(super) fn order(self) -> Order {
        match self {
            Self::Lru => Order::Lru(Lru::default()),
            Self::Adaptive => Order::Adaptive(Adaptive::default()),
        }
    }

    /// A shard evicts from itself unless another's rank is lower by more than this. With `None` it doesn't look.
    ///
    /// LRU is exact for one thread. Between threads its stamps are good only to a tick, and a second lock is
    /// not worth less than that. The adaptive rank is a shard's size. Those can't all be equal, and they stay
    /// as they are while each shard evicts from itself, so it looks only now and then.
    #[inline]
    pub(super) fn slack(self, is_contended: bool, len: usize, evictions: u64) -> Option<u64> {
        match self {
            Self::Lru if is_contended => Some(4_000_000),
            Self::Lru => Some(0),
            Self::Adaptive => (len == 0 || evictions % 8 == 0).then_some(1),
        }
    }

    /// A power of two. Shards keep threads apart and keep a table's pauses short, but each makes one
    /// thread's misses a little slower.
    pub(super) fn shards(self, max_size: u64, is_weighted: bool) -> usize {
        let most = match self {
            // Each shard learns by itself and needs entries to learn from, and this leaves their number unknown.
            Self::Adaptive if is_weighted => 1,
            Self::Adaptive => 64,
            // A miss compares them all.
            Self::Lru => 16,
        };
        let wanted = (4 * cores() as u64).max(max_size.min(1 << 20).div_ceil(1 << 16)).next_power_of_two();
        1 << wanted.min(max_size / 2_048).clamp(1, most).ilog2()
    }
}
