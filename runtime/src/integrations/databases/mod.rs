//! What is particular to each driver crate.

#[cfg(any(feature = "mysql", feature = "postgres", feature = "rusqlite", feature = "__sqlx"))]
mod codes;
#[cfg(feature = "mysql")]
mod mysql;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "rusqlite")]
mod rusqlite;
#[cfg(feature = "__sqlx")]
pub mod sqlx;
#[cfg(any(feature = "mysql", feature = "sqlx-mysql"))]
pub mod starrocks;

use crate::decorators::atomic::classify::AnyError;
use crate::error::ErrorKind;

/// The kind of this very error, if it is a driver's.
pub(crate) fn classify(error: &AnyError) -> Option<ErrorKind> {
    let drivers: &[fn(&AnyError) -> Option<ErrorKind>] = &[
        #[cfg(feature = "rusqlite")]
        rusqlite::recognise,
        #[cfg(feature = "postgres")]
        postgres::recognise,
        #[cfg(feature = "__sqlx")]
        sqlx::errors::recognise,
        #[cfg(feature = "mysql")]
        mysql::recognise,
    ];
    drivers.iter().find_map(|recognise| recognise(error))
}
