//! The SQL that begins and ends transactions. None of it holds any text of the user's.

use std::borrow::Cow;
use std::time::Duration;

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

/// The statements that end an outermost transaction. Each is one round trip.
#[derive(Clone, Copy)]
pub(crate) struct Plan {
    pub(crate) commit: &'static str,
    /// It fails if the transaction has ended already, which is how we learn of that.
    pub(crate) rollback: &'static str,
    /// Leaves the connection clean after `rollback` has failed.
    pub(crate) clean_up: &'static str,
}

/// ROLLBACK fails if there is no transaction, and then BEGIN succeeds.
const SQLITE: Plan = Plan { commit: "COMMIT", rollback: "ROLLBACK", clean_up: "BEGIN; ROLLBACK" };
const SQLITE_READ_ONLY: Plan = Plan {
    commit: "PRAGMA query_only = OFF; COMMIT",
    rollback: "PRAGMA query_only = OFF; ROLLBACK",
    clean_up: "PRAGMA query_only = OFF; BEGIN; ROLLBACK",
};

/// COMMIT succeeds in a transaction that is aborted, and with ROLLBACK also where there is none. SAVEPOINT
/// fails in both cases, and AND CHAIN in the second alone.
const POSTGRES: Plan =
    Plan { commit: "SAVEPOINT bedeck_0; COMMIT", rollback: "ROLLBACK AND CHAIN; END", clean_up: "ROLLBACK" };

/// MySQL forgets a transaction without a word, after a deadlock or an implicit commit. With
/// autocommit off, what follows isn't committed; and the savepoint `bedeck_0` goes with the
/// transaction, so releasing it tells whether that is still the one we began.
macro_rules! mysql_plan {
    ($restore:literal) => {
        Plan {
            commit: concat!("RELEASE SAVEPOINT bedeck_0; COMMIT; ", $restore),
            rollback: concat!("RELEASE SAVEPOINT bedeck_0; ROLLBACK; ", $restore),
            clean_up: concat!("ROLLBACK; ", $restore),
        }
    };
}

const MYSQL: Plan = mysql_plan!("SET autocommit = @bedeck_autocommit");
/// Only MariaDB can limit every kind of statement, and only it reads what is in `/*M! */`.
const MYSQL_LIMITED: Plan =
    mysql_plan!("SET autocommit = @bedeck_autocommit /*M! , max_statement_time = @bedeck_limit */");

const STARROCKS: Plan = Plan { commit: "COMMIT", rollback: "ROLLBACK", clean_up: "ROLLBACK" };

fn mysql_begin(level: Option<&str>, access: &str, limit: Option<Duration>) -> String {
    const LONGEST_LIMIT: f64 = 31_536_000.0;
    let level = level.map(|level| format!("SET TRANSACTION ISOLATION LEVEL {level}; ")).unwrap_or_default();
    let limit = limit.map(|limit| limit.as_secs_f64().min(LONGEST_LIMIT)).map(|seconds| {
        format!(
            " /*M! , @bedeck_limit = @@max_statement_time, \
             max_statement_time = IF(@@max_statement_time > 0, LEAST(@@max_statement_time, {seconds:.3}), {seconds:.3}) */"
        )
    });
    let limit = limit.unwrap_or_default();
    format!(
        "{level}SET @bedeck_autocommit = @@autocommit, autocommit = 0{limit}; START TRANSACTION{access}; SAVEPOINT bedeck_0"
    )
}

impl Dialect {
    /// The SQL that begins a transaction, and that which ends it. `read_only_already` matters to SQLite,
    /// where that is a setting of the connection. `limit` is for each statement, where SQL alone can set it.
    pub(crate) fn plan(
        self,
        options: &Options,
        read_only_already: bool,
        limit: Option<Duration>,
    ) -> Result<(Cow<'static, str>, Plan), Failure> {
        let refuse = |reason| Err(Failure::new(ErrorKind::Configuration, reason));
        let level = options.isolation.map(|isolation| match isolation {
            Isolation::ReadCommitted => "READ COMMITTED",
            Isolation::RepeatableRead => "REPEATABLE READ",
            Isolation::Serializable => "SERIALIZABLE",
        });
        let access = if options.read_only { " READ ONLY" } else { "" };
        Ok(match self {
            Self::Sqlite if options.isolation.is_some_and(|isolation| isolation != Isolation::Serializable) => {
                return refuse("SQLite's only isolation level is \"serializable\"");
            }
            Self::Sqlite if options.read_only && !read_only_already => {
                ("BEGIN; PRAGMA query_only = ON".into(), SQLITE_READ_ONLY)
            }
            Self::Sqlite if options.read_only => ("BEGIN".into(), SQLITE),
            // A writer takes its lock at once, since SQLite doesn't wait to upgrade one.
            Self::Sqlite => ("BEGIN IMMEDIATE".into(), SQLITE),
            Self::Postgres => {
                let level = level.map(|level| format!(" ISOLATION LEVEL {level}")).unwrap_or_default();
                (format!("BEGIN{level}{access}").into(), POSTGRES)
            }
            Self::MySql => {
                (mysql_begin(level, access, limit).into(), if limit.is_some() { MYSQL_LIMITED } else { MYSQL })
            }
            Self::StarRocks if level.is_some() || options.read_only => {
                return refuse("StarRocks has neither isolation levels nor read-only transactions");
            }
            Self::StarRocks => ("BEGIN".into(), STARROCKS),
        })
    }

    pub(crate) fn default_terms(self) -> Terms {
        let isolation = (self == Self::Sqlite).then_some(Isolation::Serializable);
        Terms { isolation, read_only: false, lacks_savepoints: self == Self::StarRocks }
    }

    pub(crate) fn terms(self, options: &Options) -> Terms {
        let default = self.default_terms();
        Terms { isolation: options.isolation.or(default.isolation), read_only: options.read_only, ..default }
    }

    /// Whether `kind` is that with which a [`Plan`]'s statements fail when there is no transaction.
    pub(crate) fn may_mean_no_transaction(self, kind: ErrorKind) -> bool {
        match self {
            Self::Sqlite => kind == ErrorKind::Query,
            Self::Postgres | Self::MySql => kind == ErrorKind::Transaction,
            Self::StarRocks => false,
        }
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
