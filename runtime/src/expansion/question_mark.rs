//! `?` for a body that leaves by `break`, where the operator itself would return from the function.
//!
//! These follow std's unstable traits of the same names, for each type that `?` works on.

use std::convert::Infallible;
use std::ops::ControlFlow::{self, Break, Continue};
use std::task::Poll;

#[diagnostic::on_unimplemented(message = "use `?` on a `Result` or an `Option`, not on `{Self}`")]
pub trait Try {
    type Output;
    type Residual;

    fn branch(self) -> ControlFlow<Self::Residual, Self::Output>;
}

#[diagnostic::on_unimplemented(message = "`?` can't return this `{Residual}` from a function that returns `{Self}`")]
pub trait FromResidual<Residual> {
    #[track_caller]
    fn from_residual(residual: Residual) -> Self;
}

type Failed<E> = Result<Infallible, E>;

impl<T, E> Try for Result<T, E> {
    type Output = T;
    type Residual = Failed<E>;

    #[inline]
    fn branch(self) -> ControlFlow<Failed<E>, T> {
        self.map_or_else(|error| Break(Err(error)), Continue)
    }
}

impl<T> Try for Option<T> {
    type Output = T;
    type Residual = Option<Infallible>;

    #[inline]
    fn branch(self) -> ControlFlow<Option<Infallible>, T> {
        self.map_or(Break(None), Continue)
    }
}

impl<B, C> Try for ControlFlow<B, C> {
    type Output = C;
    type Residual = ControlFlow<B, Infallible>;

    #[inline]
    fn branch(self) -> ControlFlow<Self::Residual, C> {
        self.map_break(Break)
    }
}

impl<T, E> Try for Poll<Result<T, E>> {
    type Output = Poll<T>;
    type Residual = Failed<E>;

    #[inline]
    fn branch(self) -> ControlFlow<Failed<E>, Poll<T>> {
        let Poll::Ready(result) = self else { return Continue(Poll::Pending) };
        result.map(Poll::Ready).branch()
    }
}

impl<T, E> Try for Poll<Option<Result<T, E>>> {
    type Output = Poll<Option<T>>;
    type Residual = Failed<E>;

    #[inline]
    fn branch(self) -> ControlFlow<Failed<E>, Poll<Option<T>>> {
        self.map(Option::transpose).branch()
    }
}

impl<T, E, Wider: From<E>> FromResidual<Failed<E>> for Result<T, Wider> {
    #[inline]
    fn from_residual(Err(error): Failed<E>) -> Self {
        Err(Wider::from(error))
    }
}

impl<T> FromResidual<Option<Infallible>> for Option<T> {
    #[inline]
    fn from_residual(_: Option<Infallible>) -> Self {
        None
    }
}

impl<B, C> FromResidual<ControlFlow<B, Infallible>> for ControlFlow<B, C> {
    #[inline]
    fn from_residual(Break(value): ControlFlow<B, Infallible>) -> Self {
        Break(value)
    }
}

impl<T, E, Wider: From<E>> FromResidual<Failed<E>> for Poll<Result<T, Wider>> {
    #[inline]
    fn from_residual(failed: Failed<E>) -> Self {
        Poll::Ready(Result::from_residual(failed))
    }
}

impl<T, E, Wider: From<E>> FromResidual<Failed<E>> for Poll<Option<Result<T, Wider>>> {
    #[inline]
    fn from_residual(failed: Failed<E>) -> Self {
        Poll::Ready(Some(Result::from_residual(failed)))
    }
}
