//! The SQL that begins and ends transactions. None of it holds any text of the user's.

use std::borrow::Cow;

use crate::error::{ErrorKind, Failure};
use crate::foundation::context::transaction::{Isolation, Terms};

/// Which database a [`Driver`](super::Driver) talks to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Dialect {
    /// SQLite.
    Sqlite,
    /// PostgreSQL.
    Postgres,
    /// MySQL and MariaDB.
    MySql,
    /// StarRocks 3.5 or later.
    StarRocks,
}

/// The attribute's options, as written.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs)]
pub struct Options {
    pub function: &'static str,
    pub isolation: Option<Isolation>,
    pub read_only: bool,
    pub durable: bool,
    pub savepoint: bool,
}

/// The statements of one outermost transaction. Each is one round trip.
pub(crate) struct Plan {
    pub(crate) begin: Cow<'static, str>,
    pub(crate) commit: &'static str,
    /// Tried in turn. The first to succeed leaves the connection clean.
    pub(crate) rollbacks: &'static [&'static str],
}

/// MySQL forgets a transaction without a word, after a deadlock or an implicit commit. With
/// autocommit off, what follows isn't committed; and the savepoint `bedeck_0` goes with the
/// transaction, so releasing it tells whether that is still the one we began.
const MYSQL_BEGIN: &str = "SET @bedeck_autocommit = @@autocommit, autocommit = 0; START TRANSACTION";
const MYSQL_COMMIT: &str = "RELEASE SAVEPOINT bedeck_0; COMMIT; SET autocommit = @bedeck_autocommit";
const MYSQL_ROLLBACKS: &[&str] = &[
    "RELEASE SAVEPOINT bedeck_0; ROLLBACK; SET autocommit = @bedeck_autocommit",
    "ROLLBACK; SET autocommit = @bedeck_autocommit",
];

impl Dialect {
    /// `read_only_already` matters to SQLite, where that is a setting of the connection.
    pub(crate) fn plan(self, options: &Options, read_only_already: bool) -> Result<Plan, Failure> {
        let refuse = |reason| Err(Failure::new(ErrorKind::Configuration, reason));
        let level = options.isolation.map(|isolation| match isolation {
            Isolation::ReadCommitted => "READ COMMITTED",
            Isolation::RepeatableRead => "REPEATABLE READ",
            Isolation::Serializable => "SERIALIZABLE",
        });
        let access = if options.read_only { " READ ONLY" } else { "" };
        let (begin, commit, rollbacks): (Cow<'_, str>, _, &[_]) = match self {
            Self::Sqlite if options.isolation.is_some_and(|isolation| isolation != Isolation::Serializable) => {
                return refuse("SQLite's only isolation level is \"serializable\"");
            }
            // ROLLBACK fails if SQLite has rolled back by itself, and then BEGIN succeeds.
            Self::Sqlite if options.read_only && !read_only_already => (
                "BEGIN; PRAGMA query_only = ON".into(),
                "PRAGMA query_only = OFF; COMMIT",
                &["PRAGMA query_only = OFF; ROLLBACK", "PRAGMA query_only = OFF; BEGIN; ROLLBACK"],
            ),
            // A writer takes its lock at once, since SQLite doesn't wait to upgrade one.
            Self::Sqlite => (
                if options.read_only { "BEGIN" } else { "BEGIN IMMEDIATE" }.into(),
                "COMMIT",
                &["ROLLBACK", "BEGIN; ROLLBACK"],
            ),
            // COMMIT of an aborted transaction rolls back and reports success, but any other
            // statement fails. This one needs no plan and gives no rows.
            Self::Postgres => {
                let level = level.map(|level| format!(" ISOLATION LEVEL {level}")).unwrap_or_default();
                (format!("BEGIN{level}{access}").into(), "SAVEPOINT bedeck_0; COMMIT", &["ROLLBACK"])
            }
            Self::MySql => {
                let level = level.map(|level| format!("SET TRANSACTION ISOLATION LEVEL {level}; ")).unwrap_or_default();
                (format!("{level}{MYSQL_BEGIN}{access}; SAVEPOINT bedeck_0").into(), MYSQL_COMMIT, MYSQL_ROLLBACKS)
            }
            Self::StarRocks if level.is_some() || options.read_only => {
                return refuse("StarRocks has neither isolation levels nor read-only transactions");
            }
            Self::StarRocks => ("BEGIN".into(), "COMMIT", &["ROLLBACK"]),
        };
        Ok(Plan { begin, commit, rollbacks })
    }

    pub(crate) fn terms(self, options: &Options) -> Terms {
        let only_level = (self == Self::Sqlite).then_some(Isolation::Serializable);
        Terms { isolation: options.isolation.or(only_level), read_only: options.read_only }
    }

    /// Whether a BEGIN that failed with `kind` may have left something of ours to roll back. A
    /// transaction that was there before is not ours.
    pub(crate) fn cleans_up_failed_begin(self, kind: ErrorKind) -> bool {
        self != Self::Sqlite && kind != ErrorKind::Transaction
    }

    /// Whether a COMMIT that failed with `kind` may have been applied all the same.
    pub(crate) fn leaves_commit_unknown(self, kind: ErrorKind) -> bool {
        match self {
            Self::Sqlite | Self::Postgres => kind == ErrorKind::Connection,
            // An interruption may have hit the statement after COMMIT.
            Self::MySql => matches!(kind, ErrorKind::Connection | ErrorKind::Timeout),
            // Its errors don't say how far the commit got.
            Self::StarRocks => true,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Savepoint(pub(crate) u64);

impl Savepoint {
    pub(crate) fn create(self) -> String {
        format!("SAVEPOINT bedeck_{}", self.0)
    }

    pub(crate) fn release(self) -> String {
        format!("RELEASE SAVEPOINT bedeck_{}", self.0)
    }

    pub(crate) fn roll_back(self) -> String {
        format!("ROLLBACK TO SAVEPOINT bedeck_{}; {}", self.0, self.release())
    }
}
