//! The deadline that the current call is under.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::Error;
use crate::foundation::clock::Clock;

thread_local! {
    static CURRENT: Cell<Option<Deadline>> = const { Cell::new(None) };
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Deadline {
    at: Instant,
    pub(crate) clock: Clock,
    function: &'static str,
    limit: Duration,
}

impl Deadline {
    /// `None` if `limit` means never.
    #[inline]
    pub(crate) fn after(function: &'static str, limit: Duration, clock: Clock) -> Option<Self> {
        let at = clock.after(limit)?;
        Some(Self { at, clock, function, limit })
    }

    #[inline]
    pub(crate) fn current() -> Option<Self> {
        CURRENT.get()
    }

    pub(crate) fn at(&self) -> Instant {
        self.at
    }

    /// The time that it allowed.
    pub(crate) fn limit(&self) -> Duration {
        self.limit
    }

    pub(crate) fn remaining(&self) -> Duration {
        self.at.saturating_duration_since(self.clock.now())
    }

    /// The same deadline on the system's clock, for a thread that tokio's clock doesn't reach.
    pub(crate) fn for_thread(self) -> Self {
        match self.clock {
            Clock::Thread => self,
            Clock::Task => Self { at: Clock::Thread.now() + self.remaining(), clock: Clock::Thread, ..self },
        }
    }

    pub(crate) fn error(&self) -> Error {
        Error::Timeout { function: self.function, after: self.limit }
    }
}

/// On a tie `outer` wins.
#[inline]
pub(crate) fn earliest(outer: Option<Deadline>, inner: Option<Deadline>) -> Option<Deadline> {
    let (Some(a), Some(b)) = (&outer, &inner) else { return outer.or(inner) };
    let outer_wins = if a.clock == b.clock { a.at <= b.at } else { a.remaining() <= b.remaining() };
    if outer_wins { outer } else { inner }
}

/// Puts the outer deadline back when it is dropped.
#[derive(Debug)]
pub struct Entered(Option<Deadline>);

impl Drop for Entered {
    #[inline]
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}

/// Makes `deadline` the current one, unless that is earlier. The guard must not be held across an await.
#[inline]
pub(crate) fn enter(deadline: Option<Deadline>) -> Entered {
    let outer = CURRENT.replace(deadline);
    if outer.is_some() {
        CURRENT.set(earliest(outer, deadline));
    }
    Entered(outer)
}

/// Runs `body` under `deadline`, or under the current one if that is earlier.
#[inline]
pub(crate) fn within<R>(deadline: Option<Deadline>, body: impl FnOnce() -> R) -> R {
    let _entered = enter(deadline);
    body()
}

/// Whether a wait that starts now would end before the current deadline.
pub(crate) fn allows(wait: Duration) -> bool {
    Deadline::current().is_none_or(|deadline| wait < deadline.remaining())
}

/// The time left, which is zero once the deadline has passed, or `None` if there is no deadline.
#[must_use]
pub fn remaining() -> Option<Duration> {
    Deadline::current().map(|deadline| deadline.remaining())
}

/// Fails once the deadline has passed.
///
/// # Errors
///
/// [`Error::Timeout`], naming the function that set the deadline.
pub fn check() -> Result<(), Error> {
    match Deadline::current() {
        Some(deadline) if deadline.remaining().is_zero() => Err(deadline.error()),
        _ => Ok(()),
    }
}
