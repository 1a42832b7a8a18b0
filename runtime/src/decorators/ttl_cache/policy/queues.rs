//! Two first-in, first-out queues of slots, with removal from anywhere.

use crate::foundation::table::{Slot, make_room};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Queue {
    Probation,
    Main,
}

/// Each queue is a ring, so its back is the one before its front.
#[derive(Default)]
pub(super) struct Queues {
    /// By slot.
    links: Vec<Link>,
    fronts: [Option<Slot>; 2],
    lens: [usize; 2],
}

#[derive(Clone, Copy)]
struct Link {
    previous: Slot,
    next: Slot,
    queue: Queue,
}

impl Queues {
    #[inline]
    pub(super) fn len(&self, queue: Queue) -> usize {
        self.lens[queue as usize]
    }

    #[inline]
    pub(super) fn total(&self) -> usize {
        self.lens.iter().sum()
    }

    #[inline]
    pub(super) fn front(&self, queue: Queue) -> Option<Slot> {
        self.fronts[queue as usize]
    }

    /// From the front, round and round.
    #[inline]
    pub(super) fn iter(&self, queue: Queue) -> impl Iterator<Item = Slot> {
        std::iter::successors(self.front(queue), |slot| Some(self.links[slot.index()].next))
    }

    /// Sends the front to the back.
    #[inline]
    pub(super) fn rotate(&mut self, queue: Queue) {
        self.fronts[queue as usize] = self.front(queue).map(|front| self.links[front.index()].next);
    }

    #[inline]
    pub(super) fn push(&mut self, queue: Queue, slot: Slot) {
        let alone = Link { previous: slot, next: slot, queue };
        if slot.index() >= self.links.len() {
            make_room(&mut self.links, slot.index() + 1);
            self.links.resize(slot.index() + 1, alone);
        }
        self.lens[queue as usize] += 1;
        match self.front(queue) {
            Some(front) => self.link(slot, Link { previous: self.links[front.index()].previous, next: front, queue }),
            None => (self.links[slot.index()], self.fronts[queue as usize]) = (alone, Some(slot)),
        }
    }

    /// Tells which queue it was in.
    #[inline]
    pub(super) fn remove(&mut self, slot: Slot) -> Queue {
        let Link { previous, next, queue } = self.links[slot.index()];
        self.links[previous.index()].next = next;
        self.links[next.index()].previous = previous;
        self.lens[queue as usize] -= 1;
        if self.front(queue) == Some(slot) {
            self.fronts[queue as usize] = (next != slot).then_some(next);
        }
        queue
    }

    /// `to` must be a lower slot.
    pub(super) fn relocate(&mut self, from: Slot, to: Slot) {
        let (link, renamed) = (self.links[from.index()], |slot| if slot == from { to } else { slot });
        self.link(to, Link { previous: renamed(link.previous), next: renamed(link.next), ..link });
        self.fronts = self.fronts.map(|front| front.map(renamed));
    }

    pub(super) fn truncate(&mut self, len: usize) {
        self.links.truncate(len);
        self.links.shrink_to_fit();
    }

    #[inline]
    fn link(&mut self, slot: Slot, link: Link) {
        self.links[slot.index()] = link;
        self.links[link.previous.index()].next = slot;
        self.links[link.next.index()].previous = slot;
    }
}
