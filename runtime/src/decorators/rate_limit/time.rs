//! The time that waiters keep.

use std::time::{Duration, Instant};

use crate::foundation::clock::{Clock, Moment};
use crate::foundation::sandbox;

/// What a caller's waits run on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Time {
    /// A clock of ours, which a sandbox takes the place of.
    Local(Clock),
    /// That of a server, which no sandbox reaches.
    #[allow(dead_code, reason = "only an integration has a server")]
    Remote(Clock),
}

impl Time {
    pub(super) fn is_virtual(self) -> bool {
        matches!(self, Self::Local(_)) && sandbox::elapsed().is_some()
    }

    fn read(self) -> Instant {
        let (Self::Local(clock) | Self::Remote(clock)) = self;
        let now = clock.now();
        now.checked_sub(sandbox::elapsed().unwrap_or_default()).unwrap_or(now)
    }

    #[cfg(feature = "tokio")]
    pub(super) async fn sleep(self, duration: Duration) {
        match self {
            Self::Local(_) => crate::foundation::clock::sleep_async(duration).await,
            Self::Remote(_) => Box::pin(tokio::time::sleep(duration)).await,
        }
    }
}

/// A line's time. It follows the clock that the first waiter sleeps on, because a test may have
/// paused tokio's, and the turn must still be there when the sleep ends.
pub(super) struct Stopwatch {
    start: Moment,
    time: Time,
    started: Instant,
}

impl Stopwatch {
    pub(super) fn start(now: Moment, time: Time) -> Self {
        Self { start: now, time, started: time.read() }
    }

    pub(super) fn now(&self) -> Moment {
        if self.time.is_virtual() { Moment::now() } else { self.start.plus(self.elapsed()) }
    }

    pub(super) fn follow(&mut self, time: Time) {
        if time != self.time {
            *self = Self::start(self.now(), time);
        }
    }

    fn elapsed(&self) -> Duration {
        self.time.read().saturating_duration_since(self.started)
    }
}
