//! `&Db` as a sqlx `Executor`. Each query finds its way when it is first polled, so it belongs to
//! the call that awaits it.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use sqlx::error::BoxDynError;
use sqlx::{Database, Describe, Either, Error, Execute, Executor, SqlStr};

use super::session::Route;
use super::{Backend, Db};
use crate::decorators::atomic::Dialect;
use crate::foundation::context::transaction::Frame;

type Step<D> = Either<<D as Database>::QueryResult, <D as Database>::Row>;

impl<D: Backend> Db<D> {
    fn route(&self) -> Option<Arc<Route<D>>> {
        Route::of(&*Frame::on(self.id())?)
    }
}

impl<'c, D: Backend> Executor<'c> for &Db<D> {
    type Database = D;

    fn fetch_many<'e, 'q: 'e, E: Execute<'q, D> + 'q>(self, query: E) -> BoxStream<'e, Result<Step<D>, Error>> {
        let db = self.clone();
        let steps = async move {
            let Some(route) = db.route() else { return Ok(D::on_pool(db.pool()).fetch_many(query)) };
            let query = Owned::of(query)?;
            // Whole, so that the connection is free for queries made while the rows are read.
            let steps = route
                .query(|connection| D::on_connection(connection).fetch_many(query).try_collect::<Vec<_>>().boxed());
            Ok::<_, Error>(stream::iter(steps.await?).map(Ok).boxed())
        };
        stream::once(steps).try_flatten().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E: Execute<'q, D> + 'q>(
        self,
        query: E,
    ) -> BoxFuture<'e, Result<Option<D::Row>, Error>> {
        let db = self.clone();
        Box::pin(async move {
            let Some(route) = db.route() else { return D::on_pool(db.pool()).fetch_optional(query).await };
            let query = Owned::of(query)?;
            if D::DIALECT != Dialect::MySql {
                return route.query(|connection| D::on_connection(connection).fetch_optional(query)).await;
            }
            // That driver stops at the first row, and would blame a later error on the next query.
            let keep_first = |first: Option<D::Row>, row| std::future::ready(Ok(first.or(Some(row))));
            route
                .query(move |connection| D::on_connection(connection).fetch(query).try_fold(None, keep_first).boxed())
                .await
        })
    }

    fn prepare_with<'e>(self, sql: SqlStr, parameters: &'e [D::TypeInfo]) -> BoxFuture<'e, Result<D::Statement, Error>>
    where
        'c: 'e,
    {
        let db = self.clone();
        Box::pin(async move {
            let Some(route) = db.route() else { return D::on_pool(db.pool()).prepare_with(sql, parameters).await };
            let parameters = parameters.to_vec();
            route
                .query(|connection| {
                    Box::pin(async move { D::on_connection(connection).prepare_with(sql, &parameters).await })
                })
                .await
        })
    }

    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, Result<Describe<D>, Error>>
    where
        'c: 'e,
    {
        let db = self.clone();
        Box::pin(async move {
            let Some(route) = db.route() else { return D::on_pool(db.pool()).describe(sql).await };
            route.query(|connection| D::on_connection(connection).describe(sql)).await
        })
    }
}

/// A query that borrows nothing, so that it can outlive a caller who is cancelled.
struct Owned<D: Database> {
    sql: SqlStr,
    statement: Option<D::Statement>,
    arguments: Option<D::Arguments>,
    persistent: bool,
}

impl<D: Database> Owned<D> {
    fn of<'q>(mut query: impl Execute<'q, D>) -> Result<Self, Error> {
        let arguments = query.take_arguments().map_err(Error::Encode)?;
        Ok(Self { statement: query.statement().cloned(), arguments, persistent: query.persistent(), sql: query.sql() })
    }
}

impl<D: Database> Execute<'_, D> for Owned<D> {
    fn sql(self) -> SqlStr {
        self.sql
    }

    fn statement(&self) -> Option<&D::Statement> {
        self.statement.as_ref()
    }

    fn take_arguments(&mut self) -> Result<Option<D::Arguments>, BoxDynError> {
        Ok(self.arguments.take())
    }

    fn persistent(&self) -> bool {
        self.persistent
    }
}
