use std::sync::{Arc, Mutex};

use super::{Call, Verdict};
use crate::expansion::{Kind, OwnedKey};
use crate::foundation::context::deadline;
use crate::foundation::context::gate::{CutOff, Gate};
use crate::foundation::sync::Unpoisoned;

/// Leave to make one call. However the call ends, its breaker is told once.
pub struct Permit<K: OwnedKey>(Place<K>);

enum Place<K: OwnedKey> {
    Here(Option<Call<K>>),
    /// A body on a worker may never end, so the caller that gives up on it reports in its stead.
    OnWorker(Arc<Mutex<Option<Call<K>>>>),
}

impl<K: OwnedKey> CutOff for Mutex<Option<Call<K>>> {
    fn cut_off(&self) {
        let call = self.lock().unpoisoned().take();
        if let Some(call) = call {
            call.record(Verdict::Failure);
        }
    }
}

impl<K: OwnedKey> Permit<K> {
    pub(super) fn new(call: Call<K>) -> Self {
        let Some(gate) = Gate::current() else { return Self(Place::Here(Some(call))) };
        let call = Arc::new(Mutex::new(Some(call)));
        gate.observe(&call);
        Self(Place::OnWorker(call))
    }

    pub fn finish<R, Is: Kind<R>>(mut self, kind: Is, returned: R, counts: impl FnOnce(&Is::Error) -> bool) -> R {
        match kind.view(&returned).map_err(counts) {
            Ok(_) => self.record(|| Verdict::Success),
            Err(true) => self.record(|| Verdict::Failure),
            Err(false) => {}
        }
        returned
    }

    fn record(&mut self, verdict: impl FnOnce() -> Verdict) {
        let call = match &mut self.0 {
            Place::Here(call) => call.take(),
            Place::OnWorker(call) => call.lock().unpoisoned().take(),
        };
        if let Some(call) = call {
            call.record(verdict());
        }
    }
}

impl<K: OwnedKey> Drop for Permit<K> {
    fn drop(&mut self) {
        self.record(|| if deadline::check().is_err() { Verdict::Failure } else { Verdict::Neither });
    }
}
