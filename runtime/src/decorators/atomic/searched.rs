//! How generated code gets from the body's error to its kind, whatever its type.

use std::ops::Deref;

use super::classify::{AsError, Drivers, Pointer, Recognise};
use crate::error::ErrorKind;

/// `searched(&error).kind()` is its [`ErrorKind`], if its type can be searched for one.
#[inline]
pub fn searched<E>(error: &E) -> AsItself<'_, E> {
    AsItself(AsPointer(error))
}

pub struct AsItself<'a, E: ?Sized>(AsPointer<'a, E>);
pub struct AsPointer<'a, E: ?Sized>(&'a E);
pub struct Unsearchable;

impl<E: std::error::Error> AsItself<'_, E> {
    pub fn kind(&self) -> Option<ErrorKind> {
        // Asking for `'static` would turn away errors that borrow, and their sources are static anyway.
        self.0.0.source().map_or_else(|| Drivers::kind_by_text(self.0.0), ErrorKind::of)
    }
}

impl<E: AsError<Pointer>> AsPointer<'_, E> {
    pub fn kind(&self) -> Option<ErrorKind> {
        ErrorKind::of(self.0)
    }
}

impl Unsearchable {
    pub fn kind(&self) -> Option<ErrorKind> {
        None
    }
}

crate::expansion::fall_back!(AsItself => AsPointer);

impl<E> Deref for AsPointer<'_, E> {
    type Target = Unsearchable;

    fn deref(&self) -> &Unsearchable {
        &Unsearchable
    }
}
