//! Traces and deadlines across gRPC calls, as tower layers for tonic. Needs the feature `tonic`.
//!
//! Put [`ClientLayer`] around a channel and [`ServerLayer`] on a server. [`Error`] converts to a
//! `Status`, so a service's methods can be decorated as they are.

mod client;
#[cfg(feature = "opentelemetry")]
pub(crate) mod opentelemetry;
mod server;
mod status;
mod timeout;
pub(crate) mod w3c;

pub use client::{ClientFuture, ClientLayer, ClientService};
pub use server::{ServerBody, ServerFuture, ServerLayer, ServerService};
use tonic::Status;

use crate::Error;
use crate::error::ErrorKind;

/// The message names no function and holds nothing of the error's source. The error itself is the
/// status's source, which stays in this process.
///
/// | error | code |
/// | --- | --- |
/// | `Timeout` | `DEADLINE_EXCEEDED` |
/// | `RateLimited`, `Busy` | `RESOURCE_EXHAUSTED` |
/// | `CircuitOpen`, `Unavailable`, `Overloaded`, `Exhausted` | `UNAVAILABLE` |
/// | `Deprecated` | `UNIMPLEMENTED` |
/// | `Database` | `ABORTED` for a conflict, `UNKNOWN` for `CommitUnknown`, else `INTERNAL` |
impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let mut status = match &error {
            Error::Timeout { .. } => Status::deadline_exceeded("the deadline passed"),
            Error::RateLimited { retry_after, .. } => {
                Status::resource_exhausted(format!("rate limited: retry after {retry_after:?}"))
            }
            Error::Busy { .. } => Status::resource_exhausted("too many calls at once"),
            Error::CircuitOpen { .. }
            | Error::Unavailable { .. }
            | Error::Overloaded { .. }
            | Error::Exhausted { .. } => Status::unavailable("the service is unavailable"),
            Error::Deprecated { message, .. } => Status::unimplemented(*message),
            Error::Database { kind, .. } if kind.is_conflict() => {
                Status::aborted("the transaction conflicted with another")
            }
            Error::Database { kind: ErrorKind::CommitUnknown, .. } => {
                Status::unknown("the call may or may not have taken effect")
            }
            Error::Database { .. } => Status::internal("internal error"),
        };
        status.set_source(std::sync::Arc::new(error));
        status
    }
}

/// `INVALID_ARGUMENT`, with the field's path and the reason.
#[cfg(feature = "prost")]
impl From<crate::integrations::prost::Error> for Status {
    fn from(error: crate::integrations::prost::Error) -> Self {
        Status::invalid_argument(error.to_string())
    }
}
