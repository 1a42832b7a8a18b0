//! The `insert`s that wait for a commit. As for a load, a later change to the key calls one off.

use std::collections::HashMap;

use crate::foundation::context::transaction::{self, TransactionId};

/// By the key's hash.
#[derive(Default)]
pub(super) struct Deferred {
    inserts: HashMap<u64, (u64, TransactionId)>,
    numbers: u64,
}

#[derive(Clone, Copy)]
pub(in super::super) struct DeferredInsert {
    pub(super) hash: u64,
    number: u64,
}

impl Deferred {
    pub(super) fn add(&mut self, hash: u64, transaction: TransactionId) -> DeferredInsert {
        self.numbers += 1;
        self.inserts.insert(hash, (self.numbers, transaction));
        DeferredInsert { hash, number: self.numbers }
    }

    pub(super) fn has(&self, insert: DeferredInsert) -> bool {
        self.inserts.get(&insert.hash).is_some_and(|(number, _)| *number == insert.number)
    }

    pub(super) fn remove(&mut self, insert: DeferredInsert) {
        if self.has(insert) {
            self.inserts.remove(&insert.hash);
        }
        if self.inserts.is_empty() {
            self.inserts.shrink_to_fit();
        }
    }

    pub(super) fn call_off(&mut self, hash: u64) {
        if !self.inserts.is_empty() && self.inserts.get(&hash).is_some_and(|(_, owner)| !is_spared(*owner)) {
            self.inserts.remove(&hash);
        }
    }

    pub(super) fn call_off_all(&mut self) {
        self.inserts.retain(|_, (_, owner)| is_spared(*owner));
    }
}

/// After its commit a transaction repeats its invalidations. Those that came after an insert have called it off already.
fn is_spared(owner: TransactionId) -> bool {
    transaction::repairing() == Some(owner)
}
