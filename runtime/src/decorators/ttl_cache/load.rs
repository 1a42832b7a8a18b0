//! From a miss to a value: wait for another caller's load, or make one's own.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use super::cache::Cache;
use super::lru::Life;
use crate::expansion::{Kind, OwnedKey};
use crate::foundation::clock::{Moment, Now};
use crate::foundation::context::loads::{Holding, Inside, LoadId};
use crate::foundation::context::transaction;
use crate::foundation::loading::{Ticket, Waiter};
use crate::foundation::table::Removed;

/// What `when` and `ttl_from` say about a value.
#[derive(Clone, Copy)]
pub enum Keep {
    No,
    ForTtl,
    For(Duration),
}

pub struct Miss<'a, K, V> {
    pub(crate) cache: &'a Cache<K, V>,
    pub(crate) hash: u64,
    pub(crate) key: K,
    /// If the key had no entry: the store's count of insertions then.
    pub(crate) absent_at: Option<u64>,
}

enum Step<'a, K: OwnedKey, V: Clone> {
    Done(Result<V, Load<'a, K, V>>),
    Wait(Waiter<Arc<V>>, Miss<'a, K, V>),
}

impl<'a, K: OwnedKey, V: Clone> Miss<'a, K, V> {
    #[inline(never)]
    pub fn load<R>(self, kind: impl Kind<R, Value = V>, body: impl FnOnce() -> R, keep: impl FnOnce(&V) -> Keep) -> R {
        match self.claim() {
            Ok(value) => kind.success(value),
            // In place: copying what was only just written stalls the processor.
            Err(ref mut load) => {
                let returned = load.run(body);
                let keep = load.judge(kind, &returned, keep);
                load.finish(kind, returned, keep).0
            }
        }
    }

    /// The body comes pinned because a future that is passed by value is stored twice.
    pub async fn load_async<R>(
        self,
        kind: impl Kind<R, Value = V>,
        body: Pin<&mut impl Future<Output = R>>,
        keep: impl FnOnce(&V) -> Keep,
    ) -> R {
        let mut load = match self.claim_async().await {
            Ok(value) => return kind.success(value),
            Err(load) => load,
        };
        let returned = load.run_async(body).await;
        let keep = load.judge(kind, &returned, keep);
        load.finish(kind, returned, keep).0
    }

    /// A value from the store or from another caller, or else the duty to load one.
    #[inline]
    pub(crate) fn claim(mut self) -> Result<V, Load<'a, K, V>> {
        loop {
            match self.step() {
                Step::Done(claim) => return claim,
                Step::Wait(waiter, miss) => match waiter.wait() {
                    Some(value) => return Ok(miss.served(value)),
                    None => self = miss,
                },
            }
        }
    }

    pub(crate) async fn claim_async(mut self) -> Result<V, Load<'a, K, V>> {
        loop {
            let (waiter, miss) = match self.step() {
                Step::Done(claim) => return claim,
                Step::Wait(waiter, miss) => (waiter, miss),
            };
            match waiter.wait_async().await {
                Some(value) => return Ok(miss.served(value)),
                None => self = miss,
            }
        }
    }

    fn served(self, value: Arc<V>) -> V {
        self.cache.store.tally_one();
        self.cache.counters.hit();
        Arc::unwrap_or_clone(value)
    }

    #[inline]
    fn step(self) -> Step<'a, K, V> {
        let (cache, hash) = (self.cache, self.hash);
        // What is read in a transaction may be rolled back, and waiting there could hold its locks.
        let private = cache.is_bypassed || (!cache.config.in_transaction && transaction::is_open());
        let mut store = cache.store.lock();

        let still_absent = self.absent_at == Some(store.shared().insertions);
        let found = if still_absent { None } else { store.shared().find(hash, |key| *key == self.key) };
        let replaces = found.is_some();
        if let Some((slot, stored)) = found {
            let now = Now::read();
            let (fresh, live) = (!now.has_reached(stored.fresh_until), !now.has_reached(store.shared().expiry(slot)));
            if fresh || (live && (private || store.private.flights.find(hash, &self.key).is_some())) {
                let store = store.into_reading();
                store.get(slot).touch(now);
                store.tally();
                let value = store.get(slot).value.clone();
                drop(store);
                cache.counters.hit();
                return Step::Done(Ok(value));
            }
        }

        let (mut leads, mut key) = (None, None);
        match store.private.flights.find(hash, &self.key) {
            _ if private => key = Some(self.key),
            None => leads = Some(store.private.flights.start(hash, self.key).id),
            // The load may be a sibling's, which is waiting for this call.
            Some(_) if transaction::holds_up_siblings() => key = Some(self.key),
            Some(flight) => match flight.join() {
                Some(waiter) => return Step::Wait(waiter, self),
                None => key = Some(self.key),
            },
        }
        store.private.misses += 1;
        drop(store);
        let load = Load { cache, hash, leads, key, replaces, stays_out_of_memory: false };
        cache.counters.miss();
        Step::Done(Err(load))
    }
}

/// A run of the body. If it is dropped unfinished, a waiter takes over.
pub(crate) struct Load<'a, K: OwnedKey, V: Clone> {
    cache: &'a Cache<K, V>,
    hash: u64,
    /// The flight that holds the key, until it has landed.
    leads: Option<LoadId>,
    /// The key of a load without a flight: one in a transaction, or in a recursion that leads back
    /// to this key. Its value is not shared.
    key: Option<K>,
    /// Whether the key had an entry. If not it still has none, since only this load may store one.
    replaces: bool,
    pub(crate) stays_out_of_memory: bool,
}

impl<K: OwnedKey, V: Clone> Load<'_, K, V> {
    #[inline]
    pub(crate) fn run<R>(&self, body: impl FnOnce() -> R) -> R {
        let _inside = Inside::enter(self.leads);
        body()
    }

    pub(crate) fn run_async<F: Future>(&self, body: F) -> Holding<F> {
        Holding::new(self.leads, body)
    }

    /// Asks the user's hooks, if there is a value that could be stored. It is apart from `finish`
    /// because whatever takes a closure is compiled again for each decorated function.
    #[inline]
    pub(crate) fn judge<R>(
        &self,
        kind: impl Kind<R, Value = V>,
        returned: &R,
        keep: impl FnOnce(&V) -> Keep,
    ) -> Option<Keep> {
        match kind.view(returned) {
            Ok(value) if self.leads.is_some() => Some(keep(value)),
            _ => None,
        }
    }

    /// What the caller gets, and how long the value may be kept, if it is new and still current.
    #[inline]
    pub(crate) fn finish<R>(
        &mut self,
        kind: impl Kind<R, Value = V>,
        returned: R,
        keep: Option<Keep>,
    ) -> (R, Option<Duration>) {
        let Ok(value) = kind.view(&returned) else {
            return (self.fall_back().map_or(returned, |stale| kind.success(stale)), None);
        };
        let Some(keep) = keep else { return (returned, None) };
        let ttl = match keep {
            Keep::No => None,
            Keep::ForTtl => Some(self.cache.config.ttl.unwrap_or(Duration::from_secs(5 * 60))),
            Keep::For(ttl) => Some(ttl),
        };
        let now = Moment::now();
        let life = ttl.map(|ttl| self.life(now, ttl, Duration::ZERO));
        let current = self.share(value, life, now);
        (returned, ttl.filter(|_| current))
    }

    /// The life of a value that has `left` to live from `start`, and is `age` old then.
    #[inline]
    pub(crate) fn life(&self, start: Moment, left: Duration, age: Duration) -> Life {
        let expiry = start.plus(left);
        let refresh = self.cache.config.refresh_after.map(|after| start.plus(after.saturating_sub(age)));
        Life { expiry, fresh_until: refresh.map_or(expiry, |refresh| refresh.min(expiry)) }
    }

    /// Hands the value to the waiters, and stores it if it has a life. Tells whether it is current.
    #[inline]
    pub(crate) fn share(&mut self, value: &V, life: Option<Life>, now: Moment) -> bool {
        let mut entry = life.filter(|_| !self.stays_out_of_memory).map(|life| (value.clone(), life));
        let Some(id) = self.leads.take() else { return false };
        // Declared ahead of the guard, so that even a panic drops them after it.
        let (mut removed, landed, waiters);
        removed = Removed::default();
        let mut store = self.cache.store.lock();
        (landed, waiters) = store.private.flights.land(Ticket { hash: self.hash, id });
        if !landed.outdated {
            // The old value goes even if the new one isn't kept, since the source has moved on.
            let find_old = || store.shared().find(self.hash, |key| *key == landed.key);
            let old = self.replaces.then(find_old).flatten().map(|(slot, _)| slot);
            if let Some((value, life)) = entry.take() {
                store.write(|lru| {
                    if let Some(slot) = old {
                        lru.remove(slot, &mut removed);
                    }
                    lru.insert(self.hash, landed.key, value, life, now, &mut removed);
                });
            } else if let Some(slot) = old {
                store.write(|lru| lru.remove(slot, &mut removed));
            }
        }
        drop(store);
        waiters.serve(|| Arc::new(value.clone()));
        !landed.outdated
    }

    /// After an error: a value that is only due for a refresh, or that `stale_if_error` allows.
    #[cold]
    fn fall_back(&mut self) -> Option<V> {
        let (cache, key) = (self.cache, self.release()?);
        // Without these, a value could only be there because a waiter has just loaded it.
        cache.config.stale_if_error.or(cache.config.refresh_after)?;
        let (store, now) = (cache.store.read(), Now::read());
        let (slot, stored) = store.find(self.hash, |stored| *stored == key)?;
        if now.has_reached(store.end_of_grace(store.expiry(slot))) {
            return None;
        }
        stored.touch(now);
        let value = stored.value.clone();
        drop(store);
        tracing::warn!(target: "bedeck::ttl_cache", function = cache.config.function, "load failed, serving the stored value");
        Some(value)
    }

    /// Ends the load with no value, and gives back its key.
    fn release(&mut self) -> Option<K> {
        let Some(id) = self.leads.take() else { return self.key.take() };
        let (landed, _waiters) = self.cache.store.lock().private.flights.land(Ticket { hash: self.hash, id });
        Some(landed.key)
    }
}

impl<K: OwnedKey, V: Clone> Drop for Load<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        if self.leads.is_some() {
            self.release();
        }
    }
}
