//! Putting values and errors in.

use std::sync::Arc;

use super::capacity::Amount;
use super::shard::{Departed, Loads, Stored};
use super::{AnyError, Cause, DeferredInsert, Shared, Store, Writing};
use crate::expansion::OwnedKey;
use crate::foundation::clock::{Moment, Now};
use crate::foundation::context::transaction::TransactionId;
use crate::foundation::loading::{Ending, Ticket, Waiters};
use crate::foundation::sync;

#[derive(Clone, Copy)]
pub(crate) struct Life {
    pub(crate) fresh_until: Moment,
    pub(crate) expiry: Moment,
}

/// A value that is ready to be stored.
pub(in super::super) struct Item<V> {
    stored: Stored<V>,
    expiry: Moment,
}

impl<V> Item<V> {
    #[inline]
    fn size(&self) -> Amount {
        Amount { entries: 1, weight: self.stored.weight }
    }
}

/// Whose entry a new value replaces.
enum Writer<'a, K> {
    /// An `insert`, which outdates the key's loads.
    User(&'a K),
    /// The same after a commit, unless it has been called off.
    Committed(&'a K, DeferredInsert),
    /// A load, unless it has been outdated.
    Load(Ticket),
}

impl<K: OwnedKey, V: Clone> Store<K, V> {
    /// Weighs a value. `None` if it could never be served.
    #[inline]
    pub(in super::super) fn item(&self, value: V, life: Life, now: Moment) -> Option<Item<V>> {
        let weight = self.settings.weigh(&value);
        let item = Item { stored: Stored { value, fresh_until: life.fresh_until, weight }, expiry: life.expiry };
        (life.expiry > now && self.capacity.0.could_hold(item.size())).then_some(item)
    }

    pub(in super::super) fn defer(&self, hash: u64, transaction: TransactionId) -> DeferredInsert {
        self.lock(hash).private.deferred.add(hash, transaction)
    }

    pub(in super::super) fn forget_deferred(&self, insert: DeferredInsert) {
        self.lock(insert.hash).private.deferred.remove(insert);
    }

    /// Replaces the key's value. Loads that are under way are not stored.
    pub(in super::super) fn insert(
        &self,
        key: K,
        item: Option<Item<V>>,
        now: Moment,
        deferred: Option<DeferredInsert>,
    ) {
        let (hash, mut entry) = (self.hasher.hash(&key), Some((key, item)));
        self.change(|departed| {
            let Some((key, item)) = &entry else { return };
            let writer = deferred.map_or(Writer::User(key), |insert| Writer::Committed(key, insert));
            let (mut shard, is_current) = self.vacate(hash, &writer, item.as_ref(), now, departed);
            if let Some((key, Some(item))) = entry.take_if(|(_, item)| is_current && item.is_some()) {
                shard.parts().0.insert(hash, key, item.stored, item.expiry, now);
            }
            self.close(shard, departed);
        });
        self.sweep_if_due(now);
    }

    /// Ends a load that has a value, and tells whether that is current. The old value goes even if the
    /// new one is not kept, since the source has moved on.
    #[inline]
    pub(in super::super) fn land_value(
        &self,
        ticket: Ticket,
        value: &V,
        mut item: Option<Item<V>>,
        now: Moment,
    ) -> bool {
        let is_current = self.change(|departed| {
            let (is_current, _key, waiters) = self.store_landed(ticket, &mut item, now, departed);
            waiters.tell(|| Ending::Shared(Shared::Value(Arc::new(value.clone()))));
            is_current
        });
        self.sweep_if_due(now);
        is_current
    }

    #[inline]
    fn store_landed(
        &self,
        ticket: Ticket,
        item: &mut Option<Item<V>>,
        now: Moment,
        departed: &mut Departed<K, V>,
    ) -> (bool, Option<K>, Waiters<Shared<V>>) {
        let (mut shard, is_current) = self.vacate(ticket.hash, &Writer::Load(ticket), item.as_ref(), now, departed);
        let (entries, loads) = shard.parts();
        let (key, waiters) = loads.flights.land(ticket, is_current);
        let unused_key = match item.take_if(|_| is_current) {
            Some(item) => {
                entries.insert(ticket.hash, key, item.stored, item.expiry, now);
                None
            }
            None => Some(key),
        };
        self.close(shard, departed);
        (is_current, unused_key, waiters)
    }

    /// Ends a load that has failed, and gives the stored value if that may stand in. `error` is for the
    /// waiters, and is kept until `until`.
    #[cold]
    pub(in super::super) fn land_error(
        &self,
        ticket: Ticket,
        error: Option<(AnyError, Moment)>,
        may_fall_back: bool,
    ) -> Option<V> {
        let (hash, now) = (ticket.hash, Now::read());
        self.change(|departed| {
            let mut shard = self.lock(hash);
            let is_current = shard.private.flights.key_if_current(ticket).is_some();
            let (key, waiters) = shard.private.flights.land(ticket, false);
            let stale = self.stand_in(&shard, hash, &key, now).filter(|_| may_fall_back);
            let _unused_key = match error.as_ref().filter(|(_, until)| is_current && !now.has_reached(*until)) {
                Some((error, until)) => {
                    self.keep_error(&mut shard.private, hash, key, (Arc::clone(error), *until), departed);
                    None
                }
                None => Some(key),
            };
            let stale = stale.map(move |slot| Self::serve(shard, slot, now));
            waiters.tell(|| {
                error.as_ref().map_or(Ending::Failed, |(error, _)| Ending::Shared(Shared::Error(Arc::clone(error))))
            });
            stale
        })
    }

    /// Errors have as many places as values, and those nearest their end give way.
    fn keep_error(
        &self,
        loads: &mut Loads<K, V>,
        hash: u64,
        key: K,
        (error, until): (AnyError, Moment),
        departed: &mut Departed<K, V>,
    ) {
        let is_full = loads.errors.len() as u64 >= self.settings.max_size().div_ceil(self.shards.len() as u64);
        let last = Moment(Moment::NEVER.0 - 1);
        let own = loads.errors.find(hash, |failed| *failed == key).map(|(slot, _)| slot);
        if let Some(slot) = own.or_else(|| is_full.then(|| loads.errors.expired(last)).flatten()) {
            loads.remove_error(slot, departed);
        }
        loads.errors.insert(hash, key, error, until.min(last));
        let index = self.shard_of(hash);
        self.hints.set_sweep(index, self.hints.sweep_of(index).min(until));
    }

    /// Locks a shard, removes what it has for the writer's key, and reserves room for `item`. For a writer
    /// that is outdated it only locks, and gives `false`.
    #[inline]
    fn vacate(
        &self,
        hash: u64,
        writer: &Writer<'_, K>,
        item: Option<&Item<V>>,
        now: Moment,
        departed: &mut Departed<K, V>,
    ) -> (Writing<'_, K, V>, bool) {
        loop {
            let mut shard = self.lock(hash).write();
            let (entries, loads) = shard.parts();
            let key = match *writer {
                Writer::Committed(_, insert) if !loads.deferred.has(insert) => None,
                Writer::Committed(key, _) => {
                    loads.flights.outdate(hash, |loading| loading == key);
                    Some(key)
                }
                Writer::User(key) => {
                    loads.flights.outdate(hash, |loading| loading == key);
                    loads.deferred.call_off(hash);
                    Some(key)
                }
                Writer::Load(ticket) => loads.flights.key_if_current(ticket),
            };
            let Some(key) = key else { return (shard, false) };
            if let Some((slot, _)) = entries.table.find(hash, |stored| stored == key) {
                entries.retire(slot, Cause::Replaced, now, departed);
            }
            if let Some((slot, _)) =
                (loads.errors.len() > 0).then(|| loads.errors.find(hash, |failed| failed == key)).flatten()
            {
                loads.remove_error(slot, departed);
            }
            if item.is_none_or(|item| self.reserve(&mut shard, item.size(), now, departed)) {
                return (shard, true);
            }
            // It holds nothing meanwhile, so that two who are stuck can't starve each other.
            self.close(shard, departed);
            sync::yield_now();
        }
    }
}
