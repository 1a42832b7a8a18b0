//! Settles the race between a body on a worker thread and a caller that gives up on it.

use std::sync::{Arc, Mutex, Weak};

use super::deadline::Deadline;
use super::transaction;
use crate::Error;
use crate::foundation::scoped::{self, Scoped};
use crate::foundation::sync::Unpoisoned;

thread_local! {
    static CURRENT: Scoped<Arc<Gate>> = const { Scoped::new() };
}

/// Wants to know when the caller gives up, because the body may never end.
pub(crate) trait CutOff: Send + Sync {
    fn cut_off(&self);
}

pub(crate) struct Gate {
    deadline: Deadline,
    /// How many transactions the caller was in, if `#[atomic]` is stacked below the timeout.
    depth_above_atomic: Option<usize>,
    outer: Option<Arc<Gate>>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    closed: bool,
    unsettled_commits: usize,
    observers: Vec<Weak<dyn CutOff>>,
}

impl Gate {
    pub(crate) fn new(deadline: Deadline, wraps_atomic: bool) -> Self {
        let depth_above_atomic = wraps_atomic.then(transaction::depth);
        Self { deadline, depth_above_atomic, outer: Self::current(), state: Mutex::default() }
    }

    pub(crate) fn current() -> Option<Arc<Self>> {
        scoped::get(&CURRENT)
    }

    /// The gates of all the workers that the current call is on, innermost first.
    pub(crate) fn all() -> impl Iterator<Item = Arc<Self>> {
        std::iter::successors(Self::current(), |gate| gate.outer.clone())
    }

    pub(crate) fn guard<R>(self: Arc<Self>, body: impl FnOnce() -> R) -> R {
        scoped::with(&CURRENT, Some(self), body)
    }

    /// Lets no more commits through, and tells whether one got through that the caller can't rule out.
    pub(crate) fn close(&self) -> bool {
        let mut state = self.state.lock().unpoisoned();
        state.closed = true;
        let (in_doubt, observers) = (state.unsettled_commits > 0, std::mem::take(&mut state.observers));
        drop(state);
        observers.iter().filter_map(Weak::upgrade).for_each(|observer| observer.cut_off());
        in_doubt
    }

    pub(crate) fn observe(&self, observer: &Arc<impl CutOff + 'static>) {
        let mut state = self.state.lock().unpoisoned();
        if state.closed {
            drop(state);
            return observer.cut_off();
        }
        state.observers.retain(|observer| observer.strong_count() > 0);
        state.observers.push(Arc::downgrade(observer) as Weak<dyn CutOff>);
    }

    pub(super) fn begin_commit(&self) -> Result<(), Error> {
        let mut state = self.state.lock().unpoisoned();
        if state.closed {
            return Err(self.deadline.error());
        }
        state.unsettled_commits += 1;
        Ok(())
    }

    pub(super) fn settle_commit(&self) {
        self.state.lock().unpoisoned().unsettled_commits -= 1;
    }

    /// Whether the transaction that has just left the context is the one stacked below this timeout.
    pub(super) fn speaks_for_transaction(&self) -> bool {
        self.depth_above_atomic == Some(transaction::depth())
    }
}
