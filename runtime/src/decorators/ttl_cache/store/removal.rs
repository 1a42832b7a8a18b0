//! Taking entries out because they are invalid, or have expired.

use super::shard::Departed;
use super::{Cause, Store, Writing};
use crate::expansion::OwnedKey;
use crate::foundation::clock::Moment;
use crate::foundation::table::{Entry, SWEEP, Serial, Tag};

/// How many shards one sweep visits. Each may have to read all of its expiries.
const SHARDS_IN_A_SWEEP: usize = 4;

/// For each shard, how far its insertions had got.
pub(in super::super) struct Mark(Vec<Serial>);

impl<K: OwnedKey, V: Clone> Store<K, V> {
    /// Removes the matching keys that have this hash, and outdates their loads.
    pub(in super::super) fn invalidate(&self, hash: u64, matches: impl Fn(&K) -> bool) {
        self.edit(self.shard_of(hash), |shard, now, departed| {
            let (entries, loads) = shard.parts();
            loads.flights.outdate(hash, &matches);
            loads.deferred.call_off(hash);
            while let Some((slot, _)) = entries.table.find(hash, &matches) {
                entries.retire(slot, Cause::Invalidated, now, departed);
            }
            while let Some((slot, _)) = loads.errors.find(hash, &matches) {
                loads.remove_error(slot, departed);
            }
        });
    }

    pub(in super::super) fn clear(&self) {
        for index in 0..self.shards.len() {
            self.edit(index, |shard, now, departed| {
                Self::forget_loads(shard, departed);
                Self::remove_where(shard, |_| true, now, departed);
            });
        }
    }

    /// The predicate is the user's, so it is shown copies. What is being loaded can't be shown to it, so
    /// no load that is under way is stored.
    pub(in super::super) fn invalidate_if(&self, mut predicate: impl FnMut(&K, &V) -> bool)
    where
        K: Clone,
    {
        // All of them first, so that none lands in a shard that is yet to be searched.
        for index in 0..self.shards.len() {
            self.edit(index, |shard, _, departed| Self::forget_loads(shard, departed));
        }
        for index in 0..self.shards.len() {
            let entries = self.shards.read(index);
            let copy = |entry: &Entry<K, _>, value: &V| (entry.tag, entry.serial, entry.key.clone(), value.clone());
            let copies: Vec<_> = entries.table.iter().map(|(_, entry)| copy(entry, &entry.value.value)).collect();
            drop(entries);
            let doomed: Vec<(Tag, Serial)> = copies
                .into_iter()
                .filter(|(.., key, value)| predicate(key, value))
                .map(|(tag, serial, ..)| (tag, serial))
                .collect();
            self.edit(index, |shard, now, departed| {
                let (entries, _) = shard.parts();
                for (tag, serial) in doomed {
                    if let Some((slot, _)) = entries.table.find_entry(tag, |entry| entry.serial == serial) {
                        entries.retire(slot, Cause::Invalidated, now, departed);
                    }
                }
            });
        }
    }

    pub(in super::super) fn mark(&self) -> Mark {
        Mark((0..self.shards.len()).map(|index| self.shards.read(index).table.next_serial()).collect())
    }

    /// Removes all that was stored since `mark`, and outdates every load.
    pub(in super::super) fn invalidate_since(&self, Mark(starts): &Mark) {
        for (index, start) in starts.iter().enumerate() {
            self.edit(index, |shard, now, departed| {
                let end = shard.parts().0.table.next_serial();
                Self::forget_loads(shard, departed);
                Self::remove_where(shard, |serial| serial.is_between(*start, end), now, departed);
            });
        }
    }

    #[inline]
    pub(super) fn sweep_if_due(&self, now: Moment) {
        if self.hints.next_sweep() <= now {
            self.sweep();
        }
    }

    /// Frees a batch of what has expired, and tells whether more may be left.
    #[cold]
    #[inline(never)]
    pub(super) fn sweep(&self) -> bool {
        let (now, mut budget) = (Moment::now(), SWEEP);
        let mut due = (0..self.shards.len()).filter(|index| self.hints.sweep_of(*index) <= now);
        for index in due.by_ref().take(SHARDS_IN_A_SWEEP) {
            self.edit(index, |shard, _, departed| self.sweep_shard(shard, now, &mut budget, departed));
            if budget == 0 {
                break;
            }
        }
        self.hints.plan_next_sweep();
        budget == 0 || due.next().is_some()
    }

    fn sweep_shard(
        &self,
        shard: &mut Writing<'_, K, V>,
        now: Moment,
        budget: &mut usize,
        departed: &mut Departed<K, V>,
    ) {
        let (entries, loads) = shard.parts();
        let useless_since = now.0.checked_sub(self.end_of_grace(Moment(0)).0).map(Moment);
        while *budget > 0 {
            if let Some(slot) = useless_since.and_then(|moment| entries.table.expired(moment)) {
                entries.remove(slot, Cause::Expired, departed);
            } else if let Some(slot) = loads.errors.expired(now) {
                loads.remove_error(slot, departed);
            } else {
                break;
            }
            *budget -= 1;
        }
        if loads.errors.is_sparse() {
            loads.errors.compact(|_, _| {});
        }
    }

    fn edit(&self, index: usize, edit: impl FnOnce(&mut Writing<'_, K, V>, Moment, &mut Departed<K, V>)) {
        self.change(|departed| {
            let mut shard = self.shards.lock(index).write();
            edit(&mut shard, Moment::now(), departed);
            self.close(shard, departed);
        });
    }

    fn forget_loads(shard: &mut Writing<'_, K, V>, departed: &mut Departed<K, V>) {
        let (_, loads) = shard.parts();
        loads.flights.outdate_all();
        loads.deferred.call_off_all();
        departed.errors.extend(loads.errors.take_all());
    }

    fn remove_where(
        shard: &mut Writing<'_, K, V>,
        matches: impl Fn(Serial) -> bool,
        now: Moment,
        departed: &mut Departed<K, V>,
    ) {
        let (entries, _) = shard.parts();
        let slots: Vec<_> =
            entries.table.iter().filter(|(_, entry)| matches(entry.serial)).map(|(slot, _)| slot).collect();
        slots.into_iter().for_each(|slot| entries.retire(slot, Cause::Invalidated, now, departed));
    }
}
