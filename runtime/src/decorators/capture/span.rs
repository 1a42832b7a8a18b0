//! A `tracing` span that Sentry and OpenTelemetry understand, and that ends with an outcome.

#![allow(missing_docs, missing_debug_implementations)]

use tracing::{Id, Span};

use crate::expansion::Outcome;

/// What a span is made with. The fields of an integration that is off are `None`, which keeps them
/// out of logs.
pub struct Fields {
    pub parent: Option<Id>,
    pub otel_name: Option<String>,
    pub otel_kind: Option<&'static str>,
    /// Elastic APM takes a transaction's type from the attribute `type`.
    pub elastic_type: Option<&'static str>,
    pub sentry_name: Option<String>,
    pub sentry_op: Option<&'static str>,
    pub sentry_trace: Option<String>,
}

/// Where a span belongs.
#[derive(Clone, Copy)]
pub(crate) enum Parent<'a> {
    /// It is a child of the current span.
    Current,
    /// It is a transaction, in the trace that this process is serving or else in a new one.
    Served,
    /// It is a transaction, in the trace that a request's headers name or else in a new one.
    #[allow(dead_code, reason = "made by `tonic`, and read by `sentry` and `opentelemetry`")]
    Remote(&'a Remote),
}

#[cfg(feature = "tonic")]
type Remote = crate::integrations::tonic::w3c::Headers;
#[cfg(not(feature = "tonic"))]
type Remote = std::convert::Infallible;

#[derive(Clone, Copy)]
pub(crate) enum Ending {
    Call(Outcome),
    #[cfg(feature = "tonic")]
    Grpc(tonic::Code),
}

/// If it is dropped before its end is known, the call panicked or was cancelled.
pub struct Capture {
    pub(crate) span: Span,
    ended: bool,
    /// sentry-tracing never sets a status, so we do.
    #[cfg(feature = "sentry")]
    sentry: Option<sentry_core::TransactionOrSpan>,
}

impl Capture {
    pub(crate) fn start(name: &str, op: &'static str, parent: Parent<'_>, make: impl FnOnce(Fields) -> Span) -> Self {
        let (otel, sentry) = (cfg!(feature = "opentelemetry"), cfg!(feature = "sentry"));
        let is_transaction = !matches!(parent, Parent::Current);
        let continues = matches!(parent, Parent::Served) && is_serving();
        let fields = Fields {
            parent: continues.then(|| Span::current().id()).flatten(),
            otel_name: otel.then(|| name.to_owned()),
            // Elastic makes a transaction of a root, and of a server span that has a parent.
            otel_kind: (otel && is_transaction).then_some("server"),
            elastic_type: (otel && is_transaction).then_some(op),
            sentry_name: sentry.then(|| name.to_owned()),
            sentry_op: sentry.then_some(op),
            sentry_trace: None,
        };
        #[cfg(feature = "opentelemetry")]
        let make = |fields| crate::integrations::opentelemetry::place(make(fields), parent, continues);
        #[cfg(feature = "sentry")]
        let (span, sentry) = crate::integrations::sentry::start(fields, parent, continues, make);
        #[cfg(not(feature = "sentry"))]
        let span = make(fields);
        Self {
            span,
            ended: false,
            #[cfg(feature = "sentry")]
            sentry,
        }
    }

    /// Only the first ending counts.
    pub(crate) fn end(&mut self, ending: Ending) {
        if std::mem::replace(&mut self.ended, true) {
            return;
        }
        let (outcome, failed) = match ending {
            Ending::Call(outcome) => (outcome, outcome != Outcome::Ok),
            #[cfg(feature = "tonic")]
            Ending::Grpc(code) => {
                self.span.record("rpc.grpc.status_code", code as i32);
                (if code == tonic::Code::Ok { Outcome::Ok } else { Outcome::Err }, code != tonic::Code::Ok)
            }
        };
        self.span.record("outcome", outcome.as_str());
        if cfg!(feature = "opentelemetry") {
            // "ok" is final, so an ERROR event on the way to success doesn't make the span a failure.
            self.span.record("otel.status_code", if failed { "error" } else { "ok" });
        }
        #[cfg(feature = "sentry")]
        if let Some(span) = &self.sentry {
            span.set_status(crate::integrations::sentry::status(ending));
        }
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.end(Ending::Call(Outcome::interrupted()));
    }
}

/// Whether the current call is part of a trace that came from another process.
fn is_serving() -> bool {
    let serving = false;
    #[cfg(feature = "tonic")]
    let serving = serving || crate::integrations::tonic::w3c::serving().is_some();
    #[cfg(feature = "opentelemetry")]
    let serving = serving || crate::integrations::opentelemetry::has_remote_parent();
    serving
}

/// Makes a span with the fields that [`Capture`] needs, and more of the caller's.
#[doc(hidden)]
#[macro_export]
macro_rules! __capture_span {
    ($fields:ident, [$($parent:tt)*], $name:literal, $($more:tt)*) => {
        $crate::__private::tracing::span!(
            $($parent)*
            $crate::__private::tracing::Level::INFO,
            $name,
            $($more)*
            outcome = $crate::__private::tracing::field::Empty,
            otel.name = $fields.otel_name,
            otel.kind = $fields.otel_kind,
            otel.status_code = $crate::__private::tracing::field::Empty,
            "type" = $fields.elastic_type,
            sentry.name = $fields.sentry_name,
            sentry.op = $fields.sentry_op,
            sentry.trace = $fields.sentry_trace,
        )
    };
}
