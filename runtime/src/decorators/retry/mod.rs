//! `#[retry]`. The loop itself is generated, because only code in the function can lend its
//! parameters to each attempt. Every decision in that loop is made here.

mod budget;
mod policy;
mod returned;
mod start;

use std::time::Duration;

pub use budget::{Budget, Ledger};
pub use policy::Policy;
pub use returned::{WithSource, failure, read};
use start::Start;

use crate::Error;
use crate::expansion::Shown;
use crate::foundation::clock::{self, Clock};
use crate::foundation::context::commit::{self, Seen, Watch};
use crate::foundation::context::{deadline, transaction};
use crate::foundation::metrics;

/// One call's progress through its attempts.
#[derive(Clone, Copy)]
pub struct Retry {
    policy: Policy,
    start: Option<Start>,
    failures: u32,
    /// For a sync function. An async one has `seen`.
    watch: Watch,
    seen: Seen,
}

pub enum Next {
    Wait(Wait),
    /// Attempts, time or the budget ran out.
    Exhausted,
    /// Another attempt would be wrong, so the error goes back as it is.
    Stop,
}

impl Retry {
    #[inline]
    pub fn new(policy: Policy) -> Self {
        let start = policy.max_elapsed.map(|_| Start::now(policy.clock));
        Self { policy, start, failures: 0, watch: Watch::start(), seen: Seen::default() }
    }

    /// The number of the attempt that is about to run.
    #[inline]
    pub fn number(&self) -> u32 {
        self.failures.saturating_add(1)
    }

    #[cfg(feature = "tokio")]
    #[inline]
    pub fn attempt<F: Future>(&mut self, body: F) -> Attempt<'_, F> {
        Attempt { body, seen: &mut self.seen }
    }

    /// Decides what follows a failure that the options say to retry.
    #[inline]
    pub fn failed(&mut self, error: Shown<'_>, asked_wait: Option<Duration>, budget: Option<Budget>) -> Next {
        self.failures = self.failures.saturating_add(1);
        // By value, so that a call whose first attempt succeeds never stores its policy.
        Self::decide(*self, error, asked_wait, budget)
    }

    #[cold]
    fn decide(self, error: Shown<'_>, asked_wait: Option<Duration>, budget: Option<Budget>) -> Next {
        let (function, attempt) = (self.policy.function, self.failures);
        let seen = if self.policy.clock == Clock::Thread { self.watch.seen() } else { self.seen };
        let next = match self.wait(asked_wait) {
            _ if seen.forbids_retry() || transaction::is_doomed() => Next::Stop,
            None => {
                // A retry above would come back as a new call, which the budget doesn't charge.
                if budget.is_some_and(Budget::is_spent) {
                    commit::forbid_retry();
                }
                Next::Exhausted
            }
            Some(_) if budget.is_some_and(|budget| !budget.spend()) => {
                metrics::retry_budget_exhausted(function);
                commit::forbid_retry();
                Next::Exhausted
            }
            Some(duration) => Next::Wait(Wait { attempt, duration }),
        };
        if let Next::Wait(Wait { duration: wait, .. }) = next {
            metrics::retry(function);
            tracing::warn!(target: "bedeck::retry", function, attempt, ?wait, error = error.text(), "attempt failed, retrying");
        } else {
            tracing::warn!(target: "bedeck::retry", function, attempt, error = error.text(), "attempt failed, giving up");
        }
        next
    }

    fn wait(&self, asked: Option<Duration>) -> Option<Duration> {
        let policy = &self.policy;
        if self.failures == u32::MAX || u64::from(self.failures) >= policy.attempts.unwrap_or(3) {
            return None;
        }
        let wait = asked.unwrap_or_else(|| policy.scheduled_wait(self.failures));
        (wait != Duration::MAX && wait <= policy.max_delay() && self.has_time_for(wait)).then_some(wait)
    }

    fn has_time_for(&self, wait: Duration) -> bool {
        let Policy { max_elapsed, clock, .. } = self.policy;
        let is_within = |(start, limit): (Start, _)| start.elapsed(clock).saturating_add(wait) <= limit;
        self.start.zip(max_elapsed).is_none_or(is_within) && deadline::allows(wait)
    }

    /// Asked again after an async `on_retry`, which takes time of its own.
    pub fn can_still(&self, wait: Wait) -> bool {
        self.has_time_for(wait.duration)
    }

    /// Wraps the last error in [`Error::Exhausted`].
    pub fn exhausted<R: WithSource>(&self, resource: &'static str, last: R) -> Result<R, Error> {
        let (function, attempts) = (self.policy.function, self.failures);
        last.into_source().map_err(|source| Error::Exhausted { function, resource, attempts, source })
    }
}

#[cfg(feature = "tokio")]
pin_project_lite::pin_project! {
    /// An async attempt. Other tasks run between its polls, so it watches each poll by itself.
    pub struct Attempt<'a, F> {
        #[pin]
        body: F,
        seen: &'a mut Seen,
    }
}

#[cfg(feature = "tokio")]
impl<F: Future> Future for Attempt<'_, F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: std::pin::Pin<&mut Self>, task: &mut std::task::Context<'_>) -> std::task::Poll<F::Output> {
        let this = self.project();
        this.seen.during(|| this.body.poll(task))
    }
}

#[derive(Clone, Copy)]
pub struct Wait {
    attempt: u32,
    duration: Duration,
}

impl Wait {
    #[inline]
    pub fn announce<E>(self, error: &E, on_retry: impl FnOnce(&E, u32, Duration)) {
        on_retry(error, self.attempt, self.duration);
    }

    /// The hook is called with one lifetime. An `AsyncFnOnce` bound would be for all of them, and rustc
    /// could then not tell that its future is `Send`.
    #[inline]
    pub fn announce_async<'a, E, F: Future<Output = ()>>(
        self,
        error: &'a E,
        on_retry: impl FnOnce(&'a E, u32, Duration) -> F,
    ) -> F {
        on_retry(error, self.attempt, self.duration)
    }

    pub fn sleep(self) {
        clock::sleep(self.duration);
    }

    #[cfg(feature = "tokio")]
    pub fn sleep_async(self) -> impl Future<Output = ()> {
        clock::sleep_async(self.duration)
    }
}
