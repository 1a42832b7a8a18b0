//! S3-FIFO (Yang et al., 2023), with queues whose sizes adapt.
//!
//! A new entry waits in *probation*. If it is hit twice there it moves to *main*, and otherwise it
//! leaves a trace in the history and goes. An entry in main spends one hit for each time round, and
//! goes when it has none. A key that comes back while the history knows it starts in main.
//!
//! Probation favours recency and main frequency. A key that comes back just after one of them dropped
//! it would have been a hit if that queue were a little longer, so that queue gains a place.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::history::{History, Reason};
use super::queues::Queue::{self, Main, Probation};
use super::queues::Queues;
use super::{Cause, Eviction};
use crate::foundation::clock::{Moment, Now};
use crate::foundation::table::{Slot, Tag, make_room};

/// A hot entry stops counting here, so its hits write nothing that threads share.
const MOST_HITS: u8 = 3;
const HITS_FOR_MAIN: u8 = 2;
/// One in this many enters main unproven. A loop over more keys than fit would otherwise never hit.
const LOTTERY: u32 = 64;
/// How many entries one eviction may pass over, which bounds its delay.
const MOST_STEPS: usize = 1_024;
/// The least share of either queue.
const LEAST_SHARE: f64 = 0.05;

pub(in super::super) struct Adaptive {
    /// By slot.
    hits: Vec<AtomicU8>,
    queues: Queues,
    history: History,
    probation_share: f64,
    unproven: u32,
}

impl Default for Adaptive {
    fn default() -> Self {
        let (hits, queues, history) = Default::default();
        Self { hits, queues, history, probation_share: 0.1, unproven: 0 }
    }
}

impl Eviction for Adaptive {
    #[inline]
    fn touch(&self, slot: Slot, _: Now) {
        let counter = &self.hits[slot.index()];
        let hits = counter.load(Relaxed);
        if hits < MOST_HITS {
            counter.store(hits + 1, Relaxed);
        }
    }

    #[inline]
    fn admit(&mut self, slot: Slot, tag: Tag, _: Moment) {
        if slot.index() >= self.hits.len() {
            make_room(&mut self.hits, slot.index() + 1);
            self.hits.resize_with(slot.index() + 1, AtomicU8::default);
        }
        *self.hits_of(slot) = 0;
        let queue = match self.history.take(tag) {
            Some((Reason::Evicted(queue), since)) => self.welcome_back(queue, since),
            Some((Reason::Outdated, _)) => Main,
            None => Probation,
        };
        self.queues.push(queue, slot);
    }

    #[inline]
    fn forget(&mut self, slot: Slot, tag: Tag, cause: Cause) {
        let (len, queue) = (self.queues.total(), self.queues.remove(slot));
        if cause == Cause::Evicted {
            self.history.record(tag, Reason::Evicted(queue), len);
        } else if *self.hits_of(slot) >= if queue == Main { 1 } else { HITS_FOR_MAIN } {
            self.history.record(tag, Reason::Outdated, len);
        }
    }

    #[inline]
    fn victim(&mut self) -> Option<Slot> {
        for _ in 0..MOST_STEPS {
            let queue = self.overfull_queue();
            let front = self.queues.front(queue)?;
            let is_spared = if queue == Main { self.spare_front_of_main() } else { self.promote(front) };
            if !is_spared {
                return Some(front);
            }
        }
        self.queues.front(self.overfull_queue())
    }

    #[inline]
    fn upcoming(&self, count: usize, mut visit: impl FnMut(Slot)) {
        for slot in self.queues.iter(Probation).take(count) {
            std::hint::black_box(self.hits[slot.index()].load(Relaxed));
            visit(slot);
        }
    }

    /// Keys spread evenly over the shards, so the fullest gives way.
    #[inline]
    fn rank(&mut self) -> u64 {
        u64::MAX - self.queues.total() as u64
    }

    fn relocate(&mut self, from: Slot, to: Slot) {
        self.hits.swap(from.index(), to.index());
        self.queues.relocate(from, to);
    }

    fn truncate(&mut self, len: usize) {
        self.hits.truncate(len);
        self.hits.shrink_to_fit();
        self.queues.truncate(len);
        self.history.clear();
    }
}

impl Adaptive {
    #[inline]
    fn hits_of(&mut self, slot: Slot) -> &mut u8 {
        self.hits[slot.index()].get_mut()
    }

    #[inline]
    fn probation_target(&self) -> f64 {
        self.probation_share * self.queues.total() as f64
    }

    #[inline]
    fn overfull_queue(&self) -> Queue {
        if self.queues.len(Probation) as f64 >= self.probation_target() { Probation } else { Main }
    }

    /// Moves the front of probation to main, if it has earned that.
    #[inline]
    fn promote(&mut self, front: Slot) -> bool {
        if *self.hits_of(front) < HITS_FOR_MAIN {
            self.unproven = (self.unproven + 1) % LOTTERY;
            if self.unproven != 0 {
                return false;
            }
        }
        *self.hits_of(front) = 0;
        self.queues.remove(front);
        self.queues.push(Main, front);
        true
    }

    /// Sends the front of main round again, if it has a hit to pay with.
    #[inline]
    fn spare_front_of_main(&mut self) -> bool {
        let Some(hits) = self.queues.front(Main).map(|front| self.hits_of(front)).filter(|hits| **hits > 0) else {
            return false;
        };
        *hits -= 1;
        self.queues.rotate(Main);
        true
    }

    /// Learns from a key that `queue` dropped `since` evictions ago, and chooses its queue now.
    fn welcome_back(&mut self, queue: Queue, since: usize) -> Queue {
        let len = self.queues.total() + 1;
        let was_near = since <= len / 10;
        if was_near {
            let places = if queue == Probation { 1.0 } else { -1.0 };
            self.probation_share = (self.probation_share + places / len as f64).clamp(LEAST_SHARE, 1.0 - LEAST_SHARE);
        }
        if queue == Main || since >= 2 * len {
            return Probation;
        }
        // One that took long to come back displaces no entry that is in use.
        let main_is_full = self.queues.len(Probation) as f64 <= self.probation_target() + 1.0;
        if !was_near && main_is_full && self.spare_front_of_main() { Probation } else { Main }
    }
}
