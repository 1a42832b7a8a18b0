use std::sync::{Arc, Mutex};

use super::CircuitBreaker;
use super::circuit::Verdict;
use super::circuits::Call;
use super::probe::Probe;
use crate::expansion::{Kind, OwnedKey};
use crate::foundation::context::deadline;
use crate::foundation::context::gate::{CutOff, Gate};
use crate::foundation::places::LimitId;
use crate::foundation::sync::Unpoisoned;

/// Leave to make one call. However the call ends, its breaker is told once.
pub struct Permit<'a, K: OwnedKey> {
    breaker: &'a CircuitBreaker<K>,
    place: Place<K>,
    pub probe: Probe,
}

enum Place<K> {
    Here(Option<Call<K>>),
    OnWorker(Arc<Watched<K>>),
}

/// A body on a worker may never end, so the caller that gives up on it reports in its stead.
struct Watched<K> {
    breaker: CircuitBreaker<K>,
    call: Mutex<Option<Call<K>>>,
}

impl<K> Watched<K> {
    fn take(&self) -> Option<Call<K>> {
        self.call.lock().unpoisoned().take()
    }
}

impl<K: OwnedKey> CutOff for Watched<K> {
    fn cut_off(&self) {
        self.breaker.0.record(&mut self.take(), || Verdict::Failure);
    }
}

impl<'a, K: OwnedKey> Permit<'a, K> {
    #[inline]
    pub(super) fn new(breaker: &'a CircuitBreaker<K>, call: Call<K>) -> Self {
        let probe = Probe::of(call.is_probe.then(|| LimitId::of(&breaker.0)));
        let Some(gate) = Gate::current() else { return Self { breaker, place: Place::Here(Some(call)), probe } };
        let watched = Arc::new(Watched { breaker: breaker.clone(), call: Mutex::new(Some(call)) });
        gate.observe(&watched);
        Self { breaker, place: Place::OnWorker(watched), probe }
    }

    #[inline]
    pub fn finish<R, Is: Kind<R>>(mut self, kind: Is, returned: R, counts: impl FnOnce(&Is::Error) -> bool) -> R {
        match kind.view(&returned).map_err(counts) {
            Ok(_) => self.record(|| Verdict::Success),
            Err(true) => self.record(|| Verdict::Failure),
            Err(false) => {}
        }
        returned
    }

    /// Takes a value that `is_failure` picks for a failure, ahead of [`Self::finish`].
    pub fn judge<R, Is: Kind<R>>(
        mut self,
        kind: Is,
        returned: &R,
        is_failure: impl FnOnce(&Is::Value) -> bool,
    ) -> Self {
        if kind.view(returned).is_ok_and(is_failure) {
            self.record(|| Verdict::Failure);
        }
        self
    }

    #[inline]
    fn record(&mut self, verdict: impl FnOnce() -> Verdict) {
        match &mut self.place {
            Place::Here(call) => self.breaker.0.record(call, verdict),
            Place::OnWorker(watched) => self.breaker.0.record(&mut watched.take(), verdict),
        }
    }
}

impl<K: OwnedKey> Drop for Permit<'_, K> {
    fn drop(&mut self) {
        self.record(|| if deadline::check().is_err() { Verdict::Failure } else { Verdict::Neither });
    }
}
