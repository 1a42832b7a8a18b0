//! Converts between a request's trace and OpenTelemetry's context.

use opentelemetry::Context;
use opentelemetry::trace::{SpanContext, TraceContextExt, TraceFlags};
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use super::w3c::TraceContext;

pub(crate) fn to_context(trace: &TraceContext) -> Context {
    let state = trace.state.as_deref().and_then(|state| state.parse().ok()).unwrap_or_default();
    let flags = TraceFlags::default().with_sampled(trace.sampled);
    Context::new().with_remote_span_context(SpanContext::new(
        trace.trace_id.into(),
        trace.span_id.into(),
        flags,
        true,
        state,
    ))
}

pub(crate) fn current() -> Option<TraceContext> {
    [Span::current().context(), Context::current()].iter().find_map(|context| {
        let span = context.span();
        let span = Some(span.span_context()).filter(|span| span.is_valid())?;
        Some(TraceContext {
            trace_id: u128::from_be_bytes(span.trace_id().to_bytes()),
            span_id: u64::from_be_bytes(span.span_id().to_bytes()),
            sampled: span.is_sampled(),
            state: Some(span.trace_state().header()).filter(|state| !state.is_empty()),
        })
    })
}
