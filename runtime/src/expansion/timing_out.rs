//! Whether a function can report a timeout of its own accord, without asking a bound of it.

use std::marker::PhantomData;
use std::ops::Deref;

use crate::Error;

/// `TimingOut::<R>::TYPE.conversion()` makes an `R` of bedeck's error, if `R` is a `Result` that can hold one.
pub struct TimingOut<R>(PhantomData<fn() -> R>);

pub struct CannotTimeOut;

impl<R> TimingOut<R> {
    pub const TYPE: Self = Self(PhantomData);
}

impl<T, E: From<Error>> TimingOut<Result<T, E>> {
    #[inline(always)]
    #[allow(clippy::type_complexity)]
    pub fn conversion(&self) -> Option<fn(Error) -> Result<T, E>> {
        Some(|error| Err(error.into()))
    }
}

impl CannotTimeOut {
    #[inline(always)]
    pub fn conversion<R>(&self) -> Option<fn(Error) -> R> {
        None
    }
}

impl<R> Deref for TimingOut<R> {
    type Target = CannotTimeOut;

    #[inline(always)]
    fn deref(&self) -> &CannotTimeOut {
        &CannotTimeOut
    }
}
