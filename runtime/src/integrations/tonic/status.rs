//! A call's gRPC code, and the status that it gives the server's span.

use http::HeaderMap;
use tonic::{Code, Status};

use crate::decorators::capture::Capture;
use crate::expansion::Outcome;

/// The code is in the headers of an answer with no body, and otherwise in its trailers.
pub(super) fn read(headers: &HeaderMap) -> Option<Code> {
    headers.get(Status::GRPC_STATUS).map(|code| Code::from_bytes(code.as_bytes()))
}

pub(super) fn record(capture: &mut Capture, outcome: Outcome, code: Code) {
    capture.end_with(outcome, |span, _twin| {
        span.record("rpc.grpc.status_code", code as i32);
        #[cfg(feature = "opentelemetry")]
        if code == Code::Ok || is_the_servers_fault(code) {
            crate::integrations::opentelemetry::set_status(span, code != Code::Ok);
        }
        #[cfg(feature = "sentry")]
        if let Some(twin) = &_twin.sentry {
            twin.set_status(for_sentry(code));
        }
    });
}

/// OpenTelemetry's conventions for gRPC leave a server span's status unset for the other failures.
#[cfg(feature = "opentelemetry")]
fn is_the_servers_fault(code: Code) -> bool {
    use Code::{DataLoss, DeadlineExceeded, Internal, Unavailable, Unimplemented, Unknown};
    matches!(code, Unknown | DeadlineExceeded | Unimplemented | Internal | Unavailable | DataLoss)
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
