//! W3C Trace Context: how a trace passes from one process to the next.

use std::sync::Arc;

use http::{HeaderMap, HeaderValue};

use crate::foundation::scoped::{self, Scoped};

thread_local! {
    static SERVING: Scoped<Arc<TraceContext>> = const { Scoped::new() };
}

/// The trace of the request that the current call serves. With no SDK, this is what is passed on.
pub(crate) fn serving() -> Option<Arc<TraceContext>> {
    scoped::get(&SERVING)
}

pub(crate) fn serve<R>(trace: Option<Arc<TraceContext>>, body: impl FnOnce() -> R) -> R {
    scoped::with(&SERVING, trace, body)
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct TraceContext {
    pub(crate) trace_id: u128,
    pub(crate) span_id: u64,
    pub(crate) sampled: bool,
    pub(crate) state: Option<String>,
}

impl TraceContext {
    pub(crate) fn random() -> Self {
        use std::hash::{BuildHasher, RandomState};

        // Not fastrand, which a program may have seeded alike in every process.
        let random = || RandomState::new().hash_one(0_u8).max(1);
        Self {
            trace_id: u128::from(random()) << 64 | u128::from(random()),
            span_id: random(),
            sampled: true,
            state: None,
        }
    }

    /// Reads `<version>-<trace id>-<span id>-<flags>`. Later versions may add parts.
    fn parse(traceparent: &str) -> Option<Self> {
        let mut parts = traceparent.split('-');
        let (version, trace_id, span_id, flags) =
            (hex(parts.next()?, 2)?, parts.next()?, parts.next()?, hex(parts.next()?, 2)?);
        let well_formed = version != 0xff && (version > 0 || parts.next().is_none());
        Self::of_ids(trace_id, span_id, flags & 1 == 1).filter(|_| well_formed)
    }

    fn of_ids(trace_id: &str, span_id: &str, sampled: bool) -> Option<Self> {
        let (trace_id, span_id) = (hex(trace_id, 32)?, u64::try_from(hex(span_id, 16)?).ok()?);
        (trace_id != 0 && span_id != 0).then_some(Self { trace_id, span_id, sampled, state: None })
    }

    /// Reads `<trace id>-<span id>`, with `-0` or `-1` if sampling is decided.
    fn parse_sentry(header: &str) -> Option<Self> {
        let mut parts = header.splitn(3, '-');
        let (trace_id, span_id, sampled) = (parts.next()?, parts.next()?, parts.next());
        Self::of_ids(trace_id, span_id, sampled != Some("0")).filter(|_| matches!(sampled, None | Some("0" | "1")))
    }

    #[cfg(feature = "sentry")]
    pub(crate) fn to_sentry(&self) -> String {
        format!("{:032x}-{:016x}-{}", self.trace_id, self.span_id, u8::from(self.sampled))
    }
}

fn hex(digits: &str, length: usize) -> Option<u128> {
    let valid = digits.len() == length && digits.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'));
    u128::from_str_radix(digits, 16).ok().filter(|_| valid)
}

/// The tracing headers of a request. Malformed ones count as absent.
pub(crate) struct Headers {
    pub(crate) trace: Option<TraceContext>,
    /// Sentry's own ids, which differ from OpenTelemetry's where a client runs both.
    pub(crate) sentry_trace: Option<String>,
}

impl Headers {
    pub(crate) fn read(headers: &HeaderMap) -> Self {
        let only = |name| match headers.get_all(name).iter().collect::<Vec<_>>().as_slice() {
            [value] => value.to_str().ok().map(str::trim),
            _ => None,
        };
        let state = || only("tracestate").map(str::to_owned);
        Self {
            trace: only("traceparent")
                .and_then(TraceContext::parse)
                .map(|trace| TraceContext { state: state(), ..trace }),
            sentry_trace: only("sentry-trace")
                .filter(|header| TraceContext::parse_sentry(header).is_some())
                .map(str::to_owned),
        }
    }

    /// The current trace by OpenTelemetry, or Sentry, or the request being served, or else a new one.
    pub(crate) fn current() -> Self {
        let (trace, sentry_trace) = (None, None::<String>);
        #[cfg(feature = "opentelemetry")]
        let trace = trace.or_else(super::opentelemetry::current);
        #[cfg(feature = "sentry")]
        let sentry_trace = sentry_trace.or_else(crate::integrations::sentry::header);
        let trace = trace
            .or_else(|| TraceContext::parse_sentry(sentry_trace.as_deref()?))
            .or_else(|| serving().as_deref().cloned())
            .unwrap_or_else(TraceContext::random);
        Self { trace: Some(trace), sentry_trace }
    }

    /// The `sentry-trace` that a transaction for this request continues.
    #[cfg(feature = "sentry")]
    pub(crate) fn for_sentry(&self) -> Option<String> {
        self.sentry_trace.clone().or_else(|| self.trace.as_ref().map(TraceContext::to_sentry))
    }

    pub(crate) fn write(self, headers: &mut HeaderMap) {
        let parent = |trace: &TraceContext| {
            format!("00-{:032x}-{:016x}-{:02x}", trace.trace_id, trace.span_id, u8::from(trace.sampled))
        };
        let values = [
            ("traceparent", self.trace.as_ref().map(parent)),
            ("tracestate", self.trace.and_then(|trace| trace.state)),
            ("sentry-trace", self.sentry_trace),
        ];
        for (name, value) in values {
            match value.and_then(|value| HeaderValue::try_from(value).ok()) {
                Some(value) => headers.insert(name, value),
                None => headers.remove(name),
            };
        }
    }
}
