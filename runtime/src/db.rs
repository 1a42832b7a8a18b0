//! What goes with `#[atomic]`: hooks, the kinds of error, and drivers.

use crate::decorators::atomic::classify::AsError;
pub use crate::decorators::atomic::{Dialect, Driver};
pub use crate::error::ErrorKind;
#[cfg(feature = "__sqlx")]
pub use crate::integrations::databases::sqlx::{Backend, Connection};
#[cfg(any(feature = "mysql", feature = "sqlx-mysql"))]
#[doc(inline)]
pub use crate::integrations::databases::starrocks;

/// Runs `hook` once the innermost open transaction is committed for good, or at once if there is none.
///
/// Hooks run in the order they were added, after the handle's outermost commit and outside its
/// transaction. Those of a nested call count as added when it returns, and are dropped if it is rolled
/// back. All are dropped when the outcome of COMMIT stays unknown. If a hook panics, that is logged and
/// the call stays `Ok`.
///
/// ```
/// let (sender, receiver) = std::sync::mpsc::channel();
/// bedeck::db::on_commit(move || sender.send("no transaction to wait for").unwrap());
/// assert!(receiver.try_recv().is_ok());
/// ```
pub fn on_commit(hook: impl FnOnce() + Send + 'static) {
    crate::foundation::context::transaction::on_commit(hook);
}

/// Whether the transaction lost a race and may succeed if it is run again: a serialization
/// failure, a deadlock or a busy SQLite. It is made for `#[retry(when = bedeck::db::is_conflict)]`.
///
/// It takes the same errors as [`ErrorKind::of`].
pub fn is_conflict<E: AsError<Via> + ?Sized, Via>(error: &E) -> bool {
    ErrorKind::of(error).is_some_and(ErrorKind::is_conflict)
}
