use std::fmt;

/// What kind of failure a database reported, the same for every driver.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The transaction conflicts with a concurrent one, or SQLite is busy.
    Serialization,
    /// The transaction was the victim of a deadlock, or a SQLite table is locked.
    Deadlock,
    /// A unique, foreign key, check or not-null constraint was violated.
    Constraint,
    /// A value doesn't fit its column or type, or the stored data is corrupt.
    Integrity,
    /// A statement, a lock or the pool took too long.
    Timeout,
    /// The connection could not be made, or was lost.
    Connection,
    /// The transaction's state forbids this: it is aborted, over, or read-only.
    Transaction,
    /// The statement or the use of its result is wrong, or the failure is of no other kind.
    Query,
    /// An option can't be honoured, or the URL, the credentials or the privileges are wrong.
    Configuration,
    /// COMMIT was sent and no answer came, so the transaction may or may not have been applied.
    CommitUnknown,
}

impl ErrorKind {
    pub(crate) fn is_conflict(self) -> bool {
        matches!(self, Self::Serialization | Self::Deadlock)
    }
}

impl fmt::Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Serialization => "serialization conflict",
            Self::Deadlock => "deadlock",
            Self::Constraint => "constraint violation",
            Self::Integrity => "invalid data",
            Self::Timeout => "database timeout",
            Self::Connection => "connection failure",
            Self::Transaction => "invalid transaction state",
            Self::Query => "query failure",
            Self::Configuration => "invalid configuration",
            Self::CommitUnknown => "the outcome of COMMIT is unknown",
        })
    }
}
