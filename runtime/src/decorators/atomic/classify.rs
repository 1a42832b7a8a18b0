//! Finding a database's error inside another, and reading its kind.

use std::error::Error as StdError;
use std::io;
use std::ops::Deref;

use crate::error::{Error, ErrorKind, Failure};

pub(crate) type AnyError = dyn StdError + 'static;

/// What the drivers' integrations know of their errors. They implement it for [`Drivers`].
pub(crate) trait Recognise {
    /// The kind of this very error, if it is a driver's.
    fn kind(error: &AnyError) -> Option<ErrorKind>;

    /// The kind of a driver's error that has no source, of which `#[error(transparent)]` leaves only the text.
    fn kind_by_text(error: &dyn StdError) -> Option<ErrorKind>;

    /// The error inside a driver's, where its `source` passes over it.
    fn hidden_source(error: &AnyError) -> Option<&AnyError>;
}

pub(crate) struct Drivers;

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

impl ErrorKind {
    /// Finds a driver's error or [`Error::Database`](crate::Error::Database) in `error` or among its
    /// sources, and gives its kind.
    ///
    /// `error` may be any `std::error::Error`, an `anyhow::Error` or a `Box<dyn Error>`. Behind
    /// `#[error(transparent)]` only the server's errors and bedeck's own can be found, because that
    /// hides the outermost error of the driver.
    ///
    /// ```
    /// use bedeck::db::ErrorKind;
    ///
    /// assert_eq!(ErrorKind::of(&std::io::Error::other("not from a database")), None);
    /// ```
    pub fn of<E: AsError<Via> + ?Sized, Via>(error: &E) -> Option<Self> {
        search(error.as_error())
    }
}

fn search(error: &AnyError) -> Option<ErrorKind> {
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
    chain(error).find_map(Drivers::kind).or_else(|| Drivers::kind_by_text(chain(error).last()?))
}

/// The error and its sources, with those that `source` passes over.
fn chain(error: &AnyError) -> impl Iterator<Item = &AnyError> {
    std::iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
        Some(inner) => Some(inner as &AnyError),
        None => Drivers::hidden_source(error).or_else(|| error.source()),
    })
}
