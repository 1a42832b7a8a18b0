//! Least recently used. A hit reorders nothing: it stamps its entry, and the oldest stamp goes.

use std::cell::Cell;

use super::{Cause, Eviction};
use crate::foundation::clock::{Moment, Now};
use crate::foundation::table::{Ranks, Slot, Tag};

thread_local! {
    /// The latest stamp that this thread has given or seen. Stamps start from the clock's last tick
    /// and count up, which orders one thread's calls exactly, and different threads' to within a tick.
    static LAST_STAMP: Cell<u64> = const { Cell::new(0) };
}

#[derive(Default)]
pub(in super::super) struct Lru {
    stamps: Ranks,
}

impl Eviction for Lru {
    #[inline]
    fn touch(&self, slot: Slot, now: Now) {
        let (stamp, floor) = (self.stamps.get(slot), LAST_STAMP.get().max(now.tick()));
        // The latest entry needs no new stamp, so threads on one hot key don't fight over it.
        if stamp >= floor {
            return LAST_STAMP.set(stamp);
        }
        self.stamps.raise(slot, floor + 1);
        LAST_STAMP.set(floor + 1);
    }

    #[inline]
    fn admit(&mut self, slot: Slot, _: Tag, now: Moment) {
        let stamp = LAST_STAMP.get().max(now.tick()) + 1;
        LAST_STAMP.set(stamp);
        self.stamps.set(slot, stamp);
    }

    #[inline]
    fn forget(&mut self, slot: Slot, _: Tag, _: Cause) {
        self.stamps.raise(slot, Ranks::NONE);
    }

    #[inline]
    fn victim(&mut self) -> Option<Slot> {
        self.stamps.lowest()
    }

    /// The oldest stamp. Hits can only make a shard's younger than it has said.
    #[inline]
    fn rank(&mut self) -> u64 {
        self.stamps.lowest();
        self.stamps.bound()
    }

    fn relocate(&mut self, from: Slot, to: Slot) {
        self.stamps.relocate(from, to);
    }

    fn truncate(&mut self, len: usize) {
        self.stamps.truncate(len);
    }
}
