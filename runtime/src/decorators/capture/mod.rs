//! `#[capture_span]` and `#[capture_transaction]`.

pub mod callsite;
mod span;

use tracing::instrument::{Instrument, Instrumented};

pub use self::span::{Capture, Fields};
pub(crate) use self::span::{Parent, Tracers};
use crate::expansion::Kind;

impl Capture {
    pub fn run<R>(&self, body: impl FnOnce() -> R) -> R {
        self.span.in_scope(body)
    }

    pub fn run_async<F: Future>(&self, body: F) -> Instrumented<F> {
        body.instrument(self.span.clone())
    }

    pub fn finish<R>(mut self, kind: impl Kind<R>, returned: R) -> R {
        self.end(kind.outcome(&returned));
        returned
    }
}
