//! Running the body of a miss, and what becomes of its result.

use std::pin::Pin;
use std::time::Duration;

use super::miss::Stage;
use super::store::{Life, Store};
use super::{Failures, Miss};
use crate::expansion::{Kind, OwnedKey};
use crate::foundation::clock::{Moment, Now};
use crate::foundation::context::deadline;
use crate::foundation::context::loads::{self, Inside};
use crate::foundation::loading::{Ticket, Vigil};

/// What `when` and `ttl_from` say about a value.
#[derive(Clone, Copy)]
pub enum Keep {
    No,
    ForTtl,
    For(Duration),
}

/// The `keep` of a function that has neither option.
pub fn for_ttl<V>(_: &V) -> Keep {
    Keep::ForTtl
}

impl<K: OwnedKey, V: Clone + Send + Sync + 'static> Miss<K, V> {
    /// A sync call's result, unless it must run the body and then [`finish`](Self::finish). Neither is
    /// inlined, which keeps the frames of a recursion small.
    #[inline(never)]
    pub fn begin<R>(&mut self, kind: impl Kind<R, Value = V>, failures: &Failures<R>) -> Option<R> {
        let served = self.claim(kind, failures);
        self.inside = Inside::enter(self.ticket().map(|ticket| ticket.run));
        served
    }

    /// The body comes pinned because a future that is passed by value is stored twice.
    pub async fn load_async<R>(
        &mut self,
        kind: impl Kind<R, Value = V>,
        failures: &Failures<R>,
        body: Pin<&mut impl Future<Output = R>>,
        keep: impl FnOnce(&V) -> Keep,
    ) -> R {
        if let Some(served) = self.claim_async(kind, failures).await {
            return served;
        }
        let returned = self.run_async(body).await;
        self.finish(kind, failures, returned, keep)
    }

    pub(crate) fn run_async<'a, F: Future>(&'a self, mut body: Pin<&'a mut F>) -> impl Future<Output = F::Output> {
        let mut vigil = Vigil::default();
        std::future::poll_fn(move |task| {
            let Some(ticket) = self.ticket() else { return body.as_mut().poll(task) };
            vigil.poll(ticket.run, body.as_mut(), task, |due| {
                let rescheduled = self.store().lock(ticket.hash).private.flights.set_due(ticket, due);
                rescheduled.tell();
            })
        })
    }

    #[inline(never)]
    pub fn finish<R>(
        &mut self,
        kind: impl Kind<R, Value = V>,
        failures: &Failures<R>,
        returned: R,
        keep: impl FnOnce(&V) -> Keep,
    ) -> R {
        let Ok(value) = kind.view(&returned) else { return self.fail(kind, failures, returned) };
        let ttl = self.ttl_of(value, keep);
        let now = self.cache.start_of_life(ttl.unwrap_or_default());
        self.share(value, ttl.map(|ttl| self.cache.life(now, ttl, Duration::ZERO)), now);
        returned
    }

    /// How long to keep a value. The user's hooks are asked only if it could be stored.
    #[inline]
    pub(crate) fn ttl_of(&self, value: &V, keep: impl FnOnce(&V) -> Keep) -> Option<Duration> {
        match self.ticket().map(|_| keep(value))? {
            Keep::No => None,
            Keep::ForTtl => Some(self.store().settings.ttl),
            Keep::For(ttl) => Some(ttl),
        }
    }

    /// Hands the value to the waiters, and stores it if it has a life. Tells whether it is current.
    pub(crate) fn share(&mut self, value: &V, life: Option<Life>, now: Moment) -> bool {
        let Some(ticket) = self.ticket() else { return false };
        // These run the user's code, so the ticket is given up only after them.
        let item = life.and_then(|life| self.store().item(value.clone(), life, now));
        (self.stage, self.inside) = (Stage::Over, None);
        self.store().land_value(ticket, value, item, now)
    }

    /// What the caller gets when the body has failed: that error, or a value that may stand in.
    #[cold]
    pub(crate) fn fail<R>(&mut self, kind: impl Kind<R, Value = V>, failures: &Failures<R>, returned: R) -> R {
        // Past its deadline, an error may be about this caller's lack of time and not about the source.
        let error_ttl = failures.error_ttl.as_ref().filter(|_| self.ticket().is_some() && deadline::check().is_ok());
        let error = error_ttl.and_then(|shared| Some(((shared.pack)(&returned)?, Moment::now().plus(shared.ttl))));
        let (may_fall_back, now) = (!loads::is_fresh(), Now::read());
        self.inside = None;
        let stale = match std::mem::replace(&mut self.stage, Stage::Over) {
            Stage::Loading(ticket) => self.store().land_error(ticket, error, may_fall_back),
            Stage::Alone { hash, key } if may_fall_back => {
                let shard = self.store().lock(hash);
                self.store().stand_in(&shard, hash, &key, now).map(|slot| Store::serve(shard, slot, now))
            }
            Stage::Alone { .. } | Stage::Over => None,
        };
        let Some(stale) = stale else { return returned };
        self.warn_of_stale_value();
        kind.success(stale)
    }

    #[inline]
    fn ticket(&self) -> Option<Ticket> {
        if let Stage::Loading(ticket) = self.stage { Some(ticket) } else { None }
    }
}

#[allow(dead_code, reason = "only a second tier needs these")]
impl<K: OwnedKey, V: Clone> Miss<K, V> {
    /// It is there until the miss is claimed.
    pub(crate) fn key(&self) -> Option<&K> {
        if let Stage::Alone { key, .. } = &self.stage { Some(key) } else { None }
    }

    pub(crate) fn tier<T: 'static>(&self) -> Option<&'static T> {
        let std::borrow::Cow::Borrowed(cache) = self.cache else { return None };
        cache.0.links.tier.as_ref()?.as_any().downcast_ref()
    }
}
