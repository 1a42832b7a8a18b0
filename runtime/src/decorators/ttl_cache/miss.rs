//! A call that found no fresh value: it is served after all, waits for another's load, or gets to load.

use std::any::TypeId;
use std::borrow::Cow;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use super::store::{AnyError, Locked, Shared, Store};
use super::{Cache, Failures, Function};
use crate::Error;
use crate::expansion::{Kind, OwnedKey};
use crate::foundation::clock::Now;
use crate::foundation::context::deadline::{self, Deadline};
use crate::foundation::context::loads::{self, Inside};
use crate::foundation::context::transaction;
use crate::foundation::loading::{self, Caller, Claimant, Ending, Manner, Past, Ticket, Turn, Waiter};
use crate::foundation::table::Slot;
use crate::foundation::yielding::yield_once;

/// If it is dropped while it is loading, a waiter takes over.
pub struct Miss<K: OwnedKey, V: Clone + 'static> {
    pub(crate) function: &'static Function,
    pub(crate) cache: Cow<'static, Cache<K, V>>,
    pub(super) stage: Stage<K>,
    /// While a sync body runs.
    pub(super) inside: Option<Inside>,
}

pub(super) enum Stage<K> {
    /// It has no part in a flight. If it runs the body like this, the value is neither stored nor shared.
    Alone {
        hash: u64,
        key: K,
    },
    Loading(Ticket),
    Over,
}

/// What a claim ends with.
pub(super) enum Found<V> {
    Value(V),
    Error(AnyError),
    OutOfTime(Box<Error>),
    /// The caller must run the body.
    Nothing,
}

/// A miss that is looking and waiting.
struct Claim<'a, K: OwnedKey, V: Clone + 'static> {
    miss: &'a mut Miss<K, V>,
    /// The type of the errors that the function shares.
    error_type: Option<TypeId>,
    can_time_out: bool,
}

impl<K: OwnedKey, V: Clone> Miss<K, V> {
    #[inline]
    pub(super) fn new(function: &'static Function, cache: Cow<'static, Cache<K, V>>, hash: u64, key: K) -> Self {
        Self { function, cache, stage: Stage::Alone { hash, key }, inside: None }
    }

    #[inline]
    pub(super) fn store(&self) -> &Store<K, V> {
        &self.cache.0.store
    }

    /// The call's result, unless it must run the body.
    #[inline]
    pub(super) fn claim<R>(&mut self, kind: impl Kind<R, Value = V>, failures: &Failures<R>) -> Option<R> {
        loading::claim(&mut Claim::new(self, failures)).into_result(kind, failures)
    }

    pub(crate) async fn claim_async<R>(&mut self, kind: impl Kind<R, Value = V>, failures: &Failures<R>) -> Option<R> {
        let found = loading::claim_async(&mut Claim::new(self, failures)).await;
        // A loop that calls until it succeeds must still let other tasks run.
        let mut has_yielded = !matches!(found, Found::Error(_));
        std::future::poll_fn(|task| yield_once(&mut has_yielded, task)).await;
        found.into_result(kind, failures)
    }

    pub(super) fn warn_of_stale_value(&self) {
        tracing::warn!(target: "bedeck::ttl_cache", function = self.function.name, "load failed, serving the stored value");
    }

    /// What is read in a transaction may be rolled back, and waiting there could hold its locks.
    #[inline]
    fn must_load_alone(&self) -> bool {
        // A block's attribute leaves alone a method whose value is `()`, but an alias hides that from the macro.
        let is_bypassed = TypeId::of::<V>() == TypeId::of::<()>() && self.function.is_from_block;
        is_bypassed || (!self.function.in_transaction && transaction::is_open())
    }
}

impl<V> Found<V> {
    #[inline]
    fn into_result<R>(self, kind: impl Kind<R, Value = V>, failures: &Failures<R>) -> Option<R> {
        match self {
            Self::Value(value) => Some(kind.success(value)),
            Self::Error(error) => (failures.error_ttl.as_ref()?.unpack)(&error),
            Self::OutOfTime(error) => Some(failures.timeout?(*error)),
            Self::Nothing => None,
        }
    }
}

impl<K: OwnedKey, V: Clone> Claimant for Claim<'_, K, V> {
    type Shared = Shared<V>;
    type Claim = Found<V>;

    #[inline]
    fn look(&mut self, Past { waits, ending }: Past<Shared<V>>) -> ControlFlow<Found<V>, Waiter<Shared<V>>> {
        if let Some(Ending::Shared(Shared::Value(value))) = ending {
            return Break(self.served(Found::Value(Arc::unwrap_or_clone(value))));
        }
        let Stage::Alone { hash, key } = std::mem::replace(&mut self.miss.stage, Stage::Over) else {
            unreachable!("a miss is claimed once")
        };
        let (deadline, is_alone, is_fresh) = (Deadline::current(), self.miss.must_load_alone(), loads::is_fresh());
        let mut shard = self.miss.store().lock(hash);
        let entry = shard.shared().table.find(hash, |stored| *stored == key).map(|(slot, _)| slot);
        if !is_fresh && (entry.is_some() || ending.is_some() || self.error_type.is_some()) {
            shard = match self.answer(shard, (hash, &key), entry, ending.as_ref()) {
                Ok(found) => return Break(found),
                Err(shard) => shard,
            };
        }

        // In a nested transaction, the leader may be a sibling that is waiting for this call.
        let must_not_wait = matches!(ending, Some(Ending::OutOfTime))
            || (self.miss.function.in_transaction && transaction::holds_up_siblings());
        let manner = if is_fresh {
            Manner::Afresh
        } else if must_not_wait {
            Manner::Hurried
        } else {
            Manner::Shared
        };
        let caller = Caller { manner, deadline: deadline.as_ref(), waits };
        let turn = if is_alone { Turn::Cycle(key) } else { shard.private.flights.take_turn(hash, key, caller) };
        let is_miss = !matches!(turn, Turn::Wait(..));
        shard.private.misses += u64::from(is_miss);
        drop(shard);
        let next = match turn {
            Turn::Run(ticket) => {
                self.miss.stage = Stage::Loading(ticket);
                Break(Found::Nothing)
            }
            Turn::Cycle(key) => {
                self.miss.stage = Stage::Alone { hash, key };
                Break(Found::Nothing)
            }
            Turn::Wait(key, waiter) => {
                self.miss.stage = Stage::Alone { hash, key };
                Continue(waiter)
            }
        };
        if is_miss {
            self.miss.function.count_miss();
        }
        next
    }
}

impl<'a, K: OwnedKey, V: Clone> Claim<'a, K, V> {
    #[inline]
    fn new<R>(miss: &'a mut Miss<K, V>, failures: &Failures<R>) -> Self {
        let error_type = failures.error_ttl.as_ref().map(|error_ttl| error_ttl.error_type);
        Self { miss, error_type, can_time_out: failures.timeout.is_some() }
    }

    /// What the caller can be given without a load. If there is nothing, it gets the lock back.
    #[inline(never)]
    fn answer<'s>(
        &self,
        shard: Locked<'s, K, V>,
        (hash, key): (u64, &K),
        entry: Option<Slot>,
        ending: Option<&Ending<Shared<V>>>,
    ) -> Result<Found<V>, Locked<'s, K, V>> {
        let (table, now, deadline) = (&shard.shared().table, Now::read(), Deadline::current());
        let is_refreshed_elsewhere =
            || self.miss.must_load_alone() || shard.private.flights.is_loading(hash, key, deadline.as_ref());
        let is_usable = |slot: &Slot| {
            !now.has_reached(table.get(*slot).fresh_until)
                || (!now.has_reached(table.expiry(*slot)) && is_refreshed_elsewhere())
        };
        if let Some(slot) = entry.filter(is_usable) {
            return Ok(self.served(Found::Value(Store::serve(shard, slot, now))));
        }
        let error = self.error(&shard, hash, key, ending);
        let has_failed = ending.is_some_and(|ending| !matches!(ending, Ending::Vanished));
        if let Some(slot) =
            (has_failed || error.is_some()).then(|| self.miss.store().stand_in(&shard, hash, key, now)).flatten()
        {
            let stale = Store::serve(shard, slot, now);
            if has_failed {
                self.miss.warn_of_stale_value();
            }
            return Ok(self.served(Found::Value(stale)));
        }
        if let Some(error) = error {
            drop(shard);
            return Ok(self.served(Found::Error(error)));
        }
        let passed = deadline.filter(|_| self.can_time_out && matches!(ending, Some(Ending::OutOfTime)));
        passed.map(|deadline| Found::OutOfTime(Box::new(deadline.error()))).ok_or(shard)
    }

    /// The error of the load that it waited for, or a stored one, if the function can return it.
    #[inline]
    fn error(
        &self,
        shard: &Locked<'_, K, V>,
        hash: u64,
        key: &K,
        ending: Option<&Ending<Shared<V>>>,
    ) -> Option<AnyError> {
        let (error_type, errors) = (self.error_type?, &shard.private.errors);
        let error = match ending {
            Some(Ending::Shared(Shared::Error(error))) => error,
            _ => {
                errors
                    .find(hash, |failed| failed == key)
                    .filter(|(slot, _)| !Now::read().has_reached(errors.expiry(*slot)))?
                    .1
            }
        };
        ((**error).type_id() == error_type).then(|| Arc::clone(error))
    }

    fn served(&self, found: Found<V>) -> Found<V> {
        self.miss.store().count_hit();
        self.miss.function.hits.count();
        found
    }
}

impl<K: OwnedKey, V: Clone> Drop for Miss<K, V> {
    #[inline]
    fn drop(&mut self) {
        if let Stage::Loading(ticket) = self.stage {
            self.abandon(ticket);
        }
    }
}

impl<K: OwnedKey, V: Clone> Miss<K, V> {
    #[cold]
    #[inline(never)]
    fn abandon(&self, ticket: Ticket) {
        let (_key, waiters) = self.store().lock(ticket.hash).private.flights.land(ticket, false);
        waiters.tell(|| if deadline::check().is_err() { Ending::Failed } else { Ending::Vanished });
    }
}
