//! How generated code gets from the user's expression to a handle, and from an error to its kind.
//! The handles come by method calls, which look through references, guards and pools as `Deref` does.

use std::ops::Deref;

use super::Driver;
use super::classify::{AsError, Pointer};
use crate::error::ErrorKind;

pub trait SyncHandle: Sized {
    #[inline]
    fn bedeck_connection(self) -> Self {
        self
    }
}

impl<D: Driver> SyncHandle for D {}

#[diagnostic::on_unimplemented(
    message = "pass a `&bedeck::Db` first or name one with `db = ..`, and turn on its feature: `sqlx-sqlite`, `sqlx-postgres` or `sqlx-mysql`",
    label = "not a `Db`",
    note = "wrap a sqlx pool with `bedeck::Db::new(pool)`",
    note = "a generic `Db<D>` needs `D: bedeck::db::Backend`",
    note = "a function that takes a sync connection must not be `async`",
    note = "on an impl block, exempt a method with `#[atomic(skip)]`"
)]
pub trait Pooled {}

pub trait AsyncHandle: Sized {
    #[inline]
    fn bedeck_db(self) -> Self {
        self
    }
}

impl<P: Pooled> AsyncHandle for P {}

#[diagnostic::on_unimplemented(
    message = "wrap the pool with `bedeck::Db::new(pool)`, and pass the `&Db`: a bare pool would run queries outside the transaction",
    label = "a bare pool"
)]
pub trait Wrapped {
    type Db;

    fn db(&self) -> Self::Db;
}

#[inline]
pub fn wrapped<H: Wrapped<Db = Db>, Db>(handle: &H) -> Db {
    handle.db()
}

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
        ErrorKind::of(self.0.0.source()?)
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
