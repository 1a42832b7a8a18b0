//! `#[timing]`.

use std::time::{Duration, Instant};

use crate::expansion::{Kind, Outcome};
use crate::foundation::clock::Clock;
use crate::foundation::metrics;

/// Writes the event. It comes from the caller's crate, where the event's target is fixed.
type Log = fn(&'static str, Duration, Outcome);

/// Reports one call when it returns, or when it is dropped by a panic or a cancellation.
pub struct Timing(Option<Running>);

struct Running {
    function: &'static str,
    clock: Clock,
    start: Instant,
    slow: Option<Duration>,
    log: Log,
}

impl Timing {
    #[inline]
    pub fn start(function: &'static str, clock: Clock, slow: Option<Duration>, (heard, log): (bool, Log)) -> Self {
        if !heard && !metrics::WANTS_DURATIONS {
            return Self(None);
        }
        Self(Some(Running { function, clock, start: clock.now(), slow, log }))
    }

    #[inline]
    pub fn finish<R>(mut self, kind: impl Kind<R>, returned: R) -> R {
        if let Some(running) = self.0.take() {
            running.report(kind.outcome(&returned));
        }
        returned
    }
}

impl Drop for Timing {
    #[inline]
    fn drop(&mut self) {
        if let Some(running) = self.0.take() {
            running.report(Outcome::interrupted());
        }
    }
}

impl Running {
    #[inline(never)]
    fn report(self, outcome: Outcome) {
        let elapsed = self.clock.since(self.start);
        metrics::duration(self.function, elapsed, outcome.as_str());
        if self.slow.is_none_or(|slow| elapsed > slow) {
            (self.log)(self.function, elapsed, outcome);
        }
    }
}

/// Whether anybody listens at `$level` in the calling module, and how to tell them.
#[doc(hidden)]
#[macro_export]
macro_rules! __timing_log {
    ($level:ident, $message:literal) => {
        (
            $crate::__private::tracing::event_enabled!(
                $crate::__private::tracing::Level::$level,
                function,
                elapsed,
                outcome
            ),
            |function, elapsed, outcome| {
                $crate::__private::tracing::event!(
                    $crate::__private::tracing::Level::$level,
                    function,
                    ?elapsed,
                    outcome = outcome.as_str(),
                    $message
                );
            },
        )
    };
}

pub use __timing_log as log;
