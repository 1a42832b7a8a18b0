//! Least recently used. A hit reorders nothing: it stamps its entry, and the oldest stamp goes.
//!
//! Most entries that are evicted were never hit, and those are in order as they arrived. So they wait
//! in a queue, with their stamps marked `UNUSED`, which puts them last in the tree of [`Ranks`]. A hit
//! overwrites the mark, and the tree is told when that entry's arrival reaches the front of the queue.
//! Until then the front is older anyway.

use std::cell::Cell;
use std::collections::VecDeque;

use super::{Cause, Eviction};
use crate::foundation::clock::{Moment, Now};
use crate::foundation::table::{Ranks, Slot, Tag};

const UNUSED: u64 = 1 << 63;

thread_local! {
    /// The latest stamp that this thread has given or seen. Stamps start from the clock's last tick
    /// and count up, which orders one thread's calls exactly, and different threads' to within a tick.
    static LAST_STAMP: Cell<u64> = const { Cell::new(0) };
}

/// Unlike `set`, this is always inlined. It can't fail, since a `Cell` has no destructor.
#[inline]
fn remember(stamp: u64) {
    let _ = LAST_STAMP.try_with(|last| last.set(stamp));
}

#[derive(Default)]
pub(in super::super) struct Lru {
    stamps: Ranks,
    /// Some are of entries that have since been hit or removed.
    arrivals: VecDeque<Arrival>,
    len: usize,
}

#[derive(Clone, Copy)]
struct Arrival {
    slot: Slot,
    /// Enough of its stamp to tell it from the slot's later entries.
    stamp: u32,
}

impl Eviction for Lru {
    #[inline]
    fn touch(&self, slot: Slot, now: Now) {
        let (stamp, floor) = (self.stamps.get(slot) & !UNUSED, LAST_STAMP.get().max(now.tick()));
        // The latest entry needs no new stamp, so threads on one hot key don't fight over it.
        if stamp < floor {
            self.stamps.overwrite(slot, floor + 1);
        }
        remember(if stamp < floor { floor + 1 } else { stamp });
    }

    #[inline]
    fn admit(&mut self, slot: Slot, _: Tag, now: Moment) {
        let stamp = LAST_STAMP.get().max(now.tick()) + 1;
        remember(stamp);
        // Where entries expire before any is evicted, nothing takes their arrivals off the queue.
        if self.arrivals.len() > self.len + self.len / 2 + 16 {
            self.rank_all();
        }
        self.stamps.set(slot, stamp | UNUSED);
        self.arrivals.push_back(Arrival { slot, stamp: stamp as u32 });
        self.len += 1;
    }

    #[inline]
    fn forget(&mut self, slot: Slot, _: Tag, _: Cause) {
        self.stamps.overwrite(slot, Ranks::NONE);
        self.len -= 1;
    }

    #[inline]
    fn victim(&mut self) -> Option<Slot> {
        self.oldest().map(|(_, slot)| slot)
    }

    #[inline]
    fn upcoming(&self, count: usize, mut visit: impl FnMut(Slot)) {
        for Arrival { slot, .. } in self.arrivals.iter().take(count) {
            std::hint::black_box(self.stamps.get(*slot));
            visit(*slot);
        }
    }

    /// The oldest stamp. Hits can only make a shard's younger than it has said.
    #[inline]
    fn rank(&mut self) -> u64 {
        self.oldest().map_or(Ranks::NONE, |(stamp, _)| stamp)
    }

    fn relocate(&mut self, from: Slot, to: Slot) {
        self.stamps.relocate(from, to);
    }

    fn truncate(&mut self, len: usize) {
        self.stamps.truncate(len);
        self.rank_all();
        self.arrivals.shrink_to_fit();
    }
}

impl Lru {
    #[inline]
    fn oldest(&mut self) -> Option<(u64, Slot)> {
        let unused = self.oldest_unused();
        if unused.is_some_and(|(stamp, _)| stamp <= self.stamps.bound()) {
            return unused;
        }
        let used = self.stamps.lowest().map(|slot| (self.stamps.bound(), slot));
        used.into_iter().chain(unused).min_by_key(|(stamp, _)| *stamp)
    }

    #[inline]
    fn oldest_unused(&mut self) -> Option<(u64, Slot)> {
        // Past this many, reading all the stamps in order is cheaper than one by one.
        for _ in 0..self.len / 128 + 64 {
            let Arrival { slot, stamp: arrived } = *self.arrivals.front()?;
            let stamp = self.stamps.get(slot);
            if stamp < UNUSED {
                self.stamps.set(slot, stamp);
            } else if stamp != Ranks::NONE && stamp as u32 == arrived {
                return Some((stamp & !UNUSED, slot));
            }
            self.arrivals.pop_front();
        }
        self.rank_all();
        None
    }

    /// Leaves all the entries to the tree.
    #[cold]
    fn rank_all(&mut self) {
        self.arrivals.clear();
        self.stamps.rerank(|stamp| if stamp == Ranks::NONE { stamp } else { stamp & !UNUSED });
    }
}
