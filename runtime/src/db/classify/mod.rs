//! Finding a database's error inside another, and reading its kind.

#[cfg(any(feature = "mysql", feature = "postgres", feature = "rusqlite", feature = "__sqlx"))]
pub(super) mod codes;

use std::error::Error as StdError;
use std::io;
use std::ops::Deref;

use super::failure::Failure;
use super::{ErrorKind, drivers};
use crate::Error;

pub(super) type AnyError = dyn StdError + 'static;

/// An error, or a pointer to a `dyn Error`. `Via` only keeps the impls apart, and is inferred.
#[diagnostic::on_unimplemented(
    message = "implement `std::error::Error` for `{Self}`, so that its sources can be searched"
)]
pub trait AsError<Via> {
    fn as_error(&self) -> &AnyError;
}

#[derive(Debug)]
pub struct Itself;
#[derive(Debug)]
pub struct Object;
#[derive(Debug)]
pub struct Pointer;

impl<E: StdError + 'static> AsError<Itself> for E {
    fn as_error(&self) -> &AnyError {
        self
    }
}

macro_rules! objects {
    ($($object:ty),*) => {$(
        impl AsError<Object> for $object {
            fn as_error(&self) -> &AnyError {
                self
            }
        }
    )*};
}

objects!(dyn StdError, dyn StdError + Send, dyn StdError + Send + Sync);

impl<P: Deref<Target: AsError<Object>>> AsError<Pointer> for P {
    fn as_error(&self) -> &AnyError {
        (**self).as_error()
    }
}

pub(super) fn search(error: &AnyError) -> Option<ErrorKind> {
    // Ours first: a driver's error may be wrapping it, and it knows about COMMIT.
    for link in chain(error) {
        match (link.downcast_ref::<Failure>(), link.downcast_ref::<Error>()) {
            (Some(failure), _) => return Some(failure.kind),
            (_, Some(Error::Database { kind, .. })) => return Some(*kind),
            (_, Some(Error::Exhausted { source, .. })) => return search(&**source),
            (_, Some(_)) => return None,
            (None, None) => {}
        }
    }
    chain(error).find_map(drivers::classify)
}

/// The error and its sources, with those that `source` passes over.
fn chain(error: &AnyError) -> impl Iterator<Item = &AnyError> {
    std::iter::successors(Some(error), |&error| {
        #[cfg(feature = "mysql")]
        if let Some(mysql::Error::IoError(inner)) = error.downcast_ref() {
            return Some(inner as &AnyError);
        }
        match error.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
            Some(inner) => Some(inner),
            None => error.source(),
        }
    })
}
