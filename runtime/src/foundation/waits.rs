//! Which loads wait for which, across all caches and singletons, so that a cycle is seen before it
//! deadlocks. Only a caller that must wait while it is itself loading comes here.

use std::collections::{HashMap, HashSet};
use std::sync::{LazyLock, Mutex};

use crate::foundation::context::loads::{self, LoadId};
use crate::foundation::sync::Unpoisoned;

static WAITS_FOR: LazyLock<Mutex<HashMap<LoadId, Vec<LoadId>>>> = LazyLock::new(Mutex::default);

/// Says, while it lives, that the loads which the caller is inside wait for another.
pub(super) struct Edges {
    from: Vec<LoadId>,
    to: LoadId,
}

impl Edges {
    /// `None` if they would close a cycle.
    pub(super) fn toward(to: LoadId) -> Option<Self> {
        let from = loads::held();
        if from.is_empty() {
            return Some(Self { from, to });
        }
        let mut graph = WAITS_FOR.lock().unpoisoned();
        let (mut frontier, mut seen) = (vec![to], HashSet::new());
        while let Some(load) = frontier.pop() {
            if from.contains(&load) {
                return None;
            }
            if seen.insert(load) {
                frontier.extend(graph.get(&load).into_iter().flatten());
            }
        }
        for load in &from {
            graph.entry(*load).or_default().push(to);
        }
        Some(Self { from, to })
    }
}

impl Drop for Edges {
    fn drop(&mut self) {
        for load in &self.from {
            let mut graph = WAITS_FOR.lock().unpoisoned();
            let Some(targets) = graph.get_mut(load) else { continue };
            if let Some(edge) = targets.iter().position(|target| *target == self.to) {
                targets.swap_remove(edge);
            }
            if targets.is_empty() {
                graph.remove(load);
            }
        }
    }
}
