//! How the runtime asks about the thread's sandbox. Without the `testing` feature there never is
//! one, and every question folds to a constant.

#[cfg(not(feature = "testing"))]
mod absent;
#[cfg(feature = "testing")]
mod world;

#[cfg(not(feature = "testing"))]
pub(crate) use absent::*;
#[cfg(feature = "testing")]
pub(crate) use world::*;

#[cfg(all(feature = "testing", feature = "tokio"))]
mod alarm;
#[cfg(all(feature = "testing", feature = "tokio"))]
pub(crate) use alarm::Alarm;
