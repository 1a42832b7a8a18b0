use std::error::Error as _;

use postgres::error::DbError;
use postgres::{Client, Error};

use crate::decorators::atomic::classify::AnyError;
use crate::decorators::atomic::{Dialect, Driver};
use crate::error::ErrorKind;
use crate::integrations::databases::codes;

impl Driver for &mut Client {
    type Error = Error;
    const DIALECT: Dialect = Dialect::Postgres;

    fn id(&self) -> usize {
        std::ptr::from_ref::<Client>(self).addr()
    }

    fn run(&mut self, sql: &str) -> Result<(), Error> {
        self.batch_execute(sql)
    }

    /// Our statements have no parameters or rows, so any error but the server's is the connection's.
    fn classify(error: &Error) -> ErrorKind {
        error.code().map_or(ErrorKind::Connection, |state| codes::postgres(state.code()))
    }

    fn has_lost_transaction(&self) -> bool {
        self.is_closed()
    }
}

pub(super) fn recognise(error: &AnyError) -> Option<ErrorKind> {
    if let Some(error) = error.downcast_ref::<DbError>() {
        return Some(codes::postgres(error.code().code()));
    }
    let error = error.downcast_ref::<Error>()?;
    let broken = error.is_closed() || error.source().is_some_and(|source| source.is::<std::io::Error>());
    Some(if broken || error.code().is_some() { <&mut Client>::classify(error) } else { ErrorKind::Query })
}
