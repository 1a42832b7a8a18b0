use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::Sleep;

use crate::Error;
use crate::foundation::clock::Clock;
use crate::foundation::context::commit::Watch;
use crate::foundation::context::deadline::{self, Deadline};
use crate::foundation::context::loads;
use crate::foundation::context::transaction;
use crate::foundation::sandbox;
use crate::foundation::yielding::yield_once;

pin_project_lite::pin_project! {
    /// An async body under a deadline.
    pub struct Timed<F> {
        #[pin]
        body: Option<F>,
        // Made only when the body first has to wait.
        #[pin]
        timer: Option<Sleep>,
        function: &'static str,
        deadline: Option<Deadline>,
        above_atomic: bool,
        // A transaction may have been committed, so being cut off is no plain timeout.
        in_doubt: bool,
        has_yielded: bool,
    }
}

impl<F> Timed<F> {
    #[inline]
    pub fn new(function: &'static str, limit: Duration, body: F) -> Self {
        Self::until(function, Deadline::after(function, limit, Clock::Task), body)
    }

    #[inline]
    pub(crate) fn until(function: &'static str, deadline: Option<Deadline>, body: F) -> Self {
        Self {
            body: Some(body),
            timer: None,
            function,
            deadline,
            above_atomic: false,
            in_doubt: false,
            has_yielded: false,
        }
    }

    /// Says that `#[atomic]` is stacked below, where a layer in between may await after the commit.
    pub fn above_atomic(self) -> Self {
        Self { above_atomic: true, ..self }
    }
}

impl<F: Future> Future for Timed<F> {
    type Output = Result<F::Output, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        if let Some(body) = this.body.as_mut().as_pin_mut() {
            let watch = Watch::start();
            // The body goes first: if it can finish now, its work is done and its result counts.
            if let Poll::Ready(returned) = deadline::within(*this.deadline, || body.poll(task)) {
                return Poll::Ready(Ok(returned));
            }
            let passed = poll_deadline(*this.deadline, this.timer, task);
            if let Poll::Ready(passed) = passed {
                *this.deadline = Some(passed);
                // Under the deadline, so that guards in the body can see why they are dropped.
                deadline::within(Some(passed), || this.body.set(None));
            }
            *this.in_doubt |=
                watch.seen().saw_doubt() || (*this.above_atomic && watch.saw_commit_at(transaction::depth()));
            if passed.is_pending() {
                loads::expect_poll(*this.deadline);
                *this.has_yielded = true;
                return Poll::Pending;
            }
        }
        // A loop around a call that has no time at all must still let other tasks run.
        ready!(yield_once(this.has_yielded, task));
        let passed = this.deadline.take().expect("polled after it timed out");
        Poll::Ready(Err(super::cut_off(this.function, &passed, *this.in_doubt)))
    }
}

fn poll_deadline(own: Option<Deadline>, mut timer: Pin<&mut Option<Sleep>>, task: &mut Context<'_>) -> Poll<Deadline> {
    // An async timeout further out drops this future on time. A sync one can't, so its deadline
    // is enforced here.
    let unenforced = Deadline::current().filter(|outer| outer.clock == Clock::Thread);
    let Some(deadline) = deadline::earliest(unenforced, own) else { return Poll::Pending };
    // Read from the clock, not the timer, which a body that spent the task's budget would starve.
    let remaining = deadline.remaining();
    if remaining.is_zero() {
        return Poll::Ready(deadline);
    }
    // A sandbox brings the deadline nearer whenever it is advanced.
    if timer.is_none() || sandbox::elapsed().is_some() {
        timer.set(Some(tokio::time::sleep(remaining)));
        sandbox::wake_on_advance(task.waker());
    }
    timer.as_pin_mut().map_or(Poll::Pending, |timer| timer.poll(task)).map(|()| deadline)
}
