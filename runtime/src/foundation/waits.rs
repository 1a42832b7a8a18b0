//! Who waits for what, across all caches, singletons and concurrency limits, so that a cycle is seen
//! before it deadlocks. Only a caller that must wait while it holds something comes here.

use std::collections::{HashMap, HashSet};
use std::sync::{LazyLock, Mutex};

use super::context::loads::{self, LoadId};
use super::places::{self, LimitId};
use super::sync::Unpoisoned;

/// For each thing that is held, what its holders wait for, and how many of them do.
static WAITS_FOR: LazyLock<Mutex<HashMap<Held, HashMap<Held, usize>>>> = LazyLock::new(Mutex::default);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Held {
    Load(LoadId),
    /// Any place of a limit. Another holder might end the wait, so a cycle through this need not deadlock.
    Place(LimitId),
}

/// Says, while it lives, that what the caller holds waits for something else.
pub(crate) struct Edges {
    from: Vec<Held>,
    to: Held,
}

impl Edges {
    /// From all that the caller holds. `None` if they would close a cycle.
    pub(crate) fn toward(to: Held) -> Option<Self> {
        let (loads, places) = (loads::held().into_iter().map(Held::Load), places::held().into_iter().map(Held::Place));
        Self::new(loads.chain(places).collect(), to)
    }

    /// For a caller that has no choice but to wait, unless that is sure to deadlock.
    pub(crate) fn from_loads_toward(to: Held) -> Option<Self> {
        Self::new(loads::held().into_iter().map(Held::Load).collect(), to)
    }

    fn new(from: Vec<Held>, to: Held) -> Option<Self> {
        if from.is_empty() {
            return Some(Self { from, to });
        }
        let mut graph = WAITS_FOR.lock().unpoisoned();
        let (mut frontier, mut seen) = (vec![to], HashSet::new());
        while let Some(held) = frontier.pop() {
            if from.contains(&held) {
                return None;
            }
            if seen.insert(held) {
                frontier.extend(graph.get(&held).into_iter().flat_map(HashMap::keys));
            }
        }
        for held in &from {
            *graph.entry(*held).or_default().entry(to).or_default() += 1;
        }
        Some(Self { from, to })
    }
}

impl Drop for Edges {
    fn drop(&mut self) {
        for held in &self.from {
            let mut graph = WAITS_FOR.lock().unpoisoned();
            let Some(targets) = graph.get_mut(held) else { continue };
            match targets.get_mut(&self.to) {
                Some(waiters @ 2..) => *waiters -= 1,
                _ => _ = targets.remove(&self.to),
            }
            if targets.is_empty() {
                graph.remove(held);
            }
        }
    }
}
