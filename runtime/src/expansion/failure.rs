//! How a decorator's own failure leaves the function.

use crate::Error;

#[diagnostic::on_unimplemented(
    message = "return a `Result`, or add the flag `panic`: this decorator can fail, and `{Self}` can't say so",
    label = "not a `Result`"
)]
pub trait Fallible {
    type Error;
    fn from_error(error: Self::Error) -> Self;
}

#[diagnostic::do_not_recommend]
impl<T, E> Fallible for Result<T, E> {
    type Error = E;

    #[inline]
    fn from_error(error: E) -> Self {
        Err(error)
    }
}

#[diagnostic::on_unimplemented(
    message = "implement `From<bedeck::Error>` for `{Self}`, or convert with the option `error = |e| ..`",
    label = "this decorator fails with a `bedeck::Error`",
    note = "with thiserror, add a variant such as `#[error(transparent)] Bedeck(#[from] bedeck::Error)`"
)]
pub trait FromBedeck {
    fn from_bedeck(error: Error) -> Self;
}

#[diagnostic::do_not_recommend]
impl<E: From<Error>> FromBedeck for E {
    fn from_bedeck(error: Error) -> Self {
        error.into()
    }
}

#[cold]
pub fn fail<R: Fallible<Error: FromBedeck>>(error: Error) -> R {
    R::from_error(FromBedeck::from_bedeck(error))
}

#[cold]
pub fn fail_with<R: Fallible>(error: Error, convert: impl FnOnce(Error) -> R::Error) -> R {
    R::from_error(convert(error))
}

#[cold]
#[track_caller]
pub fn fail_by_panic(error: Error) -> ! {
    match std::error::Error::source(&error) {
        Some(source) => panic!("{error}: {source}"),
        None => panic!("{error}"),
    }
}
