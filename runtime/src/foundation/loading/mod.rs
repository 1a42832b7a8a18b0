//! One run for concurrent callers: the protocol that caches and singletons share.
//!
//! A caller that finds no value takes its [`Turn`] in the [`Flights`], under its host's lock. The first
//! for a key *leads*: it runs the user's code, under no lock. Later ones wait in the leader's room,
//! and when that ends they [`claim`] again with the news.
//!
//! | a room's stage | a waiter | it becomes |
//! | --- | --- | --- |
//! | `Running` | sleeps | `Open`, when a result is shared; `HandingOver`, when the run ends without one or is overdue |
//! | `HandingOver` | goes if none has more time left | `Open`, once one has gone and has taken its next turn |
//! | `Open` | goes | |
//!
//! What always holds:
//! - A key has at most one leader. One that is displaced runs on, and nobody new joins it.
//! - A run may store its value only if it began after the key's last invalidation, and after the last
//!   run that stored one.
//! - With [`Manner::Shared`], a caller waits for at most two runs, and for none that is overdue.

mod claim;
mod due;
mod flights;
#[cfg(all(test, bedeck_loom))]
mod models;
mod room;
mod timer;

pub(crate) use claim::{Claimant, Past, claim, claim_async};
pub(crate) use due::{Due, Vigil};
pub(crate) use flights::{Caller, Flights, Manner, Ticket, Turn, Waiters};
pub(crate) use room::{Ending, Waiter};
