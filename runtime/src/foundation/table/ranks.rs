//! Finds the slot with the lowest rank, where raising a rank is only a store.
//!
//! The ranks lie in one array, in blocks. A tournament tree above it holds, for each block, a rank
//! that none in the block is below. Raising a rank leaves that true, so the tree is corrected only
//! when somebody asks for the lowest and its winner turns out to have moved on.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Slot, make_room};

/// The ranks of one cache line.
const BLOCK: usize = 8;

#[derive(Default)]
pub(crate) struct Ranks {
    /// By slot, in whole blocks.
    ranks: Vec<AtomicU64>,
    /// The root is at 1, the children of `n` at `2n` and `2n + 1`, and the blocks in the second half.
    tree: Vec<Winner>,
}

/// A rank above a slot, as one number, so that comparing two needs no branch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Winner(u128);

impl Winner {
    const NOBODY: Self = Self(u128::MAX);

    #[inline]
    fn new(rank: u64, index: usize) -> Self {
        Self(u128::from(rank) << 64 | index as u128)
    }

    #[inline]
    fn rank(self) -> u64 {
        (self.0 >> 64) as u64
    }

    #[inline]
    fn index(self) -> usize {
        self.0 as usize
    }
}

impl Ranks {
    /// The rank of an empty slot. A slot that has it is never the lowest.
    pub(crate) const NONE: u64 = u64::MAX;

    #[inline]
    pub(crate) fn get(&self, slot: Slot) -> u64 {
        self.ranks[slot.index()].load(Relaxed)
    }

    /// Changes a rank without the tree. If that lowers it, it counts as it was until it is `set`.
    #[inline]
    pub(crate) fn overwrite(&self, slot: Slot, rank: u64) {
        self.ranks[slot.index()].store(rank, Relaxed);
    }

    #[inline]
    pub(crate) fn set(&mut self, slot: Slot, rank: u64) {
        if slot.index() >= self.ranks.len() {
            self.grow(slot.index() + 1);
        }
        *self.ranks[slot.index()].get_mut() = rank;
        let (winner, mut node) = (Winner::new(rank, slot.index()), self.leaf(slot.index()));
        while node > 0 && rank < self.tree[node].rank() {
            self.tree[node] = winner;
            node /= 2;
        }
    }

    /// No rank is below this one.
    #[inline]
    pub(crate) fn bound(&self) -> u64 {
        self.tree.get(1).map_or(Self::NONE, |root| root.rank())
    }

    /// The slot with the lowest rank, which [`bound`](Self::bound) then is.
    #[inline]
    pub(crate) fn lowest(&mut self) -> Option<Slot> {
        // Past this many blocks, reading all of them in order is cheaper than one by one.
        let mut patience = self.tree.len() / 128 + 8;
        loop {
            let root = *self.tree.get(1).filter(|root| root.rank() != Self::NONE)?;
            if self.ranks[root.index()].load(Relaxed) <= root.rank() {
                return Some(Slot::new(root.index()));
            }
            patience -= 1;
            if patience > 0 { self.correct(root.index()) } else { self.rebuild() }
        }
    }

    pub(crate) fn rerank(&mut self, change: impl Fn(u64) -> u64) {
        self.ranks.iter_mut().map(AtomicU64::get_mut).for_each(|rank| *rank = change(*rank));
        self.rebuild();
    }

    pub(crate) fn relocate(&mut self, from: Slot, to: Slot) {
        self.set(to, self.get(from));
        self.overwrite(from, Self::NONE);
    }

    /// Gives back the memory of the slots from `len` on, which must be empty.
    pub(crate) fn truncate(&mut self, len: usize) {
        self.ranks.truncate(len.next_multiple_of(BLOCK));
        self.ranks.shrink_to_fit();
        self.resize_tree();
    }

    #[inline]
    fn leaf(&self, index: usize) -> usize {
        self.tree.len() / 2 + index / BLOCK
    }

    #[inline]
    fn winner_of(block: &[AtomicU64], start: usize) -> Winner {
        let ranked = block.iter().zip(start..).map(|(rank, index)| Winner::new(rank.load(Relaxed), index));
        ranked.fold(Winner::NOBODY, Winner::min)
    }

    /// Reads the block of `index` anew, and replays its way to the root.
    #[inline]
    fn correct(&mut self, index: usize) {
        let (start, mut node) = (index / BLOCK * BLOCK, self.leaf(index));
        let (mut winner, tree) = (Self::winner_of(&self.ranks[start..start + BLOCK], start), self.tree.as_mut_slice());
        while node > 1 {
            tree[node] = winner;
            winner = winner.min(tree[node ^ 1]);
            node /= 2;
        }
        tree[1] = winner;
    }

    #[cold]
    fn grow(&mut self, len: usize) {
        let len = len.next_multiple_of(BLOCK);
        make_room(&mut self.ranks, len);
        self.ranks.resize_with(len, || AtomicU64::new(Self::NONE));
        if len / BLOCK > self.tree.len() / 2 {
            self.resize_tree();
        }
    }

    fn resize_tree(&mut self) {
        self.tree = vec![Winner::NOBODY; 2 * (self.ranks.len() / BLOCK).next_power_of_two()];
        self.rebuild();
    }

    #[cold]
    fn rebuild(&mut self) {
        let leaves = self.tree.len() / 2;
        for (number, (leaf, block)) in self.tree[leaves..].iter_mut().zip(self.ranks.chunks_exact(BLOCK)).enumerate() {
            *leaf = Self::winner_of(block, number * BLOCK);
        }
        for node in (1..leaves).rev() {
            self.tree[node] = self.tree[2 * node].min(self.tree[2 * node + 1]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_scan_for_the_lowest_rank() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut ranks, mut model) = (Ranks::default(), Vec::<u64>::new());
            for step in 0..2_000 {
                let index = random.usize(0..=model.len().min(200));
                model.resize(model.len().max(index + 1), Ranks::NONE);
                model[index] = [step, random.u64(0..=step), Ranks::NONE][random.usize(0..3)];
                ranks.set(Slot::new(index), model[index]);
                if step % 500 == 250 {
                    for (index, rank) in model.iter_mut().enumerate() {
                        *rank = rank.saturating_add(random.u64(1..1_000));
                        ranks.overwrite(Slot::new(index), *rank);
                    }
                } else if step % 500 == 499 {
                    let kept = model.len() / 3;
                    (kept..model.len()).for_each(|index| ranks.set(Slot::new(index), Ranks::NONE));
                    model.truncate(kept);
                    ranks.truncate(kept);
                }
                let lowest = model.iter().copied().min().unwrap_or(Ranks::NONE);
                assert!(ranks.bound() <= lowest, "seed {seed}");
                if random.bool() {
                    let found = ranks.lowest().map_or(Ranks::NONE, |slot| model[slot.index()]);
                    assert_eq!([found, ranks.bound()], [lowest; 2], "seed {seed}");
                }
            }
        }
    }
}
