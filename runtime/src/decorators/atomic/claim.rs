//! The sync connections that are in a transaction, on any thread. A body may lend its connection to a
//! thread that can't see its frame, and a BEGIN and COMMIT from there would commit the body's writes.

use std::hash::BuildHasher;
use std::sync::{Mutex, MutexGuard};

use crate::foundation::sync::Unpoisoned;

/// Enough that two connections seldom share a lock.
const SHARDS: usize = 256;

/// On a cache line of its own.
#[repr(align(64))]
struct Shard(Mutex<Vec<usize>>);

static CLAIMED: [Shard; SHARDS] = [const { Shard(Mutex::new(Vec::new())) }; SHARDS];

fn shard_of(handle: usize) -> MutexGuard<'static, Vec<usize>> {
    let hash = foldhash::quality::FixedState::default().hash_one(handle);
    CLAIMED[hash as usize % SHARDS].0.lock().unpoisoned()
}

pub(super) struct Claim(usize);

impl Claim {
    /// `None` if another call has claimed this handle.
    pub(super) fn of(handle: usize) -> Option<Self> {
        let mut claimed = shard_of(handle);
        (!claimed.contains(&handle)).then(|| {
            claimed.push(handle);
            Self(handle)
        })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        shard_of(self.0).retain(|handle| *handle != self.0);
    }
}
