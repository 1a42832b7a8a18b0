//! `#[atomic]` on StarRocks, which speaks MySQL's protocol but has transactions of its own kind.
//!
//! **This has not been run on a StarRocks server.** It follows StarRocks' documentation, and its
//! tests run on MariaDB.
//!
//! - Transactions need StarRocks 3.5. Older servers accept BEGIN and ignore it, so they are refused.
//! - There are no savepoints, so a nested call joins, and its failure dooms the whole.
//! - `isolation` and `read_only` are errors.
//! - A statement doesn't see what earlier ones in its transaction wrote, and StarRocks limits which
//!   statements a transaction may hold.
//! - Prepared DML may be refused. Unprepared SQL is sent by `sqlx::raw_sql` and by mysql's `query_*`.
//! - Any error from COMMIT is `CommitUnknown`.
//! - Before StarRocks' change #70285 (March 2026), a COMMIT could succeed silently after a leader
//!   switch had lost the transaction. bedeck can't detect that: on such a server the call returns `Ok`
//!   although nothing was written.
//! - On a `Db`, a failed statement dooms the transaction. On a `Conn` bedeck can't see one, so the
//!   body must return it.

use crate::Error;
use crate::error::BoxError;
use crate::error::{ErrorKind, Failure};

const VERSION: &str = "SELECT current_version()";
/// The first releases of 3.5 have transactions and no switch for them.
const FIND_SWITCH: &str = "SHOW VARIABLES LIKE 'enable_sql_transaction'";
const ENABLE: &str = "SET enable_sql_transaction = true";

/// Makes sqlx leave out its `SET sql_mode` when it connects, which StarRocks rejects.
#[cfg(feature = "sqlx-mysql")]
#[must_use]
pub fn connect_options(options: sqlx::mysql::MySqlConnectOptions) -> sqlx::mysql::MySqlConnectOptions {
    options.pipes_as_concat(false).no_engine_substitution(false)
}

/// Wraps a pool of StarRocks connections, made with [`connect_options`].
///
/// # Errors
///
/// [`Error::Database`] if the server can't be asked, or is not StarRocks 3.5 or later.
#[cfg(feature = "sqlx-mysql")]
pub async fn db(pool: sqlx::MySqlPool) -> Result<super::sqlx::Db<sqlx::MySql>, Error> {
    use sqlx::{Executor, Row};

    const FUNCTION: &str = "starrocks::db";
    let version = pool.fetch_one(VERSION).await.and_then(|row| row.try_get_unchecked::<String, _>(0));
    check_version(&version.map_err(|error| unanswered(FUNCTION, error))?)
        .map_err(|failure| failure.in_function(FUNCTION))?;
    let switch = pool.fetch_optional(FIND_SWITCH).await.map_err(|error| unanswered(FUNCTION, error))?;
    Ok(super::sqlx::Db::speaking(pool, crate::decorators::atomic::Dialect::StarRocks, switch.map(|_| ENABLE)))
}

/// A sync connection to StarRocks. It derefs to `mysql::Conn`, so helpers may take that.
#[cfg(feature = "mysql")]
#[derive(Debug)]
pub struct Conn(mysql::Conn);

#[cfg(feature = "mysql")]
mod blocking {
    use mysql::prelude::Queryable;

    use super::{Conn, ENABLE, FIND_SWITCH, VERSION, check_version, unanswered};
    use crate::Error;
    use crate::decorators::atomic::{Dialect, Driver};
    use crate::error::ErrorKind;

    impl Conn {
        /// Checks the server's version, and turns its transactions on for this session.
        ///
        /// # Errors
        ///
        /// [`Error::Database`] if the server can't be asked, or is not StarRocks 3.5 or later.
        pub fn new(mut connection: mysql::Conn) -> Result<Self, Error> {
            const FUNCTION: &str = "starrocks::Conn::new";
            let unanswered = |error| unanswered(FUNCTION, error);
            let version = connection.query_first_opt::<String, _>(VERSION).map_err(unanswered)?;
            check_version(&version.and_then(Result::ok).unwrap_or_default())
                .map_err(|failure| failure.in_function(FUNCTION))?;
            if connection.query_first::<mysql::Row, _>(FIND_SWITCH).map_err(unanswered)?.is_some() {
                connection.query_drop(ENABLE).map_err(unanswered)?;
            }
            Ok(Self(connection))
        }
    }

    impl std::ops::Deref for Conn {
        type Target = mysql::Conn;

        fn deref(&self) -> &mysql::Conn {
            &self.0
        }
    }

    impl std::ops::DerefMut for Conn {
        fn deref_mut(&mut self) -> &mut mysql::Conn {
            &mut self.0
        }
    }

    impl Driver for &mut Conn {
        type Error = mysql::Error;
        const DIALECT: Dialect = Dialect::StarRocks;

        fn id(&self) -> usize {
            std::ptr::from_ref(&self.0).addr()
        }

        fn run(&mut self, sql: &str) -> Result<(), mysql::Error> {
            self.0.query_drop(sql)
        }

        fn classify(error: &mysql::Error) -> ErrorKind {
            <&mut mysql::Conn>::classify(error)
        }
    }
}

fn unanswered(function: &'static str, error: impl Into<BoxError>) -> Error {
    let error = error.into();
    let kind = ErrorKind::of(&error).filter(|kind| matches!(kind, ErrorKind::Connection | ErrorKind::Timeout));
    let failure = Failure::of_driver(kind.unwrap_or(ErrorKind::Configuration), error);
    failure.because("the server did not answer as StarRocks does").in_function(function)
}

/// Reads a version such as `3.5.2-69de616`.
fn check_version(version: &str) -> Result<(), Failure> {
    let mut numbers = version.split(['.', '-', ' ']).map(|number| number.parse::<u32>().ok());
    match (numbers.next().flatten(), numbers.next().flatten()) {
        (Some(major), Some(minor)) if (major, minor) >= (3, 5) => Ok(()),
        _ => Err(Failure::new(
            ErrorKind::Configuration,
            format!("transactions need StarRocks 3.5 or later, not {version:?}"),
        )),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_versions_with_transactions_pass() {
        for (version, passes) in [
            ("3.5.0-10d7323", true),
            ("3.10.1", true),
            ("4.0.2 abc", true),
            ("3.4.9", false),
            ("2.1.2 0782ad7", false),
            ("main-1", false),
            ("", false),
        ] {
            assert_eq!(super::check_version(version).is_ok(), passes, "{version}");
        }
    }
}
