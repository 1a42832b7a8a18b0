//! The kinds of diesel's errors. It gives PostgreSQL's SQLSTATE, but for SQLite and MySQL it keeps
//! only a few kinds of its own and the server's message.

use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind as Kind, Error};

use crate::decorators::atomic::Dialect;
use crate::decorators::atomic::classify::AnyError;
use crate::error::{ErrorKind, Failure};
use crate::integrations::databases::codes;

/// How messages begin.
const MESSAGES: &[(&str, ErrorKind)] = &[
    // PostgreSQL
    ("could not serialize access", ErrorKind::Serialization),
    ("deadlock detected", ErrorKind::Deadlock),
    ("canceling statement due to", ErrorKind::Timeout),
    ("current transaction is aborted", ErrorKind::Transaction),
    ("bind message supplies", ErrorKind::Query),
    // MySQL and MariaDB
    ("Record has changed since last read", ErrorKind::Serialization),
    ("Deadlock found when trying to get lock", ErrorKind::Deadlock),
    ("Lock wait timeout exceeded", ErrorKind::Timeout),
    ("Query execution was interrupted", ErrorKind::Timeout),
    ("Connection was killed", ErrorKind::Connection),
    ("SAVEPOINT bedeck_", ErrorKind::Transaction),
    ("Input/output error: ", ErrorKind::Connection),
    // SQLite
    ("database is locked", ErrorKind::Serialization),
    ("database table is locked", ErrorKind::Deadlock),
    ("attempt to write a readonly database", ErrorKind::Transaction),
    ("datatype mismatch", ErrorKind::Integrity),
    ("database disk image is malformed", ErrorKind::Integrity),
    ("disk I/O error", ErrorKind::Connection),
];

fn classify(error: &Error) -> ErrorKind {
    match error {
        Error::DatabaseError(kind, information) => of_database(kind, &**information),
        Error::RollbackErrorOnCommit { commit_error, .. } => classify(commit_error),
        Error::BrokenTransactionManager => ErrorKind::Connection,
        Error::RollbackTransaction
        | Error::AlreadyInTransaction
        | Error::NotInTransaction
        | Error::TransactionRolledBackByDatabase => ErrorKind::Transaction,
        _ => ErrorKind::Query,
    }
}

fn of_database(kind: &Kind, information: &dyn DatabaseErrorInformation) -> ErrorKind {
    recognise_text(information.message()).unwrap_or_else(|| match (kind, information.sqlstate()) {
        (Kind::UniqueViolation | Kind::ForeignKeyViolation | Kind::NotNullViolation | Kind::CheckViolation, _) => {
            ErrorKind::Constraint
        }
        (Kind::ClosedConnection, _) => ErrorKind::Connection,
        (Kind::UnableToSendCommand, None) if is_bind_mistake(information.message()) => ErrorKind::Query,
        (Kind::UnableToSendCommand, None) => ErrorKind::Connection,
        // The classes are standard, so MySQL's fit too.
        (_, Some(state)) => codes::postgres(state.as_str(), false),
        (_, None) => ErrorKind::Query,
    })
}

fn is_bind_mistake(message: &str) -> bool {
    ["error encoding message", "error serializing parameter", "expected "]
        .iter()
        .any(|start| message.starts_with(start))
}

/// The failure of one of our own statements. On a server, one that is not the server's is the connection's.
pub(super) fn of_ours(dialect: Dialect, error: Error) -> Failure {
    let is_answer = matches!(&error, Error::DatabaseError(_, information) if information.sqlstate().is_some());
    let kind = if is_answer || dialect == Dialect::Sqlite { classify(&error) } else { ErrorKind::Connection };
    Failure::of_driver(kind, error)
}

pub(in crate::integrations::databases) fn recognise(error: &AnyError) -> Option<ErrorKind> {
    error.downcast_ref().map(classify)
}

pub(in crate::integrations::databases) fn recognise_text(text: &str) -> Option<ErrorKind> {
    MESSAGES.iter().find(|(start, _)| text.starts_with(start)).map(|(_, kind)| *kind)
}

/// Becomes the variant that shows any boxed error as it is. [`ErrorKind::of`] sees through it.
impl From<crate::Error> for Error {
    fn from(error: crate::Error) -> Self {
        Self::QueryBuilderError(Box::new(error))
    }
}

/// That variant's `source` passes over what it holds.
pub(in crate::integrations::databases) fn hidden_source(error: &AnyError) -> Option<&AnyError> {
    match error.downcast_ref()? {
        Error::QueryBuilderError(inner) => Some(&**inner),
        _ => None,
    }
}
