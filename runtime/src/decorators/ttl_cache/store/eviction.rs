//! Making room in a full cache, from whichever shard has the entry that should go.

use super::super::policy::Eviction;
use super::capacity::Amount;
use super::shard::Departed;
use super::{Cause, Store, Writing};
use crate::expansion::OwnedKey;
use crate::foundation::clock::Moment;

/// Victims have long been out of the processor's cache. Reading this many at once costs about as much
/// as two do one by one, since the waits overlap.
const READ_AHEAD: usize = 16;
/// So many entries stay in that cache anyway.
const FITS_IN_CORE: usize = 2_048;

/// Why a shard is asked for an entry.
#[derive(Clone, Copy)]
enum Ground {
    /// It seems to have the one that expired first.
    Expiry,
    /// The policy ranks it lowest.
    Rank,
}

impl<K: OwnedKey, V: Clone> Store<K, V> {
    /// `false` if all that could go is in other threads' hands.
    #[inline]
    pub(super) fn reserve(
        &self,
        own: &mut Writing<'_, K, V>,
        needed: Amount,
        now: Moment,
        departed: &mut Departed<K, V>,
    ) -> bool {
        while !self.capacity.0.reserve(&mut departed.room, needed) {
            let has_evicted =
                (self.shards.len() > 1 && self.evict_in_order(own, now, departed)) || Self::evict(own, now, departed);
            if !has_evicted {
                return false;
            }
        }
        true
    }

    /// Fails only when other threads are at work, and then the order is not exact anyway.
    #[inline]
    fn evict_in_order(&self, own: &mut Writing<'_, K, V>, now: Moment, departed: &mut Departed<K, V>) -> bool {
        let (entries, loads) = own.parts();
        let slack = self.settings.policy.slack(loads.is_contended(), entries.table.len(), loads.evictions);
        // A try that fails corrects one of a shard's two hints.
        for tries_left in (0..=2 * self.shards.len()).rev() {
            let (index, ground) = self.next_to_give(own.index(), slack, now);
            if index == own.index() {
                if self.is_as_hinted(own, ground, now) {
                    return Self::evict(own, now, departed);
                }
                self.publish(own);
                continue;
            }
            let Some(mut other) = self.shards.try_lock(index).map(|other| other.write()) else { break };
            let is_next = self.is_as_hinted(&mut other, ground, now) || tries_left == 0;
            let has_evicted = is_next && Self::evict(&mut other, now, departed);
            self.publish(&mut other);
            if has_evicted {
                return true;
            }
        }
        false
    }

    #[inline]
    fn next_to_give(&self, own: usize, slack: Option<u64>, now: Moment) -> (usize, Ground) {
        if self.settings.stale_if_error.is_some() || self.hints.next_sweep() <= now {
            let (expiry, index) = self.hints.expiries.lowest();
            if Moment(expiry) <= now {
                return (index, Ground::Expiry);
            }
        }
        let Some(slack) = slack else { return (own, Ground::Rank) };
        let (rank, index) = self.hints.ranks.lowest();
        let own_will_do = self.hints.ranks.get(own) <= rank.saturating_add(slack);
        (if own_will_do { own } else { index }, Ground::Rank)
    }

    #[inline]
    fn is_as_hinted(&self, shard: &mut Writing<'_, K, V>, ground: Ground, now: Moment) -> bool {
        let (index, (entries, _)) = (shard.index(), shard.parts());
        match ground {
            Ground::Expiry => {
                entries.table.expired(now).is_some() && entries.table.next_expiry().0 <= self.hints.expiries.get(index)
            }
            Ground::Rank => entries.order.rank() <= self.hints.ranks.get(index),
        }
    }

    /// Removes the shard's entry that expired first, or else the one that the policy chooses.
    #[inline]
    fn evict(shard: &mut Writing<'_, K, V>, now: Moment, departed: &mut Departed<K, V>) -> bool {
        let (entries, loads) = shard.parts();
        if let Some(slot) = entries.table.expired(now) {
            entries.remove(slot, Cause::Expired, departed);
            return true;
        }
        let Some(slot) = entries.order.victim() else { return false };
        loads.evictions += 1;
        entries.remove(slot, Cause::Evicted, departed);
        if entries.table.len() > FITS_IN_CORE && loads.evictions % READ_AHEAD as u64 == 0 {
            entries.order.upcoming(READ_AHEAD + READ_AHEAD / 4, |slot| entries.table.warm(slot));
        }
        true
    }
}
