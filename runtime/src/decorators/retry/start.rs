use std::time::{Duration, Instant};

use crate::foundation::clock::Clock;
use crate::foundation::sandbox;

/// A point from which time is counted.
#[derive(Clone, Copy)]
pub(super) enum Start {
    Real(Instant),
    /// In a sandbox only virtual time counts, so that a test's arithmetic comes out exact.
    Virtual(Duration),
}

impl Start {
    #[inline]
    pub(super) fn now(clock: Clock) -> Self {
        sandbox::elapsed().map_or_else(|| Self::Real(clock.now()), Self::Virtual)
    }

    pub(super) fn elapsed(self, clock: Clock) -> Duration {
        match self {
            Self::Real(start) => clock.since(start),
            Self::Virtual(start) => sandbox::elapsed().unwrap_or(start).saturating_sub(start),
        }
    }
}
