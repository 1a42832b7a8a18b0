//! Settles the race between a body on a worker thread and a caller that gives up on it.
//!
//! Each sync `#[timeout]` call has a gate. The body passes it to send a COMMIT, through
//! [`InFlight`](super::commit::InFlight), and the caller closes it at the deadline.
//!
//! **The invariant:** when the caller reports a plain `Timeout`, no COMMIT is in flight or lost, none
//! will be sent later, and the `#[atomic]` that is stacked below the timeout has not committed.
//!
//! | stage | when | next stage |
//! | --- | --- | --- |
//! | `Clear`, `Committing` | a COMMIT begins | `Committing`, with one more |
//! | `Committing` | it is refused, or commits some other transaction | one fewer, and `Clear` at none |
//! | `Committing` | it commits the transaction that is stacked below | `Committed` |
//! | `Committing` | no answer comes | `Lost` |
//! | `Committed`, `Lost` | a COMMIT begins or ends | the same |
//! | `Clear` | the caller gives up | `Closed`, and the caller reports `Timeout` |
//! | any other | the caller gives up | `Closed`, and the caller reports `CommitUnknown` |
//! | `Closed` | a COMMIT begins | the same, and it is not sent |
//!
//! Under nested timeouts a COMMIT passes every gate, or is not sent.

use std::num::NonZeroUsize;
use std::sync::{Arc, Weak};

use super::deadline::Deadline;
use super::transaction;
use super::watch::{Event, Seen};
use crate::Error;
use crate::foundation::scoped::{self, Scoped};
use crate::foundation::sync::{Mutex, Unpoisoned};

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
    stage: Stage,
    /// What has happened in the body so far, for a caller that doesn't wait for its end.
    seen: Seen,
    observers: Vec<Weak<dyn CutOff>>,
}

#[derive(Default, Clone, Copy, PartialEq, Eq)]
enum Stage {
    #[default]
    Clear,
    /// There can be several, since an `on_commit` hook may run a transaction of its own.
    Committing(NonZeroUsize),
    Committed,
    Lost,
    Closed,
}

/// How a COMMIT that passed the gate ended.
#[derive(Clone, Copy)]
pub(super) enum Outcome {
    /// It was not sent after all, or the database said no.
    NotCommitted,
    Committed,
    Lost,
}

impl Outcome {
    pub(super) fn seen(self) -> Seen {
        match self {
            Self::NotCommitted => Seen::default(),
            Self::Committed => Event::Commit.into(),
            Self::Lost => Event::Doubt.into(),
        }
    }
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

    /// Lets no more commits through, and tells what has happened. A doubt in it rules out `Timeout`.
    pub(crate) fn close(&self) -> Seen {
        let closed = State { stage: Stage::Closed, ..State::default() };
        let State { stage, mut seen, observers } = std::mem::replace(&mut *self.state.lock().unpoisoned(), closed);
        if stage != Stage::Clear {
            seen |= Event::Doubt.into();
        }
        observers.iter().filter_map(Weak::upgrade).for_each(|observer| observer.cut_off());
        seen
    }

    pub(crate) fn observe(&self, observer: &Arc<impl CutOff + 'static>) {
        let mut state = self.state.lock().unpoisoned();
        if state.stage == Stage::Closed {
            drop(state);
            return observer.cut_off();
        }
        state.observers.retain(|observer| observer.strong_count() > 0);
        state.observers.push(Arc::downgrade(observer) as Weak<dyn CutOff>);
    }

    /// Keeps `seen` for the caller, and tells whether the caller is still there.
    pub(super) fn note(&self, seen: Seen) -> bool {
        let mut state = self.state.lock().unpoisoned();
        state.seen |= seen;
        state.stage != Stage::Closed
    }

    pub(super) fn begin_commit(&self) -> Result<(), Error> {
        let mut state = self.state.lock().unpoisoned();
        state.stage = match state.stage {
            Stage::Closed => return Err(self.deadline.error()),
            Stage::Clear => Stage::Committing(NonZeroUsize::MIN),
            Stage::Committing(count) => Stage::Committing(count.saturating_add(1)),
            settled @ (Stage::Committed | Stage::Lost) => settled,
        };
        Ok(())
    }

    /// Call it once the transaction has left the context, since the depth tells which one it was.
    pub(super) fn end_commit(&self, outcome: Outcome) {
        let stacked_below = self.depth_above_atomic == Some(transaction::depth());
        let mut state = self.state.lock().unpoisoned();
        state.seen |= outcome.seen();
        let Stage::Committing(count) = state.stage else { return };
        state.stage = match outcome {
            Outcome::Lost => Stage::Lost,
            Outcome::Committed if stacked_below => Stage::Committed,
            _ => NonZeroUsize::new(count.get() - 1).map_or(Stage::Clear, Stage::Committing),
        };
    }
}
