//! Slots in the order of a rank, with removal from anywhere.
//!
//! Ranks are times, so they mostly arrive in order. Those go on a linked list, in constant time, and
//! only the others go in a heap.

/// The place of an entry in a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(u32);

impl Slot {
    /// How many there can be.
    pub(crate) const LIMIT: usize = u32::MAX as usize;
    const NONE: Self = Self(u32::MAX);

    #[inline]
    pub(crate) fn new(index: usize) -> Self {
        assert!(index < Self::LIMIT, "a table holds fewer than 2^32 entries");
        Self(index as u32)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy)]
struct Node {
    rank: u64,
    /// For a node in the heap: its position there.
    previous: Slot,
    /// For a node in the heap: itself.
    next: Slot,
}

pub(crate) struct Order {
    /// By slot.
    nodes: Vec<Node>,
    head: Slot,
    tail: Slot,
    heap: Vec<(u64, Slot)>,
}

impl Default for Order {
    fn default() -> Self {
        Self { nodes: Vec::new(), head: Slot::NONE, tail: Slot::NONE, heap: Vec::new() }
    }
}

impl Order {
    #[inline]
    pub(crate) fn first(&self) -> Option<(u64, Slot)> {
        let listed = self.nodes.get(self.head.index()).map(|node| (node.rank, self.head));
        match (listed, self.heap.first().copied()) {
            (Some(listed), Some(heaped)) => Some(listed.min(heaped)),
            (listed, heaped) => listed.or(heaped),
        }
    }

    /// The lowest rank that goes on the list.
    #[inline]
    pub(crate) fn tail_rank(&self) -> u64 {
        self.nodes.get(self.tail.index()).map_or(0, |node| node.rank)
    }

    #[inline]
    pub(crate) fn rank(&self, slot: Slot) -> u64 {
        self.nodes[slot.index()].rank
    }

    /// `slot` must be absent, and either used before or the next new one.
    #[inline]
    pub(crate) fn insert(&mut self, slot: Slot, rank: u64) {
        let in_order = rank >= self.tail_rank();
        let node = Node { rank, previous: self.tail, next: if in_order { Slot::NONE } else { slot } };
        match self.nodes.get_mut(slot.index()) {
            Some(place) => *place = node,
            None => push_frugally(&mut self.nodes, node),
        }
        if in_order {
            *self.link_after(node.previous) = slot;
            self.tail = slot;
        } else {
            push_frugally(&mut self.heap, (rank, slot));
            self.sift(self.heap.len() - 1);
        }
    }

    #[inline]
    pub(crate) fn remove(&mut self, slot: Slot) {
        let Node { previous, next, .. } = self.nodes[slot.index()];
        if next != slot {
            *self.link_after(previous) = next;
            *self.nodes.get_mut(next.index()).map_or(&mut self.tail, |node| &mut node.previous) = previous;
            return;
        }
        self.heap.swap_remove(previous.index());
        if previous.index() < self.heap.len() {
            self.sift(previous.index());
        }
    }

    #[inline]
    pub(crate) fn move_to(&mut self, slot: Slot, rank: u64) {
        // From the head to the tail is what each eviction does.
        if slot != self.head || slot == self.tail || rank < self.tail_rank() {
            return self.move_anywhere(slot, rank);
        }
        let (nodes, tail) = (self.nodes.as_mut_slice(), self.tail);
        let head = std::mem::replace(&mut nodes[slot.index()], Node { rank, previous: tail, next: Slot::NONE }).next;
        nodes[tail.index()].next = slot;
        nodes[head.index()].previous = Slot::NONE;
        (self.head, self.tail) = (head, slot);
    }

    fn move_anywhere(&mut self, slot: Slot, rank: u64) {
        self.remove(slot);
        self.insert(slot, rank);
    }

    /// Gives every slot a new rank at once, in linear time.
    pub(crate) fn rebuild(&mut self, ranks: impl Iterator<Item = (u64, Slot)>) {
        (self.head, self.tail) = (Slot::NONE, Slot::NONE);
        self.heap.clear();
        self.heap.reserve_exact(self.nodes.len());
        for (position, (rank, slot)) in ranks.enumerate() {
            self.nodes[slot.index()] = Node { rank, previous: Slot::new(position), next: slot };
            self.heap.push((rank, slot));
        }
        for position in (0..self.heap.len() / 2).rev() {
            self.sink(position, self.heap[position]);
        }
    }

    #[inline]
    fn link_after(&mut self, slot: Slot) -> &mut Slot {
        self.nodes.get_mut(slot.index()).map_or(&mut self.head, |node| &mut node.next)
    }

    /// Moves the heap's element at `position` up or down to where it belongs.
    fn sift(&mut self, mut position: usize) {
        let moving = self.heap[position];
        while position > 0 && self.heap[(position - 1) / 2].0 > moving.0 {
            self.place(position, self.heap[(position - 1) / 2]);
            position = (position - 1) / 2;
        }
        self.sink(position, moving);
    }

    /// Puts `moving` at `position`, or below it.
    fn sink(&mut self, mut position: usize, moving: (u64, Slot)) {
        while let Some(left) = self.heap.get(2 * position + 1) {
            let right_is_lower = self.heap.get(2 * position + 2).is_some_and(|right| right.0 < left.0);
            let child = 2 * position + 1 + usize::from(right_is_lower);
            if self.heap[child].0 >= moving.0 {
                break;
            }
            self.place(position, self.heap[child]);
            position = child;
        }
        self.place(position, moving);
    }

    #[inline]
    fn place(&mut self, position: usize, element: (u64, Slot)) {
        self.heap[position] = element;
        self.nodes[element.1.index()].previous = Slot::new(position);
    }
}

/// Grows by a quarter, where `push` would double: these vectors are most of a cache's memory.
#[inline]
pub(crate) fn push_frugally<T>(vector: &mut Vec<T>, element: T) {
    if vector.len() == vector.capacity() {
        vector.reserve_exact(vector.len() / 4 + 4);
    }
    vector.push(element);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_scan_for_the_lowest_rank() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut order, mut model) = (Order::default(), Vec::<Option<u64>>::new());
            for step in 0..2_000 {
                let index = random.usize(0..=model.len().min(40));
                model.resize(model.len().max(index + 1), None);
                let rank = if random.bool() { step } else { random.u64(0..=step) };
                if let Some((_, first)) = order.first().filter(|_| model[index].is_some() && random.bool()) {
                    order.move_to(first, rank);
                    model[first.index()] = Some(rank);
                } else if model[index].take().is_some() {
                    order.remove(Slot::new(index));
                } else {
                    order.insert(Slot::new(index), rank);
                    model[index] = Some(rank);
                }
                if step % 500 == 499 {
                    order.rebuild(model.iter().zip(0..).filter_map(|(rank, i)| Some(((*rank)?, Slot::new(i)))));
                }
                assert_eq!(order.first().map(|(rank, _)| rank), model.iter().flatten().min().copied(), "seed {seed}");
                assert!(order.first().is_none_or(|(rank, slot)| model[slot.index()] == Some(rank)), "seed {seed}");
            }
        }
    }
}
