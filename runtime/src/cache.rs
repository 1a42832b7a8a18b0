//! What goes with `#[ttl_cache]` and [`Cache`](crate::Cache).
//!
//! A function with `handle = name` has a [`Handle`]. The functions here reach every cache that is alive: a
//! function's own once it has been called, and those that you build. In a sandbox they reach only the
//! caches that were made in it.
//!
//! ```
//! #[bedeck::ttl_cache(name = "squares")]
//! fn square(n: u32) -> u32 {
//!     n * n
//! }
//!
//! assert_eq!([square(3), square(3)], [9, 9]);
//! assert_eq!(bedeck::cache::stats()["squares"].hits, 1);
//! assert!(bedeck::cache::clear("squares"));
//! assert_eq!(bedeck::cache::stats()["squares"].len, 0);
//! ```

pub use crate::decorators::ttl_cache::{
    CacheBuilder, Cause, Handle, Policy, Stats, clear, clear_all, fresh, fresh_async, stats,
};
#[cfg(feature = "redis")]
pub use crate::integrations::redis::cache::handle::{AsyncSharedHandle, SharedHandle};
