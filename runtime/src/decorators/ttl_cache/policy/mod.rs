//! Which entry goes when a cache is full.

mod adaptive;
mod history;
mod lru;
mod queues;

use adaptive::Adaptive;
use lru::Lru;

use super::Cause;
use crate::foundation::clock::{Moment, Now};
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

    /// A shard evicts from itself unless another's rank is lower by more than this. LRU is exact. The
    /// adaptive policy's rank is a shard's size, and those can't all be equal.
    pub(super) fn slack(self) -> u64 {
        match self {
            Self::Lru => 0,
            Self::Adaptive => 1,
        }
    }

    /// How many shards a cache of this many entries can have. Each adaptive shard learns by itself, so
    /// it needs enough entries to learn from, and a limit on weight leaves their number unknown.
    pub(super) fn shards(self, max_size: u64, is_weighted: bool) -> u64 {
        match self {
            Self::Adaptive if is_weighted => 1,
            Self::Lru | Self::Adaptive => max_size / 2_048,
        }
    }
}
