//! How a served call's gRPC code becomes the status of its span.

use tonic::Code;

use crate::decorators::capture::Capture;
use crate::expansion::Outcome;

pub(super) fn record(capture: &mut Capture, code: Code) {
    let outcome = if code == Code::Ok { Outcome::Ok } else { Outcome::Err };
    capture.end_with(outcome, |span, _twin| {
        span.record("rpc.grpc.status_code", code as i32);
        #[cfg(feature = "opentelemetry")]
        crate::integrations::opentelemetry::set_status(span, code != Code::Ok);
        #[cfg(feature = "sentry")]
        if let Some(twin) = &_twin.sentry {
            twin.set_status(for_sentry(code));
        }
    });
}

#[cfg(feature = "sentry")]
fn for_sentry(code: Code) -> sentry_core::protocol::SpanStatus {
    use sentry_core::protocol::SpanStatus;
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
