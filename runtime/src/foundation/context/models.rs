//! loom runs these over every interleaving of the real gate.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use super::commit::InFlight;
use super::deadline::Deadline;
use super::gate::{CutOff, Gate};
use crate::foundation::clock::Clock;

fn gate(wraps_atomic: bool) -> Arc<Gate> {
    let deadline = Deadline::after("model", Duration::from_secs(3_600), Clock::Thread).unwrap();
    Arc::new(Gate::new(deadline, wraps_atomic))
}

fn begin(gates: &[Arc<Gate>]) -> Option<InFlight> {
    InFlight::through("model", gates.iter().cloned()).ok()
}

/// Sends one COMMIT while each gate's caller gives up. Tells whether it was sent, and who had a doubt.
fn race<const N: usize>(gates: [Arc<Gate>; N], end: fn(InFlight)) -> (bool, [bool; N]) {
    let callers = gates.clone().map(|gate| loom::thread::spawn(move || gate.close().saw_doubt()));
    let sent = begin(&gates).map(end).is_some();
    (sent, callers.map(|caller| caller.join().unwrap()))
}

#[test]
fn a_timeout_means_that_the_transaction_below_it_was_not_committed() {
    loom::model(|| {
        let (sent, [in_doubt]) = race([gate(true)], InFlight::committed);
        assert_eq!(in_doubt, sent);
    });
}

#[test]
fn a_lost_commit_reaches_every_caller() {
    loom::model(|| {
        let (sent, in_doubt) = race([gate(false), gate(false)], drop);
        assert!(!sent || in_doubt == [true; 2]);
    });
}

#[test]
fn a_commit_that_an_outer_gate_stops_leaves_the_inner_one_clear() {
    loom::model(|| {
        let gates = [gate(true), gate(false)];
        let outer = Arc::clone(&gates[1]);
        let caller = loom::thread::spawn(move || outer.close());
        let sent = begin(&gates).map(InFlight::committed).is_some();
        caller.join().unwrap();
        assert_eq!(gates[0].close().saw_doubt(), sent);
    });
}

#[test]
fn the_caller_learns_of_some_other_transactions_commit() {
    loom::model(|| {
        let gate = gate(false);
        let gates = [Arc::clone(&gate)];
        let body = loom::thread::spawn(move || begin(&gates).map(InFlight::committed).is_some());
        let seen = gate.close();
        let sent = body.join().unwrap();
        assert_eq!(u8::from(seen.saw_doubt()) + u8::from(seen.saw_commit()), u8::from(sent));
    });
}

#[test]
fn the_gate_is_clear_only_once_all_commits_have_ended() {
    for both_end in [false, true] {
        loom::model(move || {
            let gates = [gate(true)];
            let (first, second) = (begin(&gates).unwrap(), begin(&gates).unwrap());
            let other = loom::thread::spawn(move || first.refused());
            if both_end {
                second.refused();
            }
            other.join().unwrap();
            assert_eq!(gates[0].close().saw_doubt(), !both_end);
        });
    }
}

impl CutOff for AtomicU32 {
    fn cut_off(&self) {
        self.fetch_add(1, SeqCst);
    }
}

#[test]
fn an_observer_is_told_once_however_late_it_comes() {
    loom::model(|| {
        let (gate, told) = (gate(false), Arc::new(AtomicU32::new(0)));
        let closing = Arc::clone(&gate);
        let caller = loom::thread::spawn(move || closing.close());
        gate.observe(&told);
        caller.join().unwrap();
        assert_eq!(told.load(SeqCst), 1);
    });
}
