//! A transaction on a [`Db`]. A call may be dropped at any `await`, so whatever must happen then is
//! done by [`Call`]'s `Drop`, in the background, while the next user of the connection waits.

#![allow(missing_docs, missing_debug_implementations)]

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::{self, Either};

use super::{Backend, Db};
use crate::Error;
use crate::decorators::atomic::Dialect;
use crate::decorators::atomic::dialect::{Plan, Savepoint};
use crate::decorators::atomic::{
    Options, check_alive, nest, note_commit, note_failed_commit, note_failed_rollback, note_nested_failure,
    note_rollback, require, settle,
};
use crate::error::ErrorKind;
use crate::error::Failure;
use crate::expansion::{Declared, Kind};
use crate::foundation::context::commit::InFlight;
use crate::foundation::context::transaction::{Frame, Transaction};
use crate::integrations::databases::sqlx::session::{Route, Session, Turn};
use crate::integrations::databases::sqlx::{Unstoppable, spawn};

/// How long the statement of a call that has ended may run on, before its connection is closed.
const GRACE: Duration = Duration::from_millis(500);

/// `ending(&Declared::<R>::TYPE).run(..)` waits for a rollback if it can hold `R` meanwhile and stay
/// `Send`. If not, the rollback is left to the background.
pub fn ending<R>(_: &Declared<R>) -> Awaited<R> {
    Awaited(std::marker::PhantomData)
}

pub struct Awaited<R>(std::marker::PhantomData<fn() -> R>);
pub struct Detached;

impl<R> std::ops::Deref for Awaited<R> {
    type Target = Detached;

    fn deref(&self) -> &Detached {
        &Detached
    }
}

impl<R: Send> Awaited<R> {
    pub async fn run<D: Backend>(
        &self,
        db: Db<D>,
        options: Options,
        kind: impl Kind<R>,
        body: Pin<&mut impl Future<Output = R>>,
    ) -> Result<R, Error> {
        let call = Call::begin(db, options).await?;
        let returned = call.enclose(body).await;
        if kind.view(&returned).is_ok() {
            call.keep().await?;
        } else {
            call.undo().await;
        }
        Ok(returned)
    }
}

impl Detached {
    pub async fn run<D: Backend, R>(
        &self,
        db: Db<D>,
        options: Options,
        kind: impl Kind<R>,
        body: Pin<&mut impl Future<Output = R>>,
    ) -> Result<R, Error> {
        let call = Call::begin(db, options).await?;
        let value = match kind.into_value(call.enclose(body).await) {
            Ok(value) => value,
            Err(failed) => return Ok(failed),
        };
        call.keep().await?;
        Ok(kind.success(value))
    }
}

struct Call<D: Backend> {
    frame: Arc<Frame>,
    route: Arc<Route<D>>,
    /// Taken when the call's end has been set in motion.
    level: Option<Level<D>>,
}

enum Level<D: Backend> {
    Outermost(Plan),
    /// It holds the parent's turn, so that siblings wait.
    Savepoint(Savepoint, Turn<D>),
    Joined,
}

impl<D: Backend> Call<D> {
    /// Boxed, to keep its size and its types out of the user's future.
    fn begin(db: Db<D>, options: Options) -> future::BoxFuture<'static, Result<Self, Error>> {
        Box::pin(async move {
            let begun = match Frame::on(db.id()).and_then(|parent| Some((Route::of(&parent)?, parent))) {
                Some((route, parent)) => Self::begin_nested(options, parent, route).await,
                None => Self::begin_outermost(options, db).await,
            };
            begun.map_err(|failure| failure.in_function(options.function))
        })
    }

    async fn begin_outermost(options: Options, db: Db<D>) -> Result<Self, Failure> {
        let dialect = db.dialect();
        let mut plan = dialect.plan(&options, false)?;
        let connection = db.pool().acquire().await.map_err(|error| {
            let kind = ErrorKind::of(&error).unwrap_or(ErrorKind::Connection);
            Failure::of_driver(kind, error).because("no connection could be had")
        })?;
        let transaction = Transaction::new(db.id(), dialect.terms(&options));
        let route = Route::new(Session::new(Arc::clone(&transaction), dialect, connection));
        let frame = Frame::new(options.function, transaction, None, Some(Arc::clone(&route) as _));
        // If the caller is gone when this ends, the `Call` is dropped and rolls back.
        Unstoppable::new(async move {
            let session = &route.session;
            if dialect == Dialect::Sqlite && options.read_only && session.is_query_only().await {
                plan = dialect.plan(&options, true)?;
            }
            for sql in db.before_begin().into_iter().chain([&*plan.begin]) {
                if let Err(failure) = session.run(sql).await {
                    // A busy SQLite has begun nothing. Any other connection is closed with the session.
                    if dialect == Dialect::Sqlite && failure.kind != ErrorKind::Query {
                        session.release();
                    }
                    return Err(failure.because("BEGIN failed"));
                }
            }
            Ok(Self { frame, route, level: Some(Level::Outermost(plan)) })
        })
        .await
    }

    async fn begin_nested(options: Options, parent: Arc<Frame>, parent_route: Arc<Route<D>>) -> Result<Self, Failure> {
        let (turn, transaction) = (parent_route.take_turn().await, Arc::clone(&parent.transaction));
        let savepoint = nest(&transaction, turn.session.dialect, &options)?;
        let route = if savepoint.is_some() { Route::new(Arc::clone(&turn.session)) } else { parent_route };
        let frame = Frame::new(options.function, transaction, Some(parent), Some(Arc::clone(&route) as _));
        let Some(savepoint) = savepoint else { return Ok(Self { frame, route, level: Some(Level::Joined) }) };
        Unstoppable::new(async move {
            require(&frame.transaction, turn.session.run(savepoint.create()).await);
            check_alive(&frame.transaction)?;
            Ok(Self { frame, route, level: Some(Level::Savepoint(savepoint, turn)) })
        })
        .await
    }

    async fn enclose<F: Future>(&self, mut body: Pin<&mut F>) -> F::Output {
        std::future::poll_fn(|task| self.frame.enter(|| body.as_mut().poll(task))).await
    }

    fn keep(mut self) -> future::BoxFuture<'static, Result<(), Error>> {
        Box::pin(async move {
            let (turn, transaction, function) =
                (self.route.take_turn().await, Arc::clone(&self.frame.transaction), self.frame.function);
            let outermost = self.frame.parent.is_none();
            let allowed = check_alive(&transaction).map_err(|failure| failure.in_function(function));
            let commit = match allowed.and_then(|()| outermost.then(|| InFlight::begin(function)).transpose()) {
                Ok(commit) => commit,
                Err(error) => {
                    drop(turn);
                    self.undo().await;
                    return Err(error);
                }
            };
            match (self.level.take(), commit) {
                (Some(Level::Outermost(plan)), Some(commit)) => {
                    let answer = Committing { call: &self, done: false }.run(turn, plan).await;
                    return settle(function, self.route.session.dialect, commit, answer);
                }
                // Not awaited: a call that was cancelled after its release would leave its writes behind.
                (Some(Level::Savepoint(savepoint, parent_turn)), _) => spawn(async move {
                    require(&transaction, parent_turn.session.run(savepoint.release()).await);
                    drop(parent_turn);
                }),
                _ => {}
            }
            self.frame.keep();
            Ok(())
        })
    }

    fn undo(mut self) -> Unstoppable<()> {
        self.start_undo()
    }

    fn start_undo(&mut self) -> Unstoppable<()> {
        let (level, route, frame) = (self.level.take(), Arc::clone(&self.route), Arc::clone(&self.frame));
        match &level {
            Some(Level::Outermost(_)) => note_rollback(&frame),
            Some(Level::Savepoint(savepoint, _)) => note_nested_failure(&frame, Some(*savepoint), None),
            Some(Level::Joined) => note_nested_failure(&frame, None, None),
            None => {}
        }
        Unstoppable::new(async move {
            match level {
                Some(Level::Outermost(plan)) => {
                    let _turn = take_turn_soon(&route).await;
                    roll_back(&route.session, &frame, &plan).await;
                }
                Some(Level::Savepoint(savepoint, parent_turn)) => {
                    let _turn = route.take_turn().await;
                    require(&frame.transaction, route.session.run(savepoint.roll_back()).await);
                    frame.transaction.aborted.store(false, Relaxed);
                    drop(parent_turn);
                }
                Some(Level::Joined) | None => {}
            }
        })
    }
}

impl<D: Backend> Drop for Call<D> {
    fn drop(&mut self) {
        if self.level.is_some() {
            drop(self.start_undo());
        }
    }
}

/// A COMMIT. If its caller is cancelled it goes on, and its hooks run if it turns out to succeed.
struct Committing<'a, D: Backend> {
    call: &'a Call<D>,
    done: bool,
}

impl<D: Backend> Committing<'_, D> {
    async fn run(mut self, turn: Turn<D>, plan: Plan) -> Result<(), Failure> {
        let frame = Arc::clone(&self.call.frame);
        let answer = Unstoppable::new(async move {
            let answer = turn.session.run(plan.commit).await;
            if answer.is_ok() {
                turn.session.release();
            } else {
                roll_back(&turn.session, &frame, &plan).await;
            }
            // Hooks are the user's code, and so is their `Drop`.
            let dialect = turn.session.dialect;
            drop(turn);
            match &answer {
                Ok(()) => note_commit(&frame),
                Err(failure) => note_failed_commit(&frame, dialect, failure),
            }
            answer
        })
        .await;
        self.done = true;
        answer
    }
}

impl<D: Backend> Drop for Committing<'_, D> {
    fn drop(&mut self) {
        if !self.done {
            let route = Arc::clone(&self.call.route);
            spawn(async move { drop(take_turn_soon(&route).await) });
        }
    }
}

/// Waits for a statement that is still running, but not for long: it holds locks and a place in the
/// pool. SQLite is waited for, because closing wouldn't stop it and would lose a database in memory.
async fn take_turn_soon<D: Backend>(route: &Route<D>) -> Turn<D> {
    let mut turn = pin!(route.take_turn());
    if route.session.dialect != Dialect::Sqlite {
        match future::select(turn.as_mut(), pin!(async { tokio::time::sleep(GRACE).await })).await {
            Either::Left((turn, _)) => return turn,
            Either::Right(_) => route.session.abandoned.open(()),
        }
    }
    turn.await
}

async fn roll_back<D: Backend>(session: &Session<D>, frame: &Frame, plan: &Plan) {
    for (index, sql) in plan.rollbacks.iter().enumerate() {
        match session.run(*sql).await {
            Ok(()) => return session.release(),
            Err(failure) if failure.kind == ErrorKind::Connection => break,
            Err(failure) => note_failed_rollback(frame, session.dialect, &failure, index + 1 == plan.rollbacks.len()),
        }
    }
    session.close();
}
