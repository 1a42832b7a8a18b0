//! A hash table whose entries are also in order of expiry.

use std::num::NonZeroU32;

use hashbrown::HashTable;

use super::order::{Order, Slot, push_frugally};
use crate::foundation::clock::Moment;

/// The most expired entries that one call frees, which bounds its delay.
pub(crate) const SWEEP: usize = 128;

pub(crate) struct Expiring<K, V> {
    /// With the tags, so that it can grow without visiting every entry.
    index: HashTable<(Tag, Slot)>,
    slots: Vec<Option<Entry<K, V>>>,
    /// A copy of the first rank in `by_expiry`, for readers.
    next_expiry: Moment,
    vacant: Vec<Slot>,
    by_expiry: Order,
}

struct Entry<K, V> {
    key: K,
    value: V,
    /// Kept so that removal never calls the user's `Hash`.
    tag: Tag,
}

/// Enough of a hash to place an entry. It is never zero, so an empty slot takes no extra room.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Tag(NonZeroU32);

impl Tag {
    #[inline]
    fn of(hash: u64) -> Self {
        Self(NonZeroU32::MIN | (hash >> 32) as u32)
    }

    /// The table uses the lowest and the highest bits, and neither may be the one that is always set.
    #[inline]
    fn hash(self) -> u64 {
        let bits = u64::from(self.0.get());
        bits << 32 | bits >> 1
    }
}

impl<K, V> Default for Expiring<K, V> {
    fn default() -> Self {
        Self {
            index: HashTable::new(),
            slots: Vec::new(),
            next_expiry: Moment::NEVER,
            vacant: Vec::new(),
            by_expiry: Order::default(),
        }
    }
}

impl<K, V> Expiring<K, V> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub(crate) fn next_expiry(&self) -> Moment {
        self.next_expiry
    }

    /// Finds an entry, expired or not.
    #[inline]
    pub(crate) fn find(&self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<(Slot, &V)> {
        let (tag, mut found) = (Tag::of(hash), None);
        self.index.find(tag.hash(), |&(other, slot)| {
            let entry = self.slots.get(slot.index()).filter(|_| other == tag).and_then(Option::as_ref);
            found = entry.filter(|entry| matches(&entry.key)).map(|entry| (slot, &entry.value));
            found.is_some()
        });
        found
    }

    #[inline]
    pub(crate) fn get(&self, slot: Slot) -> &V {
        &self.slots[slot.index()].as_ref().expect("the slot is occupied").value
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, slot: Slot) -> &mut V {
        &mut self.slots[slot.index()].as_mut().expect("the slot is occupied").value
    }

    #[inline]
    pub(crate) fn expiry(&self, slot: Slot) -> Moment {
        Moment(self.by_expiry.rank(slot))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Slot, &V)> {
        self.slots.iter().enumerate().filter_map(|(index, entry)| Some((Slot::new(index), &entry.as_ref()?.value)))
    }

    /// The entry that expires first, if it has by `now`.
    #[inline]
    pub(crate) fn expired(&self, now: Moment) -> Option<Slot> {
        if self.next_expiry > now {
            return None;
        }
        self.by_expiry.first().map(|(_, slot)| slot)
    }

    /// The key must be absent.
    #[inline]
    pub(crate) fn insert(&mut self, hash: u64, key: K, value: V, expiry: Moment) -> Slot {
        let tag = Tag::of(hash);
        let slot = self.vacant.pop().unwrap_or_else(|| {
            push_frugally(&mut self.slots, None);
            Slot::new(self.slots.len() - 1)
        });
        self.slots[slot.index()] = Some(Entry { key, value, tag });
        self.index(tag, slot);
        self.by_expiry.insert(slot, expiry.0);
        self.next_expiry = self.next_expiry.min(expiry);
        slot
    }

    #[inline]
    pub(crate) fn remove(&mut self, slot: Slot, removed: &mut Removed<K, V>) {
        let Entry { key, value, tag } = self.slots[slot.index()].take().expect("the slot is occupied");
        removed.push(key, value);
        self.unindex(tag, slot);
        self.vacant.push(slot);
        self.by_expiry.remove(slot);
        self.note_next_expiry();
    }

    /// Gives one entry's slot to another, whose key must be absent.
    #[inline]
    pub(crate) fn replace(
        &mut self,
        slot: Slot,
        hash: u64,
        (key, value): (K, V),
        expiry: Moment,
        removed: &mut Removed<K, V>,
    ) {
        let tag = Tag::of(hash);
        let old = self.slots[slot.index()].replace(Entry { key, value, tag }).expect("the slot is occupied");
        removed.push(old.key, old.value);
        self.unindex(old.tag, slot);
        self.index(tag, slot);
        self.set_expiry(slot, expiry);
    }

    #[inline]
    pub(crate) fn set_expiry(&mut self, slot: Slot, expiry: Moment) {
        self.by_expiry.move_to(slot, expiry.0);
        self.note_next_expiry();
    }

    /// Frees some of the entries that have expired.
    pub(crate) fn sweep(&mut self, now: Moment, removed: &mut Removed<K, V>) {
        for _ in 0..SWEEP {
            let Some(slot) = self.expired(now) else { break };
            self.remove(slot, removed);
        }
    }

    #[inline]
    fn index(&mut self, tag: Tag, slot: Slot) {
        self.index.insert_unique(tag.hash(), (tag, slot), |(tag, _)| tag.hash());
    }

    #[inline]
    fn unindex(&mut self, tag: Tag, slot: Slot) {
        if let Ok(indexed) = self.index.find_entry(tag.hash(), |&(_, other)| other == slot) {
            indexed.remove();
        }
    }

    #[inline]
    fn note_next_expiry(&mut self) {
        self.next_expiry = self.by_expiry.first().map_or(Moment::NEVER, |(rank, _)| Moment(rank));
    }
}

/// Entries taken out under a lock, to be dropped after it: their `Drop` is the user's code. Declare
/// it ahead of the lock's guard.
pub(crate) struct Removed<K, V> {
    /// Most writes remove at most one, which then needs no allocation.
    first: Option<(K, V)>,
    rest: Vec<(K, V)>,
}

impl<K, V> Default for Removed<K, V> {
    #[inline]
    fn default() -> Self {
        Self { first: None, rest: Vec::new() }
    }
}

impl<K, V> Removed<K, V> {
    #[inline]
    pub(crate) fn push(&mut self, key: K, value: V) {
        match self.first {
            None => self.first = Some((key, value)),
            Some(_) => self.rest.push((key, value)),
        }
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = &V> {
        self.first.iter().chain(&self.rest).map(|(_, value)| value)
    }
}
