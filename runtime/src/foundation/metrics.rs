//! What decorators count. `docs/observability.md` lists the metrics. No label ever holds a key or an argument.

use std::time::Duration;

pub(crate) type Label = (&'static str, &'static str);

/// Where metrics go. The integration implements it for [`Installed`]; without one, each call is empty.
pub(crate) trait Recorder {
    const IS_LISTENING: bool;
    /// A counter's name and labels, made once.
    type Prepared: Default + Send + Sync;

    #[inline]
    fn prepare(_name: &'static str, _function: &'static str) -> Self::Prepared {
        Self::Prepared::default()
    }

    #[inline]
    fn count_prepared(_: &Self::Prepared) {}

    #[inline]
    fn count(_name: &'static str, _labels: &[Label]) {}

    #[inline]
    fn adjust_gauge(_name: &'static str, _labels: &[Label], _change: f64) {}

    #[inline]
    fn record_duration(_name: &'static str, _labels: &[Label], _elapsed: Duration) {}
}

pub(crate) struct Installed;

pub(crate) const ARE_RECORDED: bool = Installed::IS_LISTENING;

#[inline]
pub(crate) fn duration(function: &'static str, elapsed: Duration, outcome: &'static str) {
    Installed::record_duration(
        "bedeck_call_duration_seconds",
        &[("function", function), ("outcome", outcome)],
        elapsed,
    );
}

macro_rules! counters {
    ($($event:ident => $name:literal,)*) => {$(
        #[inline]
        pub(crate) fn $event(function: &'static str) {
            Installed::count($name, &[("function", function)]);
        }
    )*};
}

counters! {
    retry => "bedeck_retries_total",
    retry_budget_exhausted => "bedeck_retry_budget_exhausted_total",
    timeout => "bedeck_timeouts_total",
    commit => "bedeck_commits_total",
    rollback => "bedeck_rollbacks_total",
}

/// Counts one call in a gauge for as long as it lives.
pub(crate) struct Gauge {
    name: &'static str,
    function: &'static str,
}

impl Gauge {
    #[inline]
    fn raise(name: &'static str, function: &'static str) -> Self {
        Installed::adjust_gauge(name, &[("function", function)], 1.0);
        Self { name, function }
    }
}

impl Drop for Gauge {
    #[inline]
    fn drop(&mut self) {
        Installed::adjust_gauge(self.name, &[("function", self.function)], -1.0);
    }
}

#[inline]
pub(crate) fn waiting(function: &'static str) -> Gauge {
    Gauge::raise("bedeck_calls_waiting", function)
}

#[inline]
pub(crate) fn in_flight(function: &'static str) -> Gauge {
    Gauge::raise("bedeck_calls_in_flight", function)
}

/// A cache's counters. They are prepared, because naming one allocates and a hit must not.
pub(crate) struct CacheCounters {
    hits: <Installed as Recorder>::Prepared,
    misses: <Installed as Recorder>::Prepared,
}

impl CacheCounters {
    pub(crate) fn new(function: &'static str) -> Self {
        Self {
            hits: Installed::prepare("bedeck_cache_hits_total", function),
            misses: Installed::prepare("bedeck_cache_misses_total", function),
        }
    }

    #[inline]
    pub(crate) fn hit(&self) {
        Installed::count_prepared(&self.hits);
    }

    #[inline]
    pub(crate) fn miss(&self) {
        Installed::count_prepared(&self.misses);
    }
}

/// Why a call was turned away without running.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Rejection {
    RateLimited,
    Busy,
    CircuitOpen,
    Overloaded,
    #[allow(dead_code, reason = "only an integration can be unavailable")]
    Unavailable,
}

#[inline]
pub(crate) fn rejection(function: &'static str, reason: Rejection) {
    let reason = match reason {
        Rejection::RateLimited => "rate_limited",
        Rejection::Busy => "busy",
        Rejection::CircuitOpen => "circuit_open",
        Rejection::Overloaded => "overloaded",
        Rejection::Unavailable => "unavailable",
    };
    Installed::count("bedeck_rejections_total", &[("function", function), ("reason", reason)]);
}

/// Counts the circuits in each state but closed, since a keyed breaker has many.
#[inline]
pub(crate) fn circuits(function: &'static str, state: &'static str, change: f64) {
    Installed::adjust_gauge("bedeck_circuits", &[("function", function), ("state", state)], change);
}
