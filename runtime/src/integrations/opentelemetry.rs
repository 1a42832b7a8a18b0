//! What tracing-opentelemetry can't read from a span's fields.

use opentelemetry::Context;
use opentelemetry::trace::TraceContextExt;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use crate::decorators::capture::Parent;

/// Whether the user has attached a context that was extracted from a request.
pub(crate) fn has_remote_parent() -> bool {
    Context::map_current(|context| context.span().span_context().is_remote())
}

/// Gives a new transaction its parent. That fails only where no layer exports the span.
pub(crate) fn place(span: Span, parent: Parent<'_>, continues: bool) -> Span {
    let context = match parent {
        Parent::Served if continues && has_remote_parent() => Some(Context::current()),
        #[cfg(feature = "tonic")]
        Parent::Remote(headers) => headers.trace.as_ref().map(w3c::to_context),
        _ => None,
    };
    if let Some(context) = context {
        let _ = span.set_parent(context);
    }
    span
}

#[cfg(feature = "tonic")]
pub(crate) mod w3c {
    use opentelemetry::trace::{SpanContext, TraceFlags};

    use super::{Context, OpenTelemetrySpanExt, Span, TraceContextExt};
    use crate::integrations::tonic::w3c::TraceContext;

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
}
