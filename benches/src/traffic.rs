//! Keys as a service asks for them: a few very often, and most seldom.

use std::sync::Barrier;
use std::time::{Duration, Instant};

use crate::measure::{Runner, calls};

const DISTINCT: f64 = 2e6;
/// Many times what a cache holds, so that coming round again helps none of them.
const LENGTH: usize = 1 << 23;

/// Key `k` has a chance in proportion to `1/k`, as under Zipf's law. They are drawn in advance.
pub struct Skewed(Vec<u32>);

impl Skewed {
    pub fn new() -> Self {
        let mut random = fastrand::Rng::with_seed(1);
        Self((0..LENGTH).map(|_| DISTINCT.powf(random.f64()) as u32).collect())
    }

    /// Each thread starts at a place of its own.
    pub fn key(&self, thread: usize, threads: usize, number: u64) -> u64 {
        self.0[(LENGTH / threads * thread + number as usize) % LENGTH].into()
    }

    /// The first run fills the cache.
    pub fn on_threads<'a>(&'a self, threads: usize, call: impl Fn(u64) -> u64 + Sync + Copy + 'a) -> Runner<'a> {
        let mut run = on_threads(threads, move |thread, number| call(self.key(thread, threads, number)));
        let mut is_full = false;
        Box::new(move |count| {
            if !std::mem::replace(&mut is_full, true) {
                run(1_000_000);
            }
            run(count)
        })
    }
}

/// Each call is given its thread, and a number that no earlier call on that thread had. The time is
/// what one thread sees.
pub fn on_threads<'a>(threads: usize, call: impl Fn(usize, u64) -> u64 + Sync + 'a) -> Runner<'a> {
    let mut next = 0;
    Box::new(move |count| {
        let start = next;
        next += count;
        together(threads, |thread| calls(|number| call(thread, start + number))(count)).iter().sum::<Duration>()
            / threads as u32
    })
}

pub fn together<T: Send>(threads: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    if threads == 1 {
        return vec![work(0)];
    }
    let (start, work) = (&Barrier::new(threads), &work);
    std::thread::scope(|scope| {
        let run = |thread| {
            scope.spawn(move || {
                start.wait();
                work(thread)
            })
        };
        Vec::from_iter((0..threads).map(run)).into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

pub fn time_of(call: impl FnOnce() -> u64) -> Duration {
    let start = Instant::now();
    std::hint::black_box(call());
    start.elapsed()
}
