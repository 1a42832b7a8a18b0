//! [`Error`] as an HTTP response.

use std::time::Duration;

use axum_core::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::RETRY_AFTER;

use crate::Error;

/// 429 for a rate limit, 504 for a timeout, 410 for a deprecation, 503 for an open circuit, a full
/// concurrency limit or an outage of Redis, and 500 otherwise. A limit and a circuit add `Retry-After`, rounded up.
///
/// The body is the status's name, or a deprecation's message. Nothing else about the error leaves
/// the process; for a 500 it is logged.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (status, retry_after) = match self {
            Error::Deprecated { message, .. } => return (StatusCode::GONE, message).into_response(),
            Error::RateLimited { retry_after, .. } => (StatusCode::TOO_MANY_REQUESTS, Some(retry_after)),
            Error::CircuitOpen { retry_after, .. } => (StatusCode::SERVICE_UNAVAILABLE, Some(retry_after)),
            Error::Busy { .. } | Error::Unavailable { .. } => (StatusCode::SERVICE_UNAVAILABLE, None),
            Error::Timeout { .. } => (StatusCode::GATEWAY_TIMEOUT, None),
            Error::Overloaded { .. } | Error::Exhausted { .. } | Error::Database { .. } => {
                tracing::error!(target: "bedeck::axum", error = self.to_string(), "a handler failed");
                (StatusCode::INTERNAL_SERVER_ERROR, None)
            }
        };
        let mut response = (status, status.canonical_reason().unwrap_or_default()).into_response();
        if let Some(wait) = retry_after.filter(|wait| *wait != Duration::MAX) {
            let seconds = wait.as_secs().saturating_add(u64::from(wait.subsec_nanos() > 0));
            response.headers_mut().insert(RETRY_AFTER, seconds.max(1).into());
        }
        response
    }
}
