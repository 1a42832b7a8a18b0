//! A breaker's circuits, one for each key, and the reports of their changes.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use super::circuit::{Circuit, CircuitState, Rules, Trip, Verdict};
use crate::expansion::{Lookup, OwnedKey, is_keyed};
use crate::foundation::clock::Moment;
use crate::foundation::metrics;
use crate::foundation::places::{self, LimitId};
use crate::foundation::sync::Unpoisoned;
use crate::foundation::table::{Expiring, Hasher, Removed};

/// How long past a cooldown the circuit of an unused key is remembered.
const IDLE: Duration = Duration::from_secs(10 * 60);

pub(super) struct Circuits<K> {
    pub(super) rules: Rules,
    memory: Duration,
    hasher: Hasher,
    table: Mutex<Table<K>>,
}

struct Table<K> {
    /// A key that has never failed needs no entry, unless a rate is kept.
    entries: Expiring<K, Entry>,
    next_call: u64,
    /// Calls with a lower number began before the latest reset.
    first_call: u64,
}

#[derive(Default)]
struct Entry {
    circuit: Circuit,
    /// The function that the gauge counts it under, from when it opens until it closes.
    opened_by: &'static str,
}

/// A call that was let through, until its verdict is in.
pub(super) struct Call<K> {
    function: &'static str,
    number: u64,
    hash: u64,
    key: Option<K>,
    pub(super) is_probe: bool,
}

impl<K: 'static> Circuits<K> {
    pub(super) fn new(rules: Rules) -> Self {
        Self {
            rules,
            memory: if is_keyed::<K>() { rules.cooldown.saturating_add(IDLE) } else { Duration::MAX },
            hasher: Hasher::default(),
            table: Mutex::new(Table { entries: Expiring::default(), next_call: 0, first_call: 0 }),
        }
    }
}

impl<K> Circuits<K> {
    fn lock(&self) -> MutexGuard<'_, Table<K>> {
        self.table.lock().unpoisoned()
    }

    pub(super) fn worst(&self) -> CircuitState {
        let (table, now) = (self.lock(), Moment::now());
        let remembered = table.entries.iter().filter(|(slot, _)| now < table.entries.expiry(*slot));
        let states = remembered.map(|(_, entry)| entry.value.circuit.position_at(now));
        let severity = |state: &CircuitState| (*state == CircuitState::Open, *state == CircuitState::HalfOpen);
        states.max_by_key(severity).unwrap_or(CircuitState::Closed)
    }

    pub(super) fn reset(&self) {
        let mut table = self.lock();
        table.first_call = table.next_call;
        let forgotten = std::mem::take(&mut table.entries);
        drop(table);
        forgotten.iter().for_each(|(_, entry)| entry.value.leave_gauge());
    }
}

impl<K: OwnedKey> Circuits<K> {
    /// `Err` holds the time until a call may try.
    #[inline]
    pub(super) fn admit(
        self: &Arc<Self>,
        function: &'static str,
        key: &impl Lookup<Owned = K>,
    ) -> Result<Call<K>, Duration> {
        let mut call =
            Call { function, number: 0, hash: self.hasher.hash(key), key: Some(key.to_key()), is_probe: false };
        let mut table = self.lock();
        call.number = table.next_call;
        table.next_call += 1;
        // The usual case: all is well.
        if table.entries.len() == 0 {
            return Ok(call);
        }
        let number = call.number;
        call.is_probe = self.change(table, &mut call, false, |circuit, _, now| {
            let admitted = circuit.admit(&self.rules, number, || places::holds(LimitId::of(self)), now);
            admitted.map(|()| circuit.position() == CircuitState::HalfOpen)
        })?;
        Ok(call)
    }

    /// Takes the call, if it is still there. Most are never moved, which would be much of their cost.
    #[inline]
    pub(super) fn record(&self, unrecorded: &mut Option<Call<K>>, verdict: impl FnOnce() -> Verdict) {
        let Some(&Call { number, .. }) = unrecorded.as_ref() else { return };
        let verdict = verdict();
        let worth_an_entry = match self.rules.trip {
            Trip::InARow(_) => verdict == Verdict::Failure,
            Trip::Rate { .. } => verdict != Verdict::Neither,
        };
        let table = self.lock();
        let matters = number >= table.first_call && (worth_an_entry || table.entries.len() > 0);
        if let Some(mut call) = unrecorded.take_if(|_| matters) {
            self.change(table, &mut call, worth_an_entry, |circuit, next_call, now| {
                circuit.record(&self.rules, number, verdict, next_call, now);
            });
        } else {
            drop(table);
            *unrecorded = None;
        }
    }

    /// Applies `step` to the call's circuit. One that has no entry is closed, and with `keep` it gets
    /// an entry, which takes the key.
    #[inline(never)]
    fn change<R>(
        &self,
        table: MutexGuard<'_, Table<K>>,
        call: &mut Call<K>,
        keep: bool,
        step: impl FnOnce(&mut Circuit, u64, Moment) -> R,
    ) -> R {
        // In this order, so that a panic lets go of the lock before it drops a key.
        let mut forgotten = Removed::default();
        let mut table = table;
        let Table { entries, next_call, .. } = &mut *table;
        let now = Moment::now();
        entries.sweep(now, &mut forgotten);
        let expiry = now.plus(self.memory);
        let known = entries.find(call.hash, |known| Some(known) == call.key.as_ref()).map(|(slot, _)| slot);
        let slot =
            known.or_else(|| Some(entries.insert(call.hash, call.key.take_if(|_| keep)?, Entry::default(), expiry)));
        let mut unlisted = Entry::default();
        let entry = match slot {
            Some(slot) => {
                entries.set_expiry(slot, expiry);
                entries.get_mut(slot)
            }
            None => &mut unlisted,
        };
        let before = entry.circuit.position();
        if before == CircuitState::Closed {
            entry.opened_by = call.function;
        }
        let result = step(&mut entry.circuit, *next_call, now);
        let (after, opened_by) = (entry.circuit.position(), entry.opened_by);
        drop(table);

        forgotten.values().for_each(Entry::leave_gauge);
        if before != after {
            adjust_gauge(opened_by, before, -1.0);
            adjust_gauge(opened_by, after, 1.0);
            log(call.function, after);
        }
        result
    }
}

impl<K> Drop for Circuits<K> {
    fn drop(&mut self) {
        self.reset();
    }
}

impl Entry {
    fn leave_gauge(&self) {
        adjust_gauge(self.opened_by, self.circuit.position(), -1.0);
    }
}

fn adjust_gauge(function: &'static str, state: CircuitState, change: f64) {
    match state {
        CircuitState::Closed => {}
        CircuitState::HalfOpen => metrics::circuits(function, "half_open", change),
        CircuitState::Open => metrics::circuits(function, "open", change),
    }
}

fn log(function: &'static str, state: CircuitState) {
    match state {
        CircuitState::Open => tracing::warn!(target: "bedeck::circuit_breaker", function, "circuit opened"),
        CircuitState::HalfOpen => tracing::info!(target: "bedeck::circuit_breaker", function, "circuit half open"),
        CircuitState::Closed => tracing::info!(target: "bedeck::circuit_breaker", function, "circuit closed"),
    }
}
