//! What an attempt's result says.

use std::convert::Infallible;

use crate::error::BoxError;
use crate::expansion::fall_back;

#[diagnostic::on_unimplemented(
    message = "return a `Result` or an `Option`, or add `failed_if`: `#[retry]` can't tell from `{Self}` that an attempt failed",
    label = "neither a `Result` nor an `Option`"
)]
pub trait Retryable {
    type Error;
    fn failure(&self) -> Option<&Self::Error>;
}

#[diagnostic::do_not_recommend]
impl<T, E> Retryable for Result<T, E> {
    type Error = E;

    #[inline]
    fn failure(&self) -> Option<&E> {
        self.as_ref().err()
    }
}

#[diagnostic::do_not_recommend]
impl<T> Retryable for Option<T> {
    type Error = ();

    #[inline]
    fn failure(&self) -> Option<&()> {
        self.is_none().then_some(&())
    }
}

#[diagnostic::on_unimplemented(
    message = "remove `resource`, or return a `Result` whose error converts to `Box<dyn Error + Send + Sync>`",
    label = "`resource` keeps the last error as a source, which `{Self}` can't give"
)]
pub trait WithSource: Sized {
    fn into_source(self) -> Result<Self, BoxError>;
}

#[diagnostic::do_not_recommend]
impl<T, E: Into<BoxError>> WithSource for Result<T, E> {
    fn into_source(self) -> Result<Self, BoxError> {
        self.map(Ok).map_err(Into::into)
    }
}

#[inline]
pub fn failure<R: Retryable<Error = E>, E>(returned: &R) -> Option<&E> {
    returned.failure()
}

/// For `failed_if`: `read(&returned).parts()` is the value or the error of a `Result` or an `Option`.
/// Any other type is a value.
#[inline]
pub fn read<R>(returned: &R) -> Wrapped<'_, R> {
    Wrapped(Plain(returned))
}

pub struct Wrapped<'a, R: ?Sized>(Plain<'a, R>);
pub struct Plain<'a, R: ?Sized>(&'a R);

impl<'a, T, E> Wrapped<'a, Result<T, E>> {
    #[inline]
    pub fn parts(&self) -> Result<&'a T, &'a E> {
        self.0.0.as_ref()
    }
}

impl<'a, T> Wrapped<'a, Option<T>> {
    #[inline]
    pub fn parts(&self) -> Result<&'a T, &'a ()> {
        self.0.0.as_ref().ok_or(&())
    }
}

impl<'a, R> Plain<'a, R> {
    #[inline]
    pub fn parts(&self) -> Result<&'a R, &'a Infallible> {
        Ok(self.0)
    }
}

fall_back!(Wrapped => Plain);
