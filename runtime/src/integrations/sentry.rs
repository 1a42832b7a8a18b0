//! What sentry-tracing can't read from a span's fields.

use std::sync::Arc;

use sentry_core::protocol::SpanStatus;
use sentry_core::{Hub, TransactionOrSpan};
use tracing::Span;

use crate::decorators::capture::{Ending, Fields, Parent};
use crate::expansion::Outcome;

fn current() -> Option<TransactionOrSpan> {
    Hub::with_active(|hub| hub.configure_scope(|scope| scope.get_span()))
}

/// The `sentry-trace` header of the current span.
pub(crate) fn header() -> Option<String> {
    current()?.iter_headers().find(|(name, _)| *name == "sentry-trace").map(|(_, value)| value)
}

/// Makes the span, and finds Sentry's counterpart of it.
pub(crate) fn start(
    mut fields: Fields,
    parent: Parent<'_>,
    continues: bool,
    make: impl FnOnce(Fields) -> Span,
) -> (Span, Option<TransactionOrSpan>) {
    let hub = Hub::current();
    if hub.client().is_none() {
        return (make(fields), None);
    }
    fields.sentry_trace = match parent {
        Parent::Served if continues => header(),
        #[cfg(feature = "tonic")]
        Parent::Remote(headers) => {
            headers.sentry_trace.clone().or_else(|| headers.trace.as_ref().map(|trace| trace.to_sentry()))
        }
        _ => None,
    };
    let span = if let Parent::Current = parent {
        make(fields)
    } else {
        // sentry-tracing starts a transaction only on a hub that has no span.
        let bare = Hub::new_from_top(hub);
        bare.configure_scope(|scope| scope.set_span(None));
        Hub::run(Arc::new(bare), || make(fields))
    };
    // If the layer is absent or filters the span out, the current one inside it is still the parent.
    let outside = header();
    let inside = span.in_scope(|| current().filter(|_| header() != outside));
    (span, inside)
}

pub(crate) fn status(ending: Ending) -> SpanStatus {
    match ending {
        Ending::Call(Outcome::Ok) => SpanStatus::Ok,
        Ending::Call(Outcome::Err | Outcome::Panic) => SpanStatus::InternalError,
        Ending::Call(Outcome::Cancelled) if crate::foundation::context::deadline::check().is_err() => {
            SpanStatus::DeadlineExceeded
        }
        Ending::Call(Outcome::Cancelled) => SpanStatus::Cancelled,
        #[cfg(feature = "tonic")]
        Ending::Grpc(code) => {
            use tonic::Code;
            match code {
                Code::Ok => SpanStatus::Ok,
                Code::Cancelled => SpanStatus::Cancelled,
                Code::Unknown => SpanStatus::UnknownError,
                Code::InvalidArgument => SpanStatus::InvalidArgument,
                Code::DeadlineExceeded => SpanStatus::DeadlineExceeded,
                Code::NotFound => SpanStatus::NotFound,
                Code::AlreadyExists => SpanStatus::AlreadyExists,
                Code::PermissionDenied => SpanStatus::PermissionDenied,
                Code::ResourceExhausted => SpanStatus::ResourceExhausted,
                Code::FailedPrecondition => SpanStatus::FailedPrecondition,
                Code::Aborted => SpanStatus::Aborted,
                Code::OutOfRange => SpanStatus::OutOfRange,
                Code::Unimplemented => SpanStatus::Unimplemented,
                Code::Internal => SpanStatus::InternalError,
                Code::Unavailable => SpanStatus::Unavailable,
                Code::DataLoss => SpanStatus::DataLoss,
                Code::Unauthenticated => SpanStatus::Unauthenticated,
            }
        }
    }
}
