//! What is particular to each driver crate.

#[cfg(feature = "mysql")]
mod mysql;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "rusqlite")]
mod rusqlite;
#[cfg(feature = "__sqlx")]
pub(super) mod sqlx;

use super::ErrorKind;
use super::classify::AnyError;

/// The kind of this very error, if it is a driver's.
pub(super) fn classify(error: &AnyError) -> Option<ErrorKind> {
    let drivers: &[fn(&AnyError) -> Option<ErrorKind>] = &[
        #[cfg(feature = "rusqlite")]
        rusqlite::recognise,
        #[cfg(feature = "postgres")]
        postgres::recognise,
        #[cfg(feature = "__sqlx")]
        sqlx::recognise,
        #[cfg(feature = "mysql")]
        mysql::recognise,
    ];
    drivers.iter().find_map(|recognise| recognise(error))
}
