//! The process's memory and threads over time.

use std::alloc::{GlobalAlloc, Layout, System};
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::ensure;

static HEAP: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: it only counts, and leaves the work to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP.fetch_add(layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

pub struct Sample {
    calls: u64,
    heap_kib: usize,
    /// Known only on Linux.
    threads: Option<usize>,
}

impl Sample {
    pub fn take(calls: u64) -> Self {
        Self {
            calls,
            heap_kib: HEAP.load(Relaxed) / 1024,
            threads: std::fs::read_dir("/proc/self/task").ok().map(Iterator::count),
        }
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:>10} calls {:>6} KiB of heap", self.calls, self.heap_kib)?;
        self.threads.map_or(Ok(()), |threads| write!(f, " {threads:>3} threads"))
    }
}

/// The second half of the run may exceed the first only by what a table's last growth explains.
pub fn check_flat(samples: &[Sample]) -> anyhow::Result<()> {
    let (early, late) = samples.split_at(samples.len() / 2);
    let peak = |half: &[Sample], gauge: fn(&Sample) -> Option<usize>| half.iter().filter_map(gauge).max().unwrap_or(0);
    ensure!(samples.windows(2).all(|pair| pair[0].calls < pair[1].calls), "the calls stalled");
    ensure!(
        peak(late, |sample| Some(sample.heap_kib)) <= peak(early, |sample| Some(sample.heap_kib)) + 128,
        "memory grew"
    );
    ensure!(peak(late, |sample| sample.threads) <= peak(early, |sample| sample.threads) + 8, "threads piled up");
    Ok(())
}
