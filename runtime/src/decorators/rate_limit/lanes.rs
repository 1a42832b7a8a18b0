//! Where a limit keeps its lanes in this process, and the quick way to a turn when nobody waits.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::lane::Lane;
use super::turns::Pace;
use crate::expansion::Lookup;
use crate::foundation::clock::{Moment, Now};
use crate::foundation::sync::atomic::AtomicU64;
use crate::foundation::sync::{Mutex, Unpoisoned};
use crate::foundation::table::{Expiring, Hasher, Removed};

/// The lane of a limit without a key. While nobody waits, its turns lie outside the lock.
#[derive(Default)]
pub(super) struct Single {
    left: AtomicU64,
    next: AtomicU64,
    lane: Mutex<Lane>,
}

impl Single {
    #[inline]
    pub(super) fn take_quickly(&self, pace: &Pace) -> bool {
        // If they are counted again between the two steps, the turn comes from the new count, which is right.
        !pace.is_due(Now::read(), Moment(self.next.load(Acquire)))
            && self.left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
    }

    pub(super) fn with_lane<R>(&self, change: impl FnOnce(&mut Lane) -> R) -> R {
        let mut lane = self.lane.lock().unpoisoned();
        lane.turns.left += self.left.swap(0, Relaxed);
        let result = change(&mut lane);
        if !lane.has_waiters() {
            self.left.store(std::mem::take(&mut lane.turns.left), Relaxed);
            self.next.store(lane.turns.next.0, Release);
        }
        result
    }
}

/// A lane for each key. One is freed when nobody waits in it and its turns are all back.
pub(super) struct Keyed<K> {
    lanes: Mutex<Expiring<K, Lane>>,
    hasher: Hasher,
}

impl<K> Keyed<K> {
    pub(super) fn new() -> Self {
        Self { lanes: Mutex::new(Expiring::default()), hasher: Hasher::default() }
    }

    #[inline]
    pub(super) fn take_quickly(&self, key: &impl Lookup<Owned = K>, pace: &Pace) -> bool {
        let (hash, now) = (self.hasher.hash(key), Now::read());
        let mut lanes = self.lanes.lock().unpoisoned();
        let Some((slot, lane)) = lanes.find(hash, |known| key.matches(known)) else { return false };
        let is_quick = lane.turns.left > 0
            && !lane.has_waiters()
            && !pace.is_due(now, lane.turns.next)
            && !now.has_roughly_reached(lanes.next_expiry());
        if is_quick {
            lanes.get_mut(slot).turns.left -= 1;
        }
        is_quick
    }

    pub(super) fn with_lane<R>(
        &self,
        key: &impl Lookup<Owned = K>,
        pace: &Pace,
        change: impl FnOnce(&mut Lane) -> R,
    ) -> R {
        let hash = self.hasher.hash(key);
        let find = |lanes: &Expiring<K, Lane>| lanes.find(hash, |known| key.matches(known)).map(|(slot, _)| slot);
        // A key's `Clone` and `Drop` are the user's code, so these outlive the lock.
        let (mut owned, mut removed) = (None, Removed::default());
        let (mut lanes, slot) = loop {
            let mut lanes = self.lanes.lock().unpoisoned();
            match find(&lanes).or_else(|| Some(lanes.insert(hash, owned.take()?, Lane::default(), Moment::NEVER))) {
                Some(slot) => break (lanes, slot),
                None => drop(lanes),
            }
            owned = Some(key.to_key());
        };
        let lane = lanes.get_mut(slot);
        let result = change(lane);
        let expiry = if lane.has_waiters() { Moment::NEVER } else { lane.turns.surely_full(pace) };
        lanes.set_expiry(slot, expiry);
        lanes.sweep(Moment::now(), &mut removed);
        drop(lanes);
        result
    }

    pub(super) fn clear(&self) {
        let _lanes = std::mem::take(&mut *self.lanes.lock().unpoisoned());
    }
}
