//! Reaching the caches of `#[ttl_cache]` functions from outside.
//!
//! A function with `handle = name` has a [`Handle`]. The functions here reach every cache, those in
//! trait impls too, once it has been called. In a sandbox they reach only the sandbox's.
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

pub use crate::decorators::ttl_cache::handle::Handle;
pub use crate::decorators::ttl_cache::named::{Stats, clear, clear_all, stats};
#[cfg(feature = "redis")]
pub use crate::integrations::redis::cache::handle::{AsyncSharedHandle, SharedHandle};
