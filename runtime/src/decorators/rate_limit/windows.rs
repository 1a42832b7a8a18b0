//! The open windows of a limit, in this process.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use super::Quota;
use crate::expansion::{Lookup, OwnedKey, State};
use crate::foundation::clock::{Moment, Now};
use crate::foundation::sync::Unpoisoned;
use crate::foundation::table::{Expiring, Hasher, ReadMostly, Removed};

/// How many turns a window has left.
struct Turns(AtomicU64);

impl Turns {
    #[inline]
    fn take(&self) -> bool {
        self.0.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
    }
}

/// `Err` holds the time until the window ends.
pub trait Windows<Key>: State {
    fn new(quota: Quota) -> Self;
    fn quota(&self) -> Quota;
    fn admit(&self, key: &Key) -> Result<(), Duration>;
    /// Ends the key's window now, if it would end by `due`.
    fn end_early(&self, key: &Key, due: Moment);
}

/// A limit without a key.
pub struct Single {
    quota: Quota,
    /// The end of the window. Only changed under `opening`, and after `turns`.
    ends: AtomicU64,
    turns: Turns,
    opening: Mutex<()>,
}

impl State for Single {}

impl Windows<()> for Single {
    fn new(quota: Quota) -> Self {
        Self { quota, ends: AtomicU64::new(0), turns: Turns(AtomicU64::new(0)), opening: Mutex::new(()) }
    }

    fn quota(&self) -> Quota {
        self.quota
    }

    #[inline]
    fn admit(&self, (): &()) -> Result<(), Duration> {
        // If the window changes between the two steps, the turn comes from the new one, which is right.
        if !Now::read().has_reached(Moment(self.ends.load(Acquire))) && self.turns.take() {
            return Ok(());
        }
        self.admit_slowly()
    }

    fn end_early(&self, (): &(), due: Moment) {
        let _opening = self.opening.lock().unpoisoned();
        if Moment(self.ends.load(Relaxed)) <= due {
            self.ends.store(0, Release);
        }
    }
}

impl Single {
    #[cold]
    fn admit_slowly(&self) -> Result<(), Duration> {
        let _opening = self.opening.lock().unpoisoned();
        let (now, ends) = (Moment::now(), Moment(self.ends.load(Relaxed)));
        if now < ends {
            return if self.turns.take() { Ok(()) } else { Err(now.until(ends)) };
        }
        let left = self.quota.calls.checked_sub(1).ok_or(self.quota.per)?;
        self.turns.0.store(left, Relaxed);
        self.ends.store(now.plus(self.quota.per).0, Release);
        Ok(())
    }
}

/// A limit with a window for each key. A key is freed when its window ends.
pub struct Keyed<K> {
    quota: Quota,
    windows: ReadMostly<Expiring<K, (Moment, Turns)>, ()>,
    hasher: Hasher,
}

impl<K: OwnedKey> State for Keyed<K> {
    fn discard(&self) {
        let _windows = self.windows.lock().write(std::mem::take);
    }
}

impl<L: Lookup> Windows<L> for Keyed<L::Owned> {
    fn new(quota: Quota) -> Self {
        Self { quota, windows: ReadMostly::new(Expiring::default(), ()), hasher: Hasher::default() }
    }

    fn quota(&self) -> Quota {
        self.quota
    }

    #[inline]
    fn admit(&self, key: &L) -> Result<(), Duration> {
        let (hash, now) = (self.hasher.hash(key), Now::read());
        let windows = self.windows.read();
        if let Some((_, (ends, turns))) = windows.find(hash, |open| key.matches(open)) {
            if !now.has_reached(*ends) && !now.has_roughly_reached(windows.next_expiry()) {
                return if turns.take() { Ok(()) } else { Err(Moment::now().until(*ends)) };
            }
        }
        drop(windows);
        self.admit_slowly(hash, key.to_key())
    }

    fn end_early(&self, key: &L, due: Moment) {
        let (hash, mut removed) = (self.hasher.hash(key), Removed::default());
        self.windows.lock().write(|windows| match windows.find(hash, |open| key.matches(open)) {
            Some((slot, (ends, _))) if *ends <= due => windows.remove(slot, &mut removed),
            _ => {}
        });
    }
}

impl<K: OwnedKey> Keyed<K> {
    /// Frees ended windows, and opens one for `key` if it has none.
    #[cold]
    fn admit_slowly(&self, hash: u64, key: K) -> Result<(), Duration> {
        let left = self.quota.calls.checked_sub(1).ok_or(self.quota.per)?;
        let (mut key, mut removed) = (Some(key), Removed::default());
        let mut locked = self.windows.lock();
        locked.write(|windows| {
            let now = Moment::now();
            windows.sweep(now, &mut removed);
            match windows.find(hash, |open| Some(open) == key.as_ref()) {
                Some((_, (ends, turns))) if now < *ends => {
                    return if turns.take() { Ok(()) } else { Err(now.until(*ends)) };
                }
                Some((ended, _)) => windows.remove(ended, &mut removed),
                None => {}
            }
            let ends = now.plus(self.quota.per);
            if let Some(key) = key.take() {
                windows.insert(hash, key, (ends, Turns(AtomicU64::new(left))), ends);
            }
            Ok(())
        })
    }
}
