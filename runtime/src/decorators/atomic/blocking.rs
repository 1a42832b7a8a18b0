//! A transaction on a sync connection. The body borrows the connection, so it is handed in twice:
//! to begin, and to finish.

use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Mutex};

use super::{
    Options, check_alive, nest, note_commit, note_failed_commit, note_failed_rollback, note_nested_failure,
    note_rollback, require, settle,
};
use crate::Error;
use crate::decorators::atomic::dialect::{Plan, Savepoint};
use crate::decorators::atomic::{Dialect, Driver};
use crate::error::ErrorKind;
use crate::error::Failure;
use crate::expansion::Kind;
use crate::foundation::context::commit::InFlight;
use crate::foundation::context::transaction::{Frame, Transaction};
use crate::foundation::sync::Unpoisoned;

/// The outermost calls of all threads. A body may lend its connection to a thread that can't see
/// its frame, and a BEGIN and COMMIT from there would commit the body's writes.
static OUTERMOST: Mutex<Vec<Arc<Frame>>> = Mutex::new(Vec::new());

pub struct Call {
    frame: Arc<Frame>,
    level: Level,
}

enum Level {
    Outermost(Plan),
    Nested(Option<Savepoint>),
}

impl Drop for Call {
    fn drop(&mut self) {
        if let Level::Outermost(_) = self.level {
            OUTERMOST.lock().unpoisoned().retain(|frame| !Arc::ptr_eq(frame, &self.frame));
        }
    }
}

fn run<D: Driver>(connection: &mut D, sql: &str) -> Result<(), Failure> {
    connection.run(sql).map_err(|error| Failure::of_driver(D::classify(&error), error))
}

pub fn begin<D: Driver>(mut connection: D, options: Options) -> Result<Call, Error> {
    let begun = match Frame::on(connection.id()) {
        Some(parent) => begin_nested(&mut connection, options, parent),
        None => begin_outermost(&mut connection, options),
    };
    begun.map_err(|failure| failure.in_function(options.function))
}

fn begin_outermost<D: Driver>(connection: &mut D, options: Options) -> Result<Call, Failure> {
    let handle = connection.id();
    if OUTERMOST.lock().unpoisoned().iter().any(|frame| frame.transaction.handle == handle && frame.is_open()) {
        let reason = "the connection is in another thread's transaction: a nested call must stay on that thread";
        return Err(Failure::new(ErrorKind::Configuration, reason));
    }
    let read_only_already = options.read_only && D::DIALECT == Dialect::Sqlite && connection.is_query_only();
    let plan = D::DIALECT.plan(&options, read_only_already)?;
    let transaction = Transaction::new(handle, D::DIALECT.terms(&options));
    let frame = Frame::new(options.function, transaction, None, None);
    if let Err(failure) = run(connection, &plan.begin) {
        if D::DIALECT.cleans_up_failed_begin(failure.kind) {
            roll_back(connection, &frame, &plan);
        }
        return Err(failure.because("BEGIN failed"));
    }
    connection.refuse_commits(true);
    OUTERMOST.lock().unpoisoned().push(Arc::clone(&frame));
    Ok(Call { frame, level: Level::Outermost(plan) })
}

fn begin_nested<D: Driver>(connection: &mut D, options: Options, parent: Arc<Frame>) -> Result<Call, Failure> {
    let transaction = Arc::clone(&parent.transaction);
    note_loss(connection, &transaction);
    let savepoint = nest(&transaction, D::DIALECT, &options)?;
    if let Some(savepoint) = savepoint {
        run(connection, &savepoint.create()).map_err(|failure| failure.because("SAVEPOINT failed"))?;
    }
    Ok(Call { frame: Frame::new(options.function, transaction, Some(parent), None), level: Level::Nested(savepoint) })
}

impl Call {
    /// Catches a panic, so that `finish` can have the connection back to roll back on.
    pub fn run<R>(&self, body: impl FnOnce() -> R) -> std::thread::Result<R> {
        panic::catch_unwind(AssertUnwindSafe(|| self.frame.enter(body)))
    }

    pub fn finish<R, Is: Kind<R>>(
        self,
        mut connection: impl Driver,
        kind: Is,
        ran: std::thread::Result<R>,
        classify: impl FnOnce(&Is::Error) -> Option<ErrorKind>,
    ) -> Result<R, Error> {
        let function = self.frame.function;
        if connection.id() != self.frame.transaction.handle {
            self.frame.undo();
            let reason = "`db` gave another connection after the body than before it, and the transaction is still open on the first";
            return Err(Failure::new(ErrorKind::Configuration, reason).in_function(function));
        }
        let returned = ran.unwrap_or_else(|payload| {
            self.undo(&mut connection, None);
            panic::resume_unwind(payload)
        });
        match kind.view(&returned) {
            Ok(_) => self.keep(&mut connection)?,
            Err(error) => self.undo(&mut connection, self.frame.parent.as_ref().and_then(|_| classify(error))),
        }
        Ok(returned)
    }

    fn keep<D: Driver>(&self, connection: &mut D) -> Result<(), Error> {
        let (transaction, function) = (&self.frame.transaction, self.frame.function);
        note_loss(connection, transaction);
        let alive = check_alive(transaction).map_err(|failure| failure.in_function(function));
        let plan = match &self.level {
            Level::Outermost(plan) => plan,
            Level::Nested(savepoint) => {
                let release = |savepoint: Savepoint| run(connection, &savepoint.release());
                let released = alive.and_then(|()| {
                    savepoint
                        .map_or(Ok(()), release)
                        .map_err(|failure| failure.because("RELEASE SAVEPOINT failed").in_function(function))
                });
                return released
                    .map(|()| self.frame.keep())
                    .inspect_err(|error| self.undo(connection, ErrorKind::of(error)));
            }
        };
        let commit = alive.and_then(|()| InFlight::begin(function)).inspect_err(|_| self.undo(connection, None))?;
        connection.refuse_commits(false);
        let answer = run(connection, plan.commit);
        match &answer {
            Ok(()) => note_commit(&self.frame),
            Err(failure) => {
                roll_back(connection, &self.frame, plan);
                note_failed_commit(&self.frame, D::DIALECT, failure);
            }
        }
        settle(function, D::DIALECT, commit, answer)
    }

    fn undo(&self, connection: &mut impl Driver, kind: Option<ErrorKind>) {
        let transaction = &self.frame.transaction;
        match &self.level {
            Level::Outermost(plan) => {
                connection.refuse_commits(false);
                roll_back(connection, &self.frame, plan);
                note_rollback(&self.frame);
            }
            Level::Nested(savepoint) => {
                if let Some(savepoint) = savepoint {
                    let undone = run(connection, &savepoint.roll_back());
                    // A conflict is the better reason, so it goes first.
                    note_nested_failure(&self.frame, Some(*savepoint), kind);
                    require(transaction, undone);
                } else {
                    note_nested_failure(&self.frame, None, kind);
                }
            }
        }
    }
}

fn note_loss<D: Driver>(connection: &D, transaction: &Transaction) {
    if connection.has_lost_transaction() {
        let kind = if D::DIALECT == Dialect::Sqlite { ErrorKind::Transaction } else { ErrorKind::Connection };
        transaction.doom(kind, "the database has dropped it");
    }
}

fn roll_back<D: Driver>(connection: &mut D, frame: &Frame, plan: &Plan) {
    for (index, sql) in plan.rollbacks.iter().enumerate() {
        let Err(failure) = run(connection, sql) else { return };
        note_failed_rollback(frame, D::DIALECT, &failure, index + 1 == plan.rollbacks.len());
    }
}
