//! The async handle: a sqlx pool that knows about the current call's transaction.

pub mod call;
pub(super) mod errors;
mod executor;
pub(crate) mod session;
mod unstoppable;

use std::fmt;
use std::sync::Arc;

use sqlx::{Database, Executor, Pool};

pub(crate) use unstoppable::{Unstoppable, spawn};

use crate::decorators::atomic::{Dialect, Pooled, Wrapped};

/// A sqlx pool as a handle for `#[atomic]`. Needs the feature `sqlx-sqlite`, `sqlx-postgres` or
/// `sqlx-mysql`.
///
/// `&Db` is a sqlx `Executor`. It sends a query to the current call's transaction if it has one,
/// and to the pool otherwise. Clones are cheap, and are the same handle; two calls of [`Db::new`]
/// make two handles, even of one pool.
///
/// Inside a transaction, a stream of rows is read whole first, so an error comes in place of all its
/// rows. A query that is cancelled there after it began still runs to its end, and the next one waits
/// for it.
///
/// ```
/// # #[cfg(feature = "sqlx-sqlite")]
/// # #[tokio::main]
/// # async fn main() -> sqlx::Result<()> {
/// use bedeck::Db;
/// use sqlx::{Sqlite, SqlitePool};
///
/// #[bedeck::atomic]
/// async fn add_both(db: &Db<Sqlite>, first: &str, second: &str) -> sqlx::Result<()> {
///     for name in [first, second] {
///         sqlx::query("INSERT INTO users VALUES (?)").bind(name).execute(db).await?;
///     }
///     Ok(())
/// }
///
/// let db = Db::new(SqlitePool::connect("sqlite::memory:").await?);
/// sqlx::query("CREATE TABLE users (name TEXT UNIQUE)").execute(&db).await?;
///
/// assert!(add_both(&db, "ada", "ada").await.is_err());
/// let users: i64 = sqlx::query_scalar("SELECT count(*) FROM users").fetch_one(&db).await?;
/// assert_eq!(users, 0);
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sqlx-sqlite"))]
/// # fn main() {}
/// ```
pub struct Db<D: Database>(Arc<Shared<D>>);

struct Shared<D: Database> {
    pool: Pool<D>,
    dialect: Dialect,
    before_begin: Option<&'static str>,
}

impl<D: Backend> Db<D> {
    /// Makes a new handle of `pool`.
    #[must_use]
    pub fn new(pool: Pool<D>) -> Self {
        Self::speaking(pool, D::DIALECT, None)
    }

    pub(crate) fn speaking(pool: Pool<D>, dialect: Dialect, before_begin: Option<&'static str>) -> Self {
        Self(Arc::new(Shared { pool, dialect, before_begin }))
    }

    /// The pool, for migrations and the like. What goes through it is outside every transaction.
    #[must_use]
    pub fn pool(&self) -> &Pool<D> {
        &self.0.pool
    }

    pub(crate) fn id(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.0.dialect
    }

    pub(crate) fn before_begin(&self) -> Option<&'static str> {
        self.0.before_begin
    }
}

impl<D: Backend> Pooled for &Db<D> {}
/// Only so that it gets the error of [`Wrapped`].
impl<D: Database> Pooled for &Pool<D> {}

impl<D: Backend> Wrapped for Db<D> {
    type Db = Self;

    fn db(&self) -> Self {
        self.clone()
    }
}

impl<D: Database> Clone for Db<D> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<D: Database> fmt::Debug for Db<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Db").field("dialect", &self.0.dialect).finish_non_exhaustive()
    }
}

/// A sqlx database that [`Db`] supports: `Sqlite`, `Postgres` or `MySql`, each with its feature.
/// It can't be implemented outside bedeck.
#[diagnostic::on_unimplemented(
    message = "turn on bedeck's feature for `{Self}`: `sqlx-sqlite`, `sqlx-postgres` or `sqlx-mysql`"
)]
pub trait Backend: Database + sealed::Sealed {}

mod sealed {
    use super::{Database, Dialect, Executor, Pool};

    /// Names the executors, so that generic code needs no `for<'c>` bounds.
    pub trait Sealed: Database {
        const DIALECT: Dialect;

        fn on_connection(connection: &mut Self::Connection) -> impl Executor<'_, Database = Self>;
        fn on_pool(pool: &Pool<Self>) -> impl Executor<'static, Database = Self>;
    }
}

macro_rules! backend {
    ($feature:literal, $name:ident) => {
        #[cfg(feature = $feature)]
        impl Backend for sqlx::$name {}

        #[cfg(feature = $feature)]
        impl sealed::Sealed for sqlx::$name {
            const DIALECT: Dialect = Dialect::$name;

            fn on_connection(connection: &mut Self::Connection) -> impl Executor<'_, Database = Self> {
                connection
            }

            fn on_pool(pool: &Pool<Self>) -> impl Executor<'static, Database = Self> {
                pool
            }
        }
    };
}

backend!("sqlx-sqlite", Sqlite);
backend!("sqlx-postgres", Postgres);
backend!("sqlx-mysql", MySql);
