//! Where decorators report to the `metrics` crate. Without that feature, each call is empty.
//! `docs/observability.md` lists the metrics. No label ever holds a key or an argument.

#![cfg_attr(not(feature = "metrics"), allow(unused_variables))]

use std::time::Duration;

use crate::glue::Outcome;

/// The crate can't tell whether a recorder is installed, so its feature counts as a listener.
pub(crate) const WANTS_DURATIONS: bool = cfg!(feature = "metrics");

#[inline]
pub(crate) fn duration(function: &'static str, elapsed: Duration, outcome: Outcome) {
    #[cfg(feature = "metrics")]
    metrics::histogram!("bedeck_call_duration_seconds", "function" => function, "outcome" => outcome.as_str())
        .record(elapsed);
}

macro_rules! counters {
    ($($event:ident => $name:literal,)*) => {$(
        #[inline]
        pub(crate) fn $event(function: &'static str) {
            #[cfg(feature = "metrics")]
            metrics::counter!($name, "function" => function).increment(1);
        }
    )*};
}

counters! {
    retry => "bedeck_retries_total",
    timeout => "bedeck_timeouts_total",
    commit => "bedeck_commits_total",
    rollback => "bedeck_rollbacks_total",
}

/// A cache's counters. Their keys are made once, because making one allocates and a hit must not.
pub(crate) struct CacheCounters {
    #[cfg(feature = "metrics")]
    keys: [metrics::Key; 2],
}

impl CacheCounters {
    pub(crate) fn new(function: &'static str) -> Self {
        Self {
            #[cfg(feature = "metrics")]
            keys: ["bedeck_cache_hits_total", "bedeck_cache_misses_total"]
                .map(|name| metrics::Key::from_parts(name, &[("function", function)])),
        }
    }

    #[inline]
    pub(crate) fn hit(&self) {
        #[cfg(feature = "metrics")]
        increment(&self.keys[0]);
    }

    #[inline]
    pub(crate) fn miss(&self) {
        #[cfg(feature = "metrics")]
        increment(&self.keys[1]);
    }
}

#[cfg(feature = "metrics")]
fn increment(key: &metrics::Key) {
    static METADATA: metrics::Metadata<'_> =
        metrics::Metadata::new(module_path!(), metrics::Level::INFO, Some(module_path!()));
    metrics::with_recorder(|recorder| recorder.register_counter(key, &METADATA)).increment(1);
}

/// Why a call was turned away without running.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Rejection {
    RateLimited,
    CircuitOpen,
    Overloaded,
    #[cfg(feature = "redis")]
    Unavailable,
}

#[inline]
pub(crate) fn rejection(function: &'static str, reason: Rejection) {
    let reason = match reason {
        Rejection::RateLimited => "rate_limited",
        Rejection::CircuitOpen => "circuit_open",
        Rejection::Overloaded => "overloaded",
        #[cfg(feature = "redis")]
        Rejection::Unavailable => "unavailable",
    };
    #[cfg(feature = "metrics")]
    metrics::counter!("bedeck_rejections_total", "function" => function, "reason" => reason).increment(1);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Circuit {
    Closed,
    HalfOpen,
    Open,
}

/// Counts the circuits in each state but closed, since a keyed breaker has many.
#[inline]
pub(crate) fn circuit(function: &'static str, from: Circuit, to: Circuit) {
    for (position, change) in [(from, -1.0), (to, 1.0)] {
        let state = match position {
            Circuit::Closed => continue,
            Circuit::HalfOpen => "half_open",
            Circuit::Open => "open",
        };
        #[cfg(feature = "metrics")]
        metrics::gauge!("bedeck_circuits", "function" => function, "state" => state).increment(change);
    }
}
