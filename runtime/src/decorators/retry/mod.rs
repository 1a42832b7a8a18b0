//! `#[retry]`. The loop itself is generated, because only code in the function can lend its
//! parameters to each attempt. Every decision in that loop is made here.

use std::time::{Duration, Instant};

use crate::Error;
use crate::error::BoxError;
use crate::expansion::Shown;
use crate::foundation::clock::{self, Clock};
use crate::foundation::context::commit::Watch;
use crate::foundation::context::{deadline, transaction};
use crate::foundation::metrics;
use crate::foundation::sandbox;

/// The attribute's options, as written.
#[derive(Clone, Copy)]
pub struct Policy {
    pub function: &'static str,
    pub clock: Clock,
    pub attempts: Option<u64>,
    pub delay: Option<Duration>,
    pub backoff: Option<f64>,
    pub max_delay: Option<Duration>,
    pub max_elapsed: Option<Duration>,
    pub jitter: bool,
}

impl Policy {
    fn delay(&self) -> Duration {
        self.delay.unwrap_or(Duration::from_secs(1))
    }

    fn max_delay(&self) -> Duration {
        self.max_delay.unwrap_or(self.delay().max(Duration::from_secs(60)))
    }

    /// The wait after failure number `failures`, which counts from one.
    fn scheduled_wait(&self, failures: u32) -> Duration {
        let backoff = self.backoff.filter(|backoff| *backoff > 0.0).unwrap_or(1.0);
        let growth = backoff.powf(f64::from(failures - 1));
        let wait = scale(self.delay(), growth).min(self.max_delay());
        if self.jitter { wait - scale(wait, fastrand::f64() / 2.0) } else { wait }
    }
}

fn scale(duration: Duration, factor: f64) -> Duration {
    if factor == 1.0 || duration.is_zero() {
        return duration;
    }
    // The cast saturates.
    let nanos = (duration.as_nanos() as f64 * factor).round() as u128;
    u64::try_from(nanos / 1_000_000_000)
        .map_or(Duration::MAX, |secs| Duration::new(secs, (nanos % 1_000_000_000) as u32))
}

/// One call's progress through its attempts.
#[derive(Clone, Copy)]
pub struct Retry {
    policy: Policy,
    start: Option<Start>,
    failures: u32,
    watch: Watch,
}

#[derive(Clone, Copy)]
enum Start {
    Real(Instant),
    /// In a sandbox only virtual time counts, so that a test's arithmetic comes out exact.
    Virtual(Duration),
}

pub enum Next {
    Wait(Wait),
    /// Attempts or time ran out.
    Exhausted,
    /// Another attempt would be wrong, so the error goes back as it is.
    Stop,
}

impl Retry {
    #[inline]
    pub fn new(policy: Policy) -> Self {
        let start = policy
            .max_elapsed
            .map(|_| sandbox::elapsed().map_or_else(|| Start::Real(policy.clock.now()), Start::Virtual));
        Self { policy, start, failures: 0, watch: Watch::start() }
    }

    #[cfg(feature = "tokio")]
    #[inline]
    pub fn attempt<F: Future>(&mut self, body: F) -> Attempt<'_, F> {
        Attempt { body, watch: &mut self.watch, in_doubt: false }
    }

    /// Decides what follows an error that the options say to retry.
    #[inline]
    pub fn failed(&mut self, error: Shown<'_>, asked_wait: Option<Duration>) -> Next {
        self.failures = self.failures.saturating_add(1);
        // By value, so that a call whose first attempt succeeds never stores its policy.
        Self::decide(*self, error, asked_wait)
    }

    #[cold]
    fn decide(self, error: Shown<'_>, asked_wait: Option<Duration>) -> Next {
        let (function, attempt) = (self.policy.function, self.failures);
        let next = if self.watch.saw_doubt() || transaction::is_doomed() {
            Next::Stop
        } else {
            self.wait(asked_wait).map_or(Next::Exhausted, |duration| Next::Wait(Wait { attempt, duration }))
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
        let in_time = policy.max_elapsed.is_none_or(|limit| self.elapsed().saturating_add(wait) <= limit);
        let ends = wait != Duration::MAX;
        (ends && wait <= policy.max_delay() && in_time && deadline::allows(wait)).then_some(wait)
    }

    fn elapsed(&self) -> Duration {
        match self.start {
            Some(Start::Real(start)) => self.policy.clock.since(start),
            Some(Start::Virtual(start)) => sandbox::elapsed().unwrap_or(start).saturating_sub(start),
            None => Duration::ZERO,
        }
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
        watch: &'a mut Watch,
        in_doubt: bool,
    }
}

#[cfg(feature = "tokio")]
impl<F: Future> Future for Attempt<'_, F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: std::pin::Pin<&mut Self>, task: &mut std::task::Context<'_>) -> std::task::Poll<F::Output> {
        let this = self.project();
        **this.watch = Watch::start();
        let poll = this.body.poll(task);
        if poll.is_pending() {
            *this.in_doubt |= this.watch.saw_doubt();
        } else if *this.in_doubt {
            crate::foundation::context::commit::raise_doubt();
        }
        poll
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

    pub fn sleep(self) {
        clock::sleep(self.duration);
    }

    #[cfg(feature = "tokio")]
    pub fn sleep_async(self) -> impl Future<Output = ()> {
        clock::sleep_async(self.duration)
    }
}

#[diagnostic::on_unimplemented(
    message = "return a `Result` or an `Option`: `#[retry]` can't tell from `{Self}` that an attempt failed",
    label = "neither a `Result` nor an `Option`"
)]
pub trait Retryable {
    type Error;
    fn failure(&self) -> Option<&Self::Error>;
}

#[diagnostic::do_not_recommend]
impl<T, E> Retryable for Result<T, E> {
    type Error = E;

    #[inline]
    fn failure(&self) -> Option<&E> {
        self.as_ref().err()
    }
}

#[diagnostic::do_not_recommend]
impl<T> Retryable for Option<T> {
    type Error = ();

    #[inline]
    fn failure(&self) -> Option<&()> {
        self.is_none().then_some(&())
    }
}

#[diagnostic::on_unimplemented(
    message = "remove `resource`, or return a `Result` whose error converts to `Box<dyn Error + Send + Sync>`",
    label = "`resource` keeps the last error as a source, which `{Self}` can't give"
)]
pub trait WithSource: Sized {
    fn into_source(self) -> Result<Self, BoxError>;
}

#[diagnostic::do_not_recommend]
impl<T, E: Into<BoxError>> WithSource for Result<T, E> {
    fn into_source(self) -> Result<Self, BoxError> {
        self.map(Ok).map_err(Into::into)
    }
}

#[inline]
pub fn failure<R: Retryable<Error = E>, E>(returned: &R) -> Option<&E> {
    returned.failure()
}
