//! Making [`Error::Database`].

use std::borrow::Cow;

use super::{BoxError, Error, ErrorKind};

/// The source of an [`Error::Database`]. It repeats the kind, because `#[error(transparent)]` hides
/// the outer error and shows only this.
#[derive(Debug, thiserror::Error)]
#[error("{reason}")]
pub struct Failure {
    pub(crate) kind: ErrorKind,
    reason: Cow<'static, str>,
    source: Option<BoxError>,
}

impl Failure {
    pub(crate) fn new(kind: ErrorKind, reason: impl Into<Cow<'static, str>>) -> Self {
        Self { kind, reason: reason.into(), source: None }
    }

    pub(crate) fn of_driver(kind: ErrorKind, error: impl Into<BoxError>) -> Self {
        Self { kind, reason: "the driver failed".into(), source: Some(error.into()) }
    }

    pub(crate) fn because(self, reason: &'static str) -> Self {
        Self { reason: reason.into(), ..self }
    }

    /// With the driver's own words, for a log.
    pub(crate) fn describe(&self) -> String {
        self.source.as_ref().map_or_else(|| self.reason.to_string(), ToString::to_string)
    }

    pub(crate) fn in_function(self, function: &'static str) -> Error {
        Error::Database { function, kind: self.kind, source: Box::new(self) }
    }
}
