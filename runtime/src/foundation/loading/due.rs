//! When a run's waiters should stop expecting it.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::timer::{Runtime, Timer};
use crate::foundation::clock::Clock;
use crate::foundation::context::deadline::Deadline;
use crate::foundation::context::loads::{self, Inside, LoadId};

/// How long a task that has been woken may take to run, before others suppose that nobody polls it.
pub(super) const GRACE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Due {
    at: Instant,
    clock: Clock,
    /// A runtime that is known to have timers.
    pub(super) runtime: Option<Runtime>,
}

impl Due {
    /// It must be called under the deadline.
    pub(super) fn of(deadline: &Deadline) -> Self {
        let runtime = (deadline.clock == Clock::Task).then(Runtime::current).flatten();
        Self { at: deadline.at(), clock: deadline.clock, runtime }
    }

    /// That long from now, on the same clock.
    pub(super) fn restarted(self, duration: Duration) -> Option<Self> {
        Some(Self { at: self.clock.after(duration)?, ..self })
    }

    pub(super) fn at(&self) -> Instant {
        self.at
    }

    pub(super) fn is_of_thread(&self) -> bool {
        self.clock == Clock::Thread
    }

    pub(super) fn remaining(&self) -> Duration {
        self.at.saturating_duration_since(self.clock.now())
    }

    pub(super) fn has_passed(&self) -> bool {
        self.remaining().is_zero()
    }
}

/// Polls an async run, and learns when it is due.
///
/// A timeout above the run says when it is over. A timeout inside it says when it must be polled again:
/// one that nobody polls can't time out, and would hold its key for ever.
#[derive(Default)]
pub(crate) struct Vigil {
    reported: Option<Due>,
    timer: Timer,
}

impl Vigil {
    /// `report` is called when the time changes.
    #[inline]
    pub(crate) fn poll<F: Future>(
        &mut self,
        id: LoadId,
        body: Pin<&mut F>,
        task: &mut Context<'_>,
        report: impl FnOnce(Option<Due>),
    ) -> Poll<F::Output> {
        let (poll, next_poll) = loads::next_poll_after(|| {
            let _inside = Inside::enter(Some(id));
            body.poll(task)
        });
        if poll.is_pending() && self.update(next_poll, task) {
            report(self.reported);
        }
        poll
    }

    fn update(&mut self, next_poll: Option<Deadline>, task: &mut Context<'_>) -> bool {
        let inner = next_poll.as_ref().map(Due::of);
        // The timeout may have been dropped since, as by `select!`, and then only this wakes the task.
        self.timer.wake_at(inner, None, task);
        let inner = inner.map(|due| Due { at: due.at + GRACE, ..due });
        let due = inner.into_iter().chain(Deadline::current().as_ref().map(Due::of)).min_by_key(Due::at);
        std::mem::replace(&mut self.reported, due) != due
    }
}
