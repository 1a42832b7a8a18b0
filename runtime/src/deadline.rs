//! The deadline of the nearest `#[timeout]`, readable at any depth.
//!
//! Deadlines nest, and the earliest wins. One belongs to its call: a sibling future, a spawned task
//! and a later call don't see it.
//!
//! ```
//! #[bedeck::timeout("20ms", cooperative)]
//! fn search() -> Result<u64, bedeck::Error> {
//!     loop {
//!         bedeck::deadline::check()?;
//!     }
//! }
//!
//! assert!(matches!(search(), Err(bedeck::Error::Timeout { .. })));
//! assert_eq!(bedeck::deadline::remaining(), None);
//! ```

use std::time::Duration;

use crate::Error;
use crate::context::deadline::Deadline;

/// The time left, which is zero once the deadline has passed, or `None` if there is no deadline.
#[must_use]
pub fn remaining() -> Option<Duration> {
    Deadline::current().map(|deadline| deadline.remaining())
}

/// Fails once the deadline has passed.
///
/// # Errors
///
/// [`Error::Timeout`], naming the function that set the deadline.
pub fn check() -> Result<(), Error> {
    match Deadline::current() {
        Some(deadline) if deadline.remaining().is_zero() => Err(deadline.error()),
        _ => Ok(()),
    }
}
