//! What leaves the process: traces and metrics.

mod capture;
mod inherited;
pub(crate) mod metrics;
#[cfg(feature = "opentelemetry")]
pub(crate) mod opentelemetry;
#[cfg(feature = "sentry")]
pub(crate) mod sentry;
#[cfg(feature = "tonic")]
pub(crate) mod w3c;

pub use capture::{Capture, Fields};
pub(crate) use capture::{Ending, Parent};
pub(crate) use inherited::Inherited;
