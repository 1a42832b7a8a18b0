use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::Sleep;

use crate::Error;
use crate::foundation::clock::Clock;
use crate::foundation::context::commit::{Seen, Watch};
use crate::foundation::context::deadline::{self, Deadline};
use crate::foundation::sandbox;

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
        seen: Seen,
    }
}

impl<F> Timed<F> {
    #[inline]
    pub fn new(function: &'static str, limit: Duration, body: F) -> Self {
        Self::until(function, Deadline::after(function, limit, Clock::Task), body)
    }

    #[inline]
    pub(crate) fn until(function: &'static str, deadline: Option<Deadline>, body: F) -> Self {
        Self { body: Some(body), timer: None, function, deadline, seen: Seen::default() }
    }
}

impl<F: Future> Future for Timed<F> {
    type Output = Result<F::Output, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let watch = Watch::start();
        let body = this.body.as_mut().as_pin_mut().expect("polled after its deadline");
        // The body goes first: if it can finish now, its work is done and its result counts.
        if let Poll::Ready(returned) = deadline::within(*this.deadline, || body.poll(task)) {
            return Poll::Ready(Ok(returned));
        }
        let passed = poll_deadline(*this.deadline, this.timer, task);
        if let Poll::Ready(passed) = passed {
            // Under the deadline, so that guards in the body can see why they are dropped.
            deadline::within(Some(passed), || this.body.set(None));
        }
        *this.seen |= watch.seen();
        passed.map(|passed| Err(super::cut_off(this.function, &passed, *this.seen)))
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
