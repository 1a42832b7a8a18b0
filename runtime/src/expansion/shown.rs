//! Shows an error in a log if its type allows, without asking a bound of it.

use std::fmt::{Debug, Display};
use std::ops::Deref;

/// `show(&error).shown()` uses `Display`, or else `Debug`, or else nothing.
#[inline]
pub fn show<E>(error: &E) -> ByDisplay<'_, E> {
    ByDisplay(ByDebug(error))
}

#[derive(Clone, Copy)]
pub enum Shown<'a> {
    Display(&'a dyn Display),
    Debug(&'a dyn Debug),
    Opaque,
}

impl Shown<'_> {
    /// A string, not a formatter, so that a subscriber escapes line breaks in it.
    pub(crate) fn text(self) -> Option<String> {
        match self {
            Self::Display(error) => Some(error.to_string()),
            Self::Debug(error) => Some(format!("{error:?}")),
            Self::Opaque => None,
        }
    }
}

pub struct ByDisplay<'a, E: ?Sized>(ByDebug<'a, E>);
pub struct ByDebug<'a, E: ?Sized>(&'a E);
pub struct ByNothing;

impl<'a, E: Display> ByDisplay<'a, E> {
    pub fn shown(&self) -> Shown<'a> {
        Shown::Display(self.0.0)
    }
}

impl<'a, E: Debug> ByDebug<'a, E> {
    pub fn shown(&self) -> Shown<'a> {
        Shown::Debug(self.0)
    }
}

impl ByNothing {
    pub fn shown(&self) -> Shown<'static> {
        Shown::Opaque
    }
}

super::fall_back!(ByDisplay => ByDebug);

impl<E> Deref for ByDebug<'_, E> {
    type Target = ByNothing;

    fn deref(&self) -> &ByNothing {
        &ByNothing
    }
}
