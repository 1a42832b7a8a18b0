//! A reader-writer lock whose readers write to no memory that they share.
//!
//! `RwLock` costs a reader two atomic writes to one word, which threads then fight over: more than
//! all the rest of a cache hit. Here a reader makes one, to a lane that is likely its own.
//!
//! # Why it is sound
//!
//! `&mut Shared` exists only inside [`Locked::write`], with the mutex held, `writing` set, and after
//! every lane and the count of guests were seen at zero. `&Shared` exists only
//! - under the mutex, outside `write`;
//! - for a guest, who was counted under the mutex, so before or after any `write`;
//! - for a reader that took a lane and then saw `writing` clear. The reader sets its lane and reads
//!   `writing`; the writer sets `writing` and reads the lanes. All four are `SeqCst`, so at least one
//!   of the two sees the other.
//!
//! Each side leaves with a release store that the other acquires.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ops::Deref;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use crate::foundation::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use crate::foundation::sync::{Mutex, MutexGuard, Unpoisoned};

thread_local! {
    /// This thread's lane, in every lock. It moves on when it meets another thread there.
    static LANE: Cell<usize> = const { Cell::new(0) };
}

/// `Shared` is for readers too. `Private` is only for who holds the mutex.
pub(crate) struct ReadMostly<Shared, Private> {
    shared: model::UnsafeCell<Shared>,
    writing: AtomicBool,
    /// Their number is a power of two.
    lanes: Box<[Padded<Lane>]>,
    slow: Padded<Slow<Private>>,
}

// SAFETY: the bounds are those of `RwLock<Shared>` and `Mutex<Private>`. See the module's docs.
unsafe impl<Shared: Send + Sync, Private: Send> Sync for ReadMostly<Shared, Private> {}

/// Two cache lines, because processors fetch them in pairs.
#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

#[derive(Default)]
struct Lane {
    taken: AtomicBool,
    tally: AtomicU64,
}

struct Slow<Private> {
    mutex: Mutex<Private>,
    /// Readers without a lane.
    guests: AtomicUsize,
    tally: AtomicU64,
}

impl<Shared, Private> ReadMostly<Shared, Private> {
    pub(crate) fn new(shared: Shared, private: Private) -> Self {
        static LANES: LazyLock<usize> = LazyLock::new(|| {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            if cfg!(all(test, bedeck_loom)) { 1 } else { (2 * cores).next_power_of_two().min(32) }
        });
        Self {
            shared: model::UnsafeCell::new(shared),
            writing: AtomicBool::new(false),
            lanes: (0..*LANES).map(|_| Padded::default()).collect(),
            slow: Padded(Slow { mutex: Mutex::new(private), guests: AtomicUsize::new(0), tally: AtomicU64::new(0) }),
        }
    }

    /// A thread that is reading must not lock, or it may wait for a writer that waits for it.
    #[inline]
    pub(crate) fn read(&self) -> Reading<'_, Shared, Private> {
        let Padded(lane) = &self.lanes[LANE.get() & (self.lanes.len() - 1)];
        if lane.taken.compare_exchange(false, true, SeqCst, Relaxed).is_err() {
            LANE.set(LANE.get().wrapping_add(1));
            return self.read_as_guest();
        }
        model::order_stores_before_loads();
        if self.writing.load(SeqCst) {
            lane.taken.store(false, Release);
            return self.read_as_guest();
        }
        Reading { lock: self, lane: Some(lane) }
    }

    #[cold]
    fn read_as_guest(&self) -> Reading<'_, Shared, Private> {
        self.lock().into_reading()
    }

    /// Takes the mutex. Readers carry on until [`Locked::write`].
    #[inline]
    pub(crate) fn lock(&self) -> Locked<'_, Shared, Private> {
        Locked { lock: self, private: self.slow.0.mutex.lock().unpoisoned() }
    }

    /// The sum of all calls to [`Reading::tally`] and [`Self::tally_one`].
    pub(crate) fn tally(&self) -> u64 {
        self.lanes.iter().map(|Padded(lane)| &lane.tally).chain([&self.slow.0.tally]).map(|n| n.load(Relaxed)).sum()
    }

    pub(crate) fn tally_one(&self) {
        self.slow.0.tally.fetch_add(1, Relaxed);
    }
}

pub(crate) struct Reading<'a, Shared, Private> {
    lock: &'a ReadMostly<Shared, Private>,
    lane: Option<&'a Lane>,
}

impl<Shared, Private> Reading<'_, Shared, Private> {
    /// Counts an event. A lane has one holder at a time, so this needs no atomic addition.
    #[inline]
    pub(crate) fn tally(&self) {
        match self.lane {
            Some(lane) => lane.tally.store(lane.tally.load(Relaxed) + 1, Relaxed),
            None => self.lock.tally_one(),
        }
    }
}

impl<Shared, Private> Deref for Reading<'_, Shared, Private> {
    type Target = Shared;

    #[inline]
    fn deref(&self) -> &Shared {
        // SAFETY: this holds a lane or is a counted guest, so no `write` is under way.
        self.lock.shared.with(|shared| unsafe { &*shared })
    }
}

impl<Shared, Private> Drop for Reading<'_, Shared, Private> {
    #[inline]
    fn drop(&mut self) {
        match self.lane {
            Some(lane) => lane.taken.store(false, Release),
            None => drop(self.lock.slow.0.guests.fetch_sub(1, Release)),
        }
    }
}

pub(crate) struct Locked<'a, Shared, Private> {
    lock: &'a ReadMostly<Shared, Private>,
    pub(crate) private: MutexGuard<'a, Private>,
}

impl<'a, Shared, Private> Locked<'a, Shared, Private> {
    #[inline]
    pub(crate) fn shared(&self) -> &Shared {
        // SAFETY: `write` needs the mutex, and `&mut self`.
        self.lock.shared.with(|shared| unsafe { &*shared })
    }

    /// Lets go of the mutex, with no writer in between.
    pub(crate) fn into_reading(self) -> Reading<'a, Shared, Private> {
        self.lock.slow.0.guests.fetch_add(1, Relaxed);
        Reading { lock: self.lock, lane: None }
    }

    /// Waits for the readers to leave, and keeps new ones out while `change` runs.
    #[inline]
    pub(crate) fn write<R>(&mut self, change: impl FnOnce(&mut Shared) -> R) -> R {
        struct Reopen<'a>(&'a AtomicBool);

        impl Drop for Reopen<'_> {
            #[inline]
            fn drop(&mut self) {
                self.0.store(false, Release);
            }
        }

        let lock = self.lock;
        lock.writing.store(true, SeqCst);
        let _reopen = Reopen(&lock.writing);
        model::order_stores_before_loads();
        for Padded(lane) in &lock.lanes {
            wait_while(|| lane.taken.load(SeqCst));
        }
        wait_while(|| lock.slow.0.guests.load(SeqCst) > 0);
        // SAFETY: the mutex is held, the readers have left, and `writing` turns new ones away.
        lock.shared.with_mut(|shared| change(unsafe { &mut *shared }))
    }
}

#[inline]
fn wait_while(busy: impl Fn() -> bool) {
    let mut round = 0_u32;
    while busy() {
        model::back_off(round);
        round = round.saturating_add(1);
    }
}

#[cfg(not(all(test, bedeck_loom)))]
mod model {
    /// std's cell with loom's interface.
    pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

    impl<T> UnsafeCell<T> {
        pub fn new(value: T) -> Self {
            Self(value.into())
        }

        #[inline]
        pub fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
            read(self.0.get())
        }

        #[inline]
        pub fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
            write(self.0.get())
        }
    }

    /// `SeqCst` accesses do that already.
    #[inline]
    pub fn order_stores_before_loads() {}

    /// A reader stays for nanoseconds, unless it lost its core or is cloning something large.
    #[cold]
    pub fn back_off(round: u32) {
        match round {
            0..64 => std::hint::spin_loop(),
            64..128 => std::thread::yield_now(),
            _ => std::thread::sleep(std::time::Duration::from_micros(50)),
        }
    }
}

#[cfg(all(test, bedeck_loom))]
mod model {
    pub use loom::cell::UnsafeCell;

    /// loom treats `SeqCst` accesses as acquire and release, but it does model the fence.
    pub fn order_stores_before_loads() {
        loom::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
    }

    pub fn back_off(_: u32) {
        loom::thread::yield_now();
    }
}
