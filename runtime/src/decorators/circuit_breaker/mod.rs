//! `#[circuit_breaker]`.

mod circuit;
mod permit;

use std::sync::Mutex;
use std::time::Duration;

use circuit::{Circuit, Rules, Trip, Verdict};
pub use permit::Permit;

use crate::Error;
use crate::expansion::{Lookup, OwnedKey, Site, State};
use crate::foundation::clock::Moment;
use crate::foundation::metrics::{self, Circuit as Position, Rejection};
use crate::foundation::sync::Unpoisoned;
use crate::foundation::table::{Expiring, Hasher, Removed};

/// How long past a cooldown the circuit of an unused key is remembered.
const IDLE: Duration = Duration::from_secs(10 * 60);

/// The attribute's options, as written.
pub struct Config {
    pub function: &'static str,
    pub keyed: bool,
    pub failures: Option<u64>,
    pub failure_rate: Option<f64>,
    pub window: Option<u64>,
    pub cooldown: Option<Duration>,
    pub probes: Option<u64>,
}

struct Breaker<K> {
    function: &'static str,
    rules: Rules,
    memory: Duration,
    hasher: Hasher,
    circuits: Mutex<Circuits<K>>,
}

struct Circuits<K> {
    /// A key that has never failed needs no entry, unless a rate is kept.
    table: Expiring<K, Circuit>,
    next_call: u64,
}

impl<K: OwnedKey> State for Breaker<K> {
    fn discard(&self) {
        let _table = std::mem::take(&mut self.circuits.lock().unpoisoned().table);
    }
}

/// A call that was let through, until its verdict is in.
struct Call<K: 'static> {
    breaker: &'static Breaker<K>,
    number: u64,
    hash: u64,
    key: Option<K>,
}

pub fn admit<Tag, L: Lookup>(
    site: &'static Site,
    tag: Tag,
    config: impl FnOnce() -> Config,
    key: L,
) -> Result<Permit<L::Owned>, Error> {
    let breaker = site.state(tag, || Breaker::new(&config()));
    let (hash, mut key) = (breaker.hasher.hash(&key), Some(key.to_key()));
    let admitted = breaker.change(hash, &mut key, false, |circuit, next_call, now| {
        let number = *next_call;
        *next_call += 1;
        circuit.admit(&breaker.rules, number, now).map(|()| number)
    });
    match admitted {
        Ok(number) => Ok(Permit::new(Call { breaker, number, hash, key })),
        Err(retry_after) => {
            metrics::rejection(breaker.function, Rejection::CircuitOpen);
            Err(Error::CircuitOpen { function: breaker.function, retry_after })
        }
    }
}

impl<K: OwnedKey> Call<K> {
    fn record(mut self, verdict: Verdict) {
        let rules = &self.breaker.rules;
        let worth_an_entry = match rules.trip {
            Trip::InARow(_) => verdict == Verdict::Failure,
            Trip::Rate { .. } => verdict != Verdict::Neither,
        };
        self.breaker.change(self.hash, &mut self.key, worth_an_entry, |circuit, next_call, now| {
            circuit.record(rules, self.number, verdict, *next_call, now);
        });
    }
}

impl<K: OwnedKey> Breaker<K> {
    fn new(config: &Config) -> Self {
        let trip = match config.failure_rate {
            // `min` also turns NaN into 1.
            Some(rate) => Trip::Rate { rate: rate.min(1.0), window: config.window.unwrap_or(20).max(1) },
            None => Trip::InARow(config.failures.unwrap_or(5).max(1)),
        };
        let cooldown = config.cooldown.unwrap_or(Duration::from_secs(30));
        Self {
            function: config.function,
            rules: Rules { trip, cooldown, probes: config.probes.unwrap_or(1).max(1) },
            memory: if config.keyed { cooldown.saturating_add(IDLE) } else { Duration::MAX },
            hasher: Hasher::default(),
            circuits: Mutex::new(Circuits { table: Expiring::default(), next_call: 0 }),
        }
    }

    /// Applies `step` to the circuit of `key`. One that has no entry is closed, and with `keep` it
    /// gets an entry, which takes the key.
    fn change<R>(
        &self,
        hash: u64,
        key: &mut Option<K>,
        keep: bool,
        step: impl FnOnce(&mut Circuit, &mut u64, Moment) -> R,
    ) -> R {
        let mut forgotten = Removed::default();
        let mut circuits = self.circuits.lock().unpoisoned();
        let Circuits { table, next_call } = &mut *circuits;
        if table.len() == 0 && !keep {
            // The usual case: all is well, and the time doesn't matter.
            return step(&mut Circuit::default(), next_call, Moment(0));
        }
        let now = Moment::now();
        table.sweep(now, &mut forgotten);
        let expiry = now.plus(self.memory);
        let known = table.find(hash, |known| Some(known) == key.as_ref()).map(|(slot, _)| slot);
        let slot = known.or_else(|| Some(table.insert(hash, key.take_if(|_| keep)?, Circuit::default(), expiry)));
        let mut unlisted = Circuit::default();
        let circuit = match slot {
            Some(slot) => {
                table.set_expiry(slot, expiry);
                table.get_mut(slot)
            }
            None => &mut unlisted,
        };
        let (before, result, after) = (circuit.position(), step(circuit, next_call, now), circuit.position());
        drop(circuits);

        for circuit in forgotten.values() {
            metrics::circuit(self.function, circuit.position(), Position::Closed);
        }
        if before != after {
            self.report(before, after);
        }
        result
    }

    fn report(&self, before: Position, after: Position) {
        let function = self.function;
        metrics::circuit(function, before, after);
        match after {
            Position::Open => tracing::warn!(target: "bedeck::circuit_breaker", function, "circuit opened"),
            Position::HalfOpen => tracing::info!(target: "bedeck::circuit_breaker", function, "circuit half open"),
            Position::Closed => tracing::info!(target: "bedeck::circuit_breaker", function, "circuit closed"),
        }
    }
}
