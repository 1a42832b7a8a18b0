use std::time::Duration;

use super::os;
use crate::foundation::sandbox;

/// A point on the clock of [`os`], in nanoseconds. In a sandbox that clock stands still until it
/// is advanced. Arithmetic saturates at [`Moment::NEVER`], which is never reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub(crate) u64);

impl Moment {
    pub(crate) const NEVER: Self = Self(u64::MAX);

    #[inline]
    pub(crate) fn now() -> Self {
        Self::sandboxed().unwrap_or_else(Self::real)
    }

    /// The present, as the start of `span`. For a long one it may be a tick early, which spares the precise clock.
    #[inline]
    pub(crate) fn start_of(span: Duration) -> Self {
        const LONG: Duration = Duration::from_secs(60);
        Self::sandboxed().unwrap_or_else(|| if span >= LONG { Self(os::coarse()) } else { Self::real() })
    }

    /// The present outside any sandbox.
    #[inline]
    pub(crate) fn real() -> Self {
        Self(os::precise())
    }

    #[inline]
    fn sandboxed() -> Option<Self> {
        sandbox::now().map(|now| Self(now.min(u64::MAX - 1)))
    }

    /// What [`Now::tick`] gives at about this moment, which must be the present.
    #[inline]
    pub(crate) fn tick(self) -> u64 {
        if sandbox::elapsed().is_some() { os::coarse() } else { self.0 }
    }

    #[inline]
    pub(crate) fn plus(self, duration: Duration) -> Self {
        let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
        Self(self.0.saturating_add(nanos))
    }

    #[inline]
    pub(crate) fn until(self, later: Self) -> Duration {
        if later == Self::NEVER { Duration::MAX } else { Duration::from_nanos(later.0.saturating_sub(self.0)) }
    }
}

/// A cheap reading of the clock that still answers exactly: it consults the precise clock only
/// about moments that are near.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Now {
    tick: u64,
}

impl Now {
    #[inline]
    pub(crate) fn read() -> Self {
        Self { tick: os::coarse() }
    }

    /// Real time as of the last timer tick, in a sandbox too. Good for ordering, not for expiry.
    #[inline]
    pub(crate) fn tick(self) -> u64 {
        self.tick
    }

    /// May be late by a tick, which does for housekeeping.
    #[inline]
    pub(crate) fn has_roughly_reached(self, moment: Moment) -> bool {
        Moment::sandboxed().map_or(self.tick, |now| now.0) >= moment.0
    }

    #[inline]
    pub(crate) fn has_reached(self, moment: Moment) -> bool {
        if let Some(now) = Moment::sandboxed() {
            return now >= moment;
        }
        self.tick + os::COARSE_LAG >= moment.0 && (self.tick >= moment.0 || os::precise() >= moment.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_just_past_is_reached_before_the_coarse_clock_ticks() {
        for _ in 0..10_000 {
            let past = Moment::now();
            assert!(Now::read().has_reached(past));
        }
    }

    #[test]
    fn the_longest_duration_means_never() {
        assert_eq!(Moment::now().plus(Duration::MAX), Moment::NEVER);
        assert!(!Now::read().has_reached(Moment::NEVER));
    }
}
