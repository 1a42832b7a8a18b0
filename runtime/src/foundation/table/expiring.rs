//! A hash table that knows which of its entries expires first.

use std::num::NonZeroU32;

use hashbrown::HashTable;
use slab::Slab;

use super::{Ranks, Removed, Slot, growth};
use crate::foundation::clock::Moment;

/// The most expired entries that one call frees, which bounds its delay.
pub(crate) const SWEEP: usize = 128;

pub(crate) struct Expiring<K, V> {
    /// Every call reaches into it at random, so it holds as little as it can.
    index: HashTable<Slot>,
    entries: Slab<Entry<K, V>>,
    by_expiry: Ranks,
    next_serial: Serial,
}

pub(crate) struct Entry<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
    /// Kept so that removal never calls the user's `Hash`.
    pub(crate) tag: Tag,
    pub(crate) serial: Serial,
}

/// Enough of a hash to place an entry. It is never zero, so an empty slot takes no extra room.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Tag(NonZeroU32);

impl Tag {
    #[inline]
    pub(crate) fn of(hash: u64) -> Self {
        Self(NonZeroU32::MIN | (hash >> 32) as u32)
    }

    #[inline]
    pub(crate) fn bits(self) -> u32 {
        self.0.get()
    }

    /// A hash that has this tag. The index uses the lowest and the highest bits, and neither may be
    /// the one that is always set.
    #[inline]
    pub(crate) fn hash(self) -> u64 {
        let bits = u64::from(self.bits());
        bits << 32 | bits >> 1
    }
}

/// Counts a table's insertions, and wraps around.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Serial(u32);

impl Serial {
    /// It may also be true of one that is four billion insertions older.
    pub(crate) fn is_between(self, start: Self, end: Self) -> bool {
        self.0.wrapping_sub(start.0) < end.0.wrapping_sub(start.0)
    }
}

impl<K, V> Default for Expiring<K, V> {
    fn default() -> Self {
        let (by_expiry, next_serial) = Default::default();
        Self { index: HashTable::new(), entries: Slab::new(), by_expiry, next_serial }
    }
}

impl<K, V> Expiring<K, V> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Nothing expires before this. It is exact after [`expired`](Self::expired) has reached it.
    #[inline]
    pub(crate) fn next_expiry(&self) -> Moment {
        Moment(self.by_expiry.bound())
    }

    pub(crate) fn next_serial(&self) -> Serial {
        self.next_serial
    }

    /// Finds an entry, expired or not.
    #[inline]
    pub(crate) fn find(&self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<(Slot, &V)> {
        self.find_entry(Tag::of(hash), |entry| matches(&entry.key))
    }

    #[inline]
    pub(crate) fn find_entry(&self, tag: Tag, matches: impl Fn(&Entry<K, V>) -> bool) -> Option<(Slot, &V)> {
        let mut found = None;
        self.index.find(tag.hash(), |&slot| {
            let entry = self.entries.get(slot.index()).filter(|entry| entry.tag == tag && matches(entry));
            found = entry.map(|entry| (slot, &entry.value));
            found.is_some()
        });
        found
    }

    #[inline]
    pub(crate) fn get(&self, slot: Slot) -> &V {
        &self.entries[slot.index()].value
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, slot: Slot) -> &mut V {
        &mut self.entries[slot.index()].value
    }

    #[inline]
    pub(crate) fn expiry(&self, slot: Slot) -> Moment {
        Moment(self.by_expiry.get(slot))
    }

    /// Reads what removing the slot's entry will read, to bring it into the processor's cache.
    #[inline]
    pub(crate) fn warm(&self, slot: Slot) {
        std::hint::black_box((self.entries.contains(slot.index()), self.expiry(slot).0));
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Slot, &Entry<K, V>)> {
        self.entries.iter().map(|(index, entry)| (Slot::new(index), entry))
    }

    /// The entry that expires first, if it has by `now`.
    #[inline]
    pub(crate) fn expired(&mut self, now: Moment) -> Option<Slot> {
        if self.next_expiry() > now {
            return None;
        }
        self.by_expiry.lowest().filter(|_| self.next_expiry() <= now)
    }

    /// The key must be absent.
    #[inline]
    pub(crate) fn insert(&mut self, hash: u64, key: K, value: V, expiry: Moment) -> Slot {
        let (tag, serial) = (Tag::of(hash), self.next_serial);
        self.next_serial.0 = serial.0.wrapping_add(1);
        if self.entries.len() == self.entries.capacity() {
            self.entries.reserve_exact(growth(self.entries.len()));
        }
        if self.index.len() == self.index.capacity() {
            self.reindex();
        }
        let slot = Slot::new(self.entries.insert(Entry { key, value, tag, serial }));
        self.index.insert_unique(tag.hash(), slot, |slot| self.entries[slot.index()].tag.hash());
        self.by_expiry.set(slot, expiry.0);
        slot
    }

    #[inline]
    pub(crate) fn take(&mut self, slot: Slot) -> Entry<K, V> {
        let entry = self.entries.remove(slot.index());
        if let Ok(indexed) = self.index.find_entry(entry.tag.hash(), |&other| other == slot) {
            indexed.remove();
        }
        self.by_expiry.overwrite(slot, Ranks::NONE);
        entry
    }

    #[inline]
    pub(crate) fn remove(&mut self, slot: Slot, removed: &mut Removed<K, V>) {
        let Entry { key, value, .. } = self.take(slot);
        removed.push(key, value);
    }

    /// Empties the table. Its serials go on counting.
    pub(crate) fn take_all(&mut self) -> impl Iterator<Item = (K, V)> + use<K, V> {
        let old = std::mem::replace(self, Self { next_serial: self.next_serial, ..Self::default() });
        old.entries.into_iter().map(|(_, entry)| (entry.key, entry.value))
    }

    #[inline]
    pub(crate) fn set_expiry(&mut self, slot: Slot, expiry: Moment) {
        self.by_expiry.set(slot, expiry.0);
    }

    /// Frees some of the entries that have expired. The others may move to new slots.
    pub(crate) fn sweep(&mut self, now: Moment, removed: &mut Removed<K, V>) {
        for _ in 0..SWEEP {
            let Some(slot) = self.expired(now) else { break };
            self.remove(slot, removed);
        }
        if self.is_sparse() {
            self.compact(|_, _| {});
        }
    }

    /// Whether most of the table's memory is unused.
    #[inline]
    pub(crate) fn is_sparse(&self) -> bool {
        self.entries.capacity() > 4 * self.entries.len() + 32
    }

    /// Moves the entries to the lowest slots, telling `moved` of each move, and frees the rest.
    #[cold]
    pub(crate) fn compact(&mut self, mut moved: impl FnMut(Slot, Slot)) {
        self.entries.compact(|_, from, to| {
            self.by_expiry.relocate(Slot::new(from), Slot::new(to));
            moved(Slot::new(from), Slot::new(to));
            true
        });
        self.by_expiry.truncate(self.entries.len());
        self.reindex();
    }

    /// Makes the index anew, with some room. Left to itself it would visit the entries at random, and
    /// would double merely to be rid of the marks that removals leave.
    #[cold]
    fn reindex(&mut self) {
        self.index = HashTable::with_capacity(self.entries.len() + growth(self.entries.len()) / 2);
        for (index, entry) in &self.entries {
            self.index.insert_unique(entry.tag.hash(), Slot::new(index), |slot| self.entries[slot.index()].tag.hash());
        }
    }
}
