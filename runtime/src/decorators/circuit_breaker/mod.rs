//! `#[circuit_breaker]`.

mod breaker;
mod circuit;
mod circuits;
mod permit;
mod probe;

pub use breaker::{CircuitBreaker, CircuitBreakerBuilder};
pub use circuit::CircuitState;
pub use permit::Permit;

use crate::Error;
use crate::expansion::{Fits, Lookup};
use crate::foundation::metrics::{self, Rejection};

#[inline]
pub fn fit<'a, K>(_key: &impl Lookup<Owned = K>, state: &'a impl Fits<CircuitBreaker<K>>) -> &'a CircuitBreaker<K> {
    state.fit()
}

#[inline]
pub fn admit<'a, L: Lookup>(
    breaker: &'a CircuitBreaker<L::Owned>,
    key: &L,
    function: &'static str,
) -> Result<Permit<'a, L::Owned>, Error> {
    breaker.0.admit(function, key).map(|call| Permit::new(breaker, call)).map_err(|retry_after| {
        metrics::rejection(function, Rejection::CircuitOpen);
        Error::CircuitOpen { function, retry_after }
    })
}
