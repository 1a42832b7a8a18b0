//! A transaction's hold on its connection.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::future::{self, BoxFuture, Either, WeakShared};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Executor};
use tokio::sync::{Mutex, OwnedMutexGuard, oneshot};

use super::errors::classify;
use super::{Backend, Unstoppable, spawn};
use crate::decorators::atomic::Dialect;
use crate::error::ErrorKind;
use crate::error::Failure;
use crate::foundation::context::transaction::{Frame, Transaction};
use crate::foundation::loading::Latch;
use crate::foundation::sync::Unpoisoned;

/// The way to the connection from one `#[atomic]` call.
pub(crate) struct Route<D: Backend> {
    pub(crate) session: Arc<Session<D>>,
    /// Held by each query of the call, and by a nested savepoint for as long as it is open.
    turn: Arc<Mutex<()>>,
    /// The latest query, which only its caller is driving.
    unattended: std::sync::Mutex<Option<WeakShared<BoxFuture<'static, ()>>>>,
}

impl<D: Backend> Route<D> {
    pub(crate) fn new(session: Arc<Session<D>>) -> Arc<Self> {
        Arc::new(Self { session, turn: Arc::default(), unattended: None.into() })
    }

    pub(crate) fn of(frame: &Frame) -> Option<Arc<Self>> {
        frame.route.clone()?.downcast().ok()
    }

    /// Waits for the call's turn. Its queries and savepoints have then all ended.
    pub(crate) fn take_turn(&self) -> impl Future<Output = Turn<D>> + use<D> {
        // A query that is ahead of us may not be polled until we are done, as in a `buffered` stream.
        let ahead = self.unattended.lock().unpoisoned().take();
        if let Some(query) = ahead.and_then(|query| query.upgrade()) {
            spawn(query);
        }
        // Out of budget, tokio would put off the joining of the queue, and so change its order.
        let (turn, session) =
            (tokio::task::unconstrained(Arc::clone(&self.turn).lock_owned()), Arc::clone(&self.session));
        turn.map(|turn| Turn { session, _turn: turn })
    }

    /// Runs one of the user's queries in its turn, unless its caller has gone by then.
    pub(super) async fn query<T: Send + 'static>(
        &self,
        query: impl FnOnce(&mut D::Connection) -> BoxFuture<'_, sqlx::Result<T>> + Send + 'static,
    ) -> sqlx::Result<T> {
        let (turn, (answer, answered)) = (self.take_turn(), oneshot::channel());
        let job = async move {
            let turn = turn.await;
            if !answer.is_closed() {
                let _ = answer.send(turn.session.query(query).await);
            }
        };
        let job = job.boxed().shared();
        *self.unattended.lock().unpoisoned() = job.downgrade();
        // Declared in this order so that a cancelled caller is gone before the job goes on without it.
        let (mut job, answered) = (Unstoppable::new(job), answered);
        (&mut job).await;
        answered.await.unwrap_or_else(|_| Err(connection_gone()))
    }
}

pub(crate) struct Session<D: Backend> {
    pub(crate) transaction: Arc<Transaction>,
    pub(crate) dialect: Dialect,
    /// Empty while it is in use, and for good once it is closed or back in the pool.
    lease: std::sync::Mutex<Option<Lease<D>>>,
    /// Opens to make a statement that is taking too long give up its connection.
    pub(crate) abandoned: Latch<()>,
}

impl<D: Backend> Session<D> {
    pub(crate) fn new(transaction: Arc<Transaction>, dialect: Dialect, connection: PoolConnection<D>) -> Arc<Self> {
        Arc::new(Self {
            transaction,
            dialect,
            lease: Some(Lease(Some(connection))).into(),
            abandoned: Latch::default(),
        })
    }

    fn swap(&self, lease: Option<Lease<D>>) -> Option<Lease<D>> {
        std::mem::replace(&mut *self.lease.lock().unpoisoned(), lease)
    }
}

/// A connection whose state is unsure. Dropping it closes it, and the server then rolls back.
struct Lease<D: Backend>(Option<PoolConnection<D>>);

impl<D: Backend> Drop for Lease<D> {
    fn drop(&mut self) {
        drop(self.0.take().map(PoolConnection::detach));
    }
}

/// The sole right to use the connection.
pub(crate) struct Turn<D: Backend> {
    pub(crate) session: Arc<Session<D>>,
    _turn: OwnedMutexGuard<()>,
}

/// So that an `async move` block which uses only `session` still takes the whole turn.
impl<D: Backend> Drop for Turn<D> {
    fn drop(&mut self) {}
}

fn connection_gone() -> sqlx::Error {
    sqlx::Error::Io(std::io::Error::new(std::io::ErrorKind::NotConnected, "the transaction's connection is gone"))
}

/// These need the turn, and must not be cancelled.
impl<D: Backend> Session<D> {
    async fn with_connection<T>(
        &self,
        operation: impl FnOnce(&mut D::Connection) -> BoxFuture<'_, sqlx::Result<T>>,
    ) -> sqlx::Result<T> {
        let mut lease = self.swap(None).ok_or_else(connection_gone)?;
        let connection = lease.0.as_mut().ok_or_else(connection_gone)?;
        let result = match future::select(operation(connection), pin!(self.abandoned.wait_async())).await {
            Either::Left((result, _)) => result,
            Either::Right(_) => Err(connection_gone()),
        };
        let is_broken = |error| self.dialect != Dialect::Sqlite && classify(error) == ErrorKind::Connection;
        if !result.as_ref().is_err_and(is_broken) {
            self.swap(Some(lease));
        }
        result
    }

    /// Runs a query of the user's, and takes in what its failure means for the transaction.
    async fn query<T>(
        &self,
        query: impl FnOnce(&mut D::Connection) -> BoxFuture<'_, sqlx::Result<T>>,
    ) -> sqlx::Result<T> {
        let result = self.with_connection(query).await;
        match &result {
            Ok(_) => self.transaction.aborted.store(false, Relaxed),
            Err(error) => self.note_failure(error).await,
        }
        result
    }

    /// Runs statements of ours.
    pub(crate) async fn run(&self, sql: impl Into<String>) -> Result<(), Failure> {
        let sql = sql.into();
        // SQLite's thread sends a statement's result and then the end, and each costs a wake-up.
        let results = if self.dialect == Dialect::Sqlite && !sql.contains(';') { 1 } else { usize::MAX };
        let result = self
            .with_connection(|connection| {
                let steps = D::on_connection(connection).fetch_many(AssertSqlSafe(sql)).take(results);
                steps.try_for_each(|_| std::future::ready(Ok(()))).boxed()
            })
            .await;
        result.map_err(|error| Failure::of_driver(classify(&error), error))
    }

    pub(crate) async fn is_query_only(&self) -> bool {
        let sql = "SELECT 1 FROM pragma_query_only WHERE query_only";
        matches!(self.with_connection(|connection| D::on_connection(connection).fetch_optional(sql)).await, Ok(Some(_)))
    }

    /// Gives the connection back to the pool, which must only be done when it is known to be clean.
    pub(crate) fn release(&self) {
        drop(self.swap(None).and_then(|mut lease| lease.0.take()));
    }

    pub(crate) fn close(&self) {
        self.swap(None);
    }

    async fn note_failure(&self, error: &sqlx::Error) {
        let (transaction, kind) = (&self.transaction, classify(error));
        let from_server = matches!(error, sqlx::Error::Database(_));
        let is_fatal = match self.dialect {
            // BEGIN succeeds only if SQLite has rolled back. It then also keeps later statements
            // from being committed one by one.
            Dialect::Sqlite => from_server && self.run("BEGIN").await.is_ok(),
            Dialect::Postgres => {
                transaction.aborted.fetch_or(from_server, Relaxed);
                false
            }
            Dialect::MySql => false,
            // What a failure does to its transaction is not documented, so nothing more is sent.
            Dialect::StarRocks => {
                self.close();
                true
            }
        };
        if kind.is_conflict() || kind == ErrorKind::Connection {
            transaction.doom(kind, error.to_string());
        } else if is_fatal {
            transaction.doom(ErrorKind::Transaction, error.to_string());
        }
    }
}
