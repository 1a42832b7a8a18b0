//! `#[atomic]`. The rules are here, and `blocking` and the integrations carry them out for sync and async.

mod blocking;
pub(crate) mod classify;
pub(crate) mod dialect;
mod driver;
mod handle;

use std::sync::atomic::Ordering::Relaxed;

pub use blocking::begin;
pub use handle::*;

use crate::Error;
pub use crate::decorators::atomic::dialect::Options;
use crate::decorators::atomic::dialect::Savepoint;
use crate::error::ErrorKind;
use crate::error::Failure;
use crate::foundation::context::commit::InFlight;
pub use crate::foundation::context::transaction::Isolation;
use crate::foundation::context::transaction::{Frame, Transaction};
use crate::foundation::metrics;
pub use {dialect::Dialect, driver::Driver};

/// Decides how a call nests in `transaction`: with this savepoint, or else by joining.
pub(crate) fn nest(
    transaction: &Transaction,
    dialect: Dialect,
    options: &Options,
) -> Result<Option<Savepoint>, Failure> {
    let refuse = |reason| Err(Failure::new(ErrorKind::Configuration, reason));
    if options.durable {
        return refuse("a `durable` function was called inside another transaction");
    }
    if options.isolation.is_some() && options.isolation != transaction.terms.isolation {
        return refuse("a nested call can't change the isolation level: give the outermost call the same `isolation`");
    }
    if options.read_only && !transaction.terms.read_only {
        return refuse("a nested call can't be `read_only` in a transaction that may write");
    }
    check_alive(transaction)?;
    let has_savepoints = dialect != Dialect::StarRocks;
    Ok((options.savepoint && has_savepoints).then(|| Savepoint(transaction.next_savepoint())))
}

pub(crate) fn check_alive(transaction: &Transaction) -> Result<(), Failure> {
    if let Some(doom) = transaction.doomed() {
        return Err(Failure::new(doom.kind, format!("the transaction can no longer commit: {}", doom.reason)));
    }
    if transaction.aborted.load(Relaxed) {
        return Err(Failure::new(
            ErrorKind::Transaction,
            "a statement failed and aborted the transaction, but its error was not returned",
        ));
    }
    Ok(())
}

/// Takes in that a nested call is failing, with an error of `kind` if that is known.
pub(crate) fn note_nested_failure(frame: &Frame, savepoint: Option<Savepoint>, kind: Option<ErrorKind>) {
    let function = frame.function;
    // A savepoint keeps the snapshot and the locks that caused a conflict, so only a new transaction helps.
    if let Some(conflict) = kind.filter(|kind| kind.is_conflict()) {
        frame.transaction.doom(conflict, format!("`{function}` failed with a {conflict}"));
    } else if savepoint.is_none() {
        frame.transaction.doom(ErrorKind::Transaction, format!("`{function}` joined it and failed"));
    }
    frame.undo();
}

/// Takes in the result of a statement without which the transaction's state is unknown.
pub(crate) fn require(transaction: &Transaction, result: Result<(), Failure>) {
    if let Err(failure) = result {
        let kind = if failure.kind == ErrorKind::Query { ErrorKind::Transaction } else { failure.kind };
        transaction.doom(kind, failure.describe());
    }
}

/// Gives the answer to COMMIT to the decorators above, and turns it into the call's result.
pub(crate) fn settle(
    function: &'static str,
    dialect: Dialect,
    commit: InFlight,
    answer: Result<(), Failure>,
) -> Result<(), Error> {
    let mut failure = match answer {
        Ok(()) => {
            commit.committed();
            return Ok(());
        }
        Err(failure) => failure,
    };
    let reason = if dialect.leaves_commit_unknown(failure.kind) {
        drop(commit);
        failure.kind = ErrorKind::CommitUnknown;
        "COMMIT got no answer"
    } else {
        commit.refused();
        match (dialect, failure.kind) {
            (Dialect::MySql, ErrorKind::Transaction) => ENDED_EARLY,
            (Dialect::Postgres, ErrorKind::Transaction) => {
                "a statement failed and aborted the transaction, but its error was not returned"
            }
            _ => "COMMIT failed",
        }
    };
    Err(failure.because(reason).in_function(function))
}

const ENDED_EARLY: &str = "the transaction had ended already: by a deadlock, or by an implicit commit such as DDL makes, \
                           in which case what came before is committed";

/// Logs how an attempt to roll back failed. It is never returned, since it would hide the first error.
pub(crate) fn note_failed_rollback(frame: &Frame, dialect: Dialect, failure: &Failure, was_last: bool) {
    let (function, error) = (frame.function, failure.describe());
    let explained = frame.transaction.doomed().is_some_and(|doom| doom.kind.is_conflict());
    if was_last {
        tracing::warn!(target: "bedeck::atomic", function, error, "ROLLBACK failed");
    } else if dialect == Dialect::MySql && failure.kind == ErrorKind::Transaction && !explained {
        tracing::warn!(target: "bedeck::atomic", function, "{ENDED_EARLY}");
    }
}

pub(crate) fn note_commit(frame: &Frame) {
    metrics::commit(frame.function);
    frame.keep();
}

pub(crate) fn note_failed_commit(frame: &Frame, dialect: Dialect, failure: &Failure) {
    if dialect.leaves_commit_unknown(failure.kind) {
        frame.doubt();
    }
    note_rollback(frame);
}

pub(crate) fn note_rollback(frame: &Frame) {
    metrics::rollback(frame.function);
    frame.undo();
}
