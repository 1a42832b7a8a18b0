//! What each shard says about itself, so that a caller can choose one without locking them all.
//!
//! A shard writes under its lock. Each figure is a lower bound: whoever acts on one checks it there.

use crate::foundation::clock::Moment;
use crate::foundation::sync::atomic::AtomicU64;
use crate::foundation::sync::atomic::Ordering::{Relaxed, SeqCst};

pub(super) struct Hints {
    /// The earliest of `sweeps`. Each hit reads it, so it is seldom written.
    next_sweep: AtomicU64,
    /// When a shard next has something to free.
    sweeps: Figures,
    pub(super) expiries: Figures,
    /// See `Eviction::rank`.
    pub(super) ranks: Figures,
}

/// One for each shard. `u64::MAX` means none.
pub(super) struct Figures(Box<[AtomicU64]>);

impl Figures {
    fn new(shards: usize) -> Self {
        Self((0..shards).map(|_| AtomicU64::new(u64::MAX)).collect())
    }

    #[inline]
    pub(super) fn get(&self, shard: usize) -> u64 {
        self.0[shard].load(Relaxed)
    }

    /// An unchanged figure is not written, so that other cores keep their copy.
    #[inline]
    pub(super) fn set(&self, shard: usize, figure: u64) {
        if self.get(shard) != figure {
            self.0[shard].store(figure, Relaxed);
        }
    }

    /// The lowest figure and its shard.
    #[inline]
    pub(super) fn lowest(&self) -> (u64, usize) {
        let numbered = self.0.iter().zip(0..).map(|(figure, shard)| u128::from(figure.load(Relaxed)) << 64 | shard);
        // As one number, so that the comparisons need no branch.
        let lowest = numbered.fold(u128::MAX, u128::min);
        ((lowest >> 64) as u64, lowest as usize)
    }
}

impl Hints {
    pub(super) fn new(shards: usize) -> Self {
        let [sweeps, expiries, ranks] = [shards; 3].map(Figures::new);
        Self { next_sweep: AtomicU64::new(u64::MAX), sweeps, expiries, ranks }
    }

    #[inline]
    pub(super) fn next_sweep(&self) -> Moment {
        Moment(self.next_sweep.load(Relaxed))
    }

    #[inline]
    pub(super) fn sweep_of(&self, shard: usize) -> Moment {
        Moment(self.sweeps.get(shard))
    }

    #[inline]
    pub(super) fn set_sweep(&self, shard: usize, at: Moment) {
        if self.sweep_of(shard) != at {
            self.sweeps.0[shard].store(at.0, SeqCst);
            self.next_sweep.fetch_min(at.0, SeqCst);
        }
    }

    /// Brings `next_sweep` up to date. A shard that lowers its figure meanwhile is either read here,
    /// or lowers `next_sweep` after it was reset.
    pub(super) fn plan_next_sweep(&self) {
        self.next_sweep.store(u64::MAX, SeqCst);
        let earliest = self.sweeps.0.iter().map(|at| at.load(SeqCst)).fold(u64::MAX, u64::min);
        self.next_sweep.fetch_min(earliest, SeqCst);
    }
}
