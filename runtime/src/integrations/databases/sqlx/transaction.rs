//! sqlx's own `Transaction`, as the value of `begin`.

use sqlx::{Executor, Transaction};
use sqlx_core::transaction::TransactionManager;

use super::Backend;
use super::errors::{classify, failure};
use crate::decorators::atomic::begun::known::{Examining, Known, KnownAsync, Place, State};
use crate::decorators::atomic::{Dialect, rules};
use crate::error::ErrorKind;
use crate::integrations::databases::codes;

impl<D: Backend> Known for Transaction<'_, D> {
    type Error = sqlx::Error;
    const DIALECT: Dialect = D::DIALECT;

    fn place(&mut self) -> Place {
        let handle = std::ptr::from_ref::<D::Connection>(self).addr();
        Place { dialect: D::DIALECT, handle: Some(handle), is_savepoint: Some(self.depth() > 1) }
    }

    fn classify(error: &sqlx::Error) -> ErrorKind {
        classify(error)
    }
}

impl<D: Backend> KnownAsync for Transaction<'_, D> {
    fn depth(&self) -> usize {
        D::TransactionManager::get_transaction_depth(self)
    }

    fn examine(&mut self, depth: usize, will_commit: bool) -> Examining<'_> {
        // sqlx's `commit` would then do nothing, and succeed.
        let is_forgotten = self.depth() < depth;
        let connection: &mut D::Connection = self;
        Box::pin(async move {
            match D::DIALECT {
                _ if is_forgotten => State::Gone,
                // Its COMMIT fails by itself if there is no transaction.
                Dialect::Sqlite if will_commit => State::Alive,
                Dialect::Sqlite => {
                    D::on_connection(connection).execute("BEGIN").await.map_or(State::Alive, |_| State::Gone)
                }
                _ => {
                    D::on_connection(connection).execute(codes::PROBE).await.map_or_else(state_after, |_| State::Alive)
                }
            }
        })
    }
}

fn state_after(error: sqlx::Error) -> State {
    let code = error.as_database_error().and_then(|error| error.code());
    match (code.as_deref(), classify(&error)) {
        (Some(codes::POSTGRES_ABORTED), _) => State::Unfit(rules::aborted()),
        (_, ErrorKind::Transaction) => State::Gone,
        // A server that only speaks the protocol, such as StarRocks, may have no savepoints.
        (Some("42000" | "HY000"), ErrorKind::Query) => State::Alive,
        _ => State::Unfit(failure(error)),
    }
}
