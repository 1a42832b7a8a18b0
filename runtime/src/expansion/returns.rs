//! Tells a `Result` from a plain value by the declared return type, so that aliases work and a
//! bare type parameter is always plain.

use std::convert::Infallible;
use std::marker::PhantomData;
use std::ops::Deref;

/// `Declared::<R>::TYPE.kind()` is an [`IsResult`] or an [`IsPlain`].
pub struct Declared<R>(PhantomData<fn() -> R>);

impl<R> Declared<R> {
    pub const TYPE: Self = Self(PhantomData);

    /// Returned under `if false`, it ties `R` to the type that a closure or an async block gives.
    pub fn never(&self) -> R {
        super::never()
    }
}

impl<R> Clone for Declared<R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R> Copy for Declared<R> {}

impl<F: Future> Declared<F> {
    /// Stable Rust lets a macro give a warning only as a deprecation.
    #[deprecated(
        note = "end this function with `Box::pin(async move { .. })`, or decorate the async function that it calls: \
                the decorator covers only the making of this future"
    )]
    #[inline(always)]
    pub fn returns_a_future(&self) {}
}

impl<T, E> Declared<Result<T, E>> {
    #[inline(always)]
    pub fn kind(&self) -> IsResult {
        IsResult
    }
}

impl<R> Deref for Declared<R> {
    type Target = IsPlain;

    #[inline(always)]
    fn deref(&self) -> &IsPlain {
        &IsPlain
    }
}

#[derive(Clone, Copy)]
pub struct IsResult;

#[derive(Clone, Copy)]
pub struct IsPlain;

impl IsPlain {
    #[inline(always)]
    pub fn kind(&self) -> IsPlain {
        IsPlain
    }

    #[inline(always)]
    pub fn returns_a_future(&self) {}
}

/// Reads a returned `R` as a value or an error.
pub trait Kind<R>: Copy {
    type Value;
    type Error;

    fn view(self, returned: &R) -> Result<&Self::Value, &Self::Error>;
    fn success(self, value: Self::Value) -> R;
    fn into_value(self, returned: R) -> Result<Self::Value, R>;

    #[inline]
    fn outcome(self, returned: &R) -> Outcome {
        if self.view(returned).is_ok() { Outcome::Ok } else { Outcome::Err }
    }
}

impl<T, E> Kind<Result<T, E>> for IsResult {
    type Value = T;
    type Error = E;

    #[inline]
    fn view(self, returned: &Result<T, E>) -> Result<&T, &E> {
        returned.as_ref()
    }

    #[inline]
    fn success(self, value: T) -> Result<T, E> {
        Ok(value)
    }

    #[inline]
    fn into_value(self, returned: Result<T, E>) -> Result<T, Result<T, E>> {
        returned.map_err(Err)
    }
}

impl<R> Kind<R> for IsPlain {
    type Value = R;
    type Error = Infallible;

    #[inline]
    fn view(self, returned: &R) -> Result<&R, &Infallible> {
        Ok(returned)
    }

    #[inline]
    fn success(self, value: R) -> R {
        value
    }

    #[inline]
    fn into_value(self, returned: R) -> Result<R, R> {
        Ok(returned)
    }
}

/// How a call ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Ok,
    Err,
    Panic,
    Cancelled,
}

impl Outcome {
    /// The outcome of a call whose guard is being dropped before it returned.
    pub(crate) fn interrupted() -> Self {
        if std::thread::panicking() { Self::Panic } else { Self::Cancelled }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Err => "err",
            Self::Panic => "panic",
            Self::Cancelled => "cancelled",
        }
    }
}
