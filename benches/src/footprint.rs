//! A cache of a million entries: its bytes, and its slowest single calls.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::time::Duration;

use bedeck::ttl_cache;
use cached::macros::cached;

use crate::measure::Bench;
use crate::traffic::time_of;

const ENTRIES: u64 = 1_000_000;
const TTL: Duration = Duration::from_secs(5);

thread_local! {
    static HELD: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it only counts, and leaves the work to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HELD.set(HELD.get() + layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        HELD.set(HELD.get() + size as isize - layout.size() as isize);
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size() as isize);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[ttl_cache(ttl = TTL, max_size = ENTRIES)]
fn ours(key: u64) -> u64 {
    key
}

#[ttl_cache(ttl = TTL, max_size = ENTRIES, policy = "adaptive")]
fn adaptive(key: u64) -> u64 {
    key
}

#[cached(ttl_secs = 5, max_size = 1_000_000)]
fn peer(key: u64) -> u64 {
    key
}

fn slowest(cache: fn(u64) -> u64, keys: impl IntoIterator<Item = u64>) -> String {
    let time = |key| time_of(|| cache(key));
    format!("{:.2} ms", keys.into_iter().map(time).max().unwrap_or_default().as_secs_f64() * 1e3)
}

fn column(cache: fn(u64) -> u64) -> [String; 5] {
    let mut shuffled: Vec<_> = (ENTRIES..2 * ENTRIES).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
    let before = HELD.get();
    let filling = slowest(cache, 0..ENTRIES);
    let evicting = slowest(cache, ENTRIES..2 * ENTRIES);
    shuffled.iter().for_each(|key| _ = cache(*key));
    let after_hits = slowest(cache, 2 * ENTRIES..3 * ENTRIES);
    let bytes = ((HELD.get() - before) / ENTRIES as isize).to_string();
    std::thread::sleep(TTL);
    [bytes, filling, evicting, after_hits, slowest(cache, 3 * ENTRIES..3 * ENTRIES + 100_000)]
}

pub fn measure(_: &mut Bench) -> anyhow::Result<String> {
    let labels = [
        "bytes for a `u64` entry",
        "slowest call while it fills",
        "slowest call while it evicts",
        "slowest eviction after every entry was hit",
        "slowest call after all have expired",
    ];
    let [ours, adaptive, peer] = [ours, adaptive, peer].map(column);
    let rows = labels
        .iter()
        .enumerate()
        .map(|(row, label)| format!("| {label} | {} | {} | {} |\n", ours[row], adaptive[row], peer[row]));
    Ok(format!(
        "\n## A million entries\n\n| | bedeck | adaptive | `#[cached]` |\n| --- | --- | --- | --- |\n{}",
        rows.collect::<String>()
    ))
}
