//! The skewed mix on many more threads than cores, where one may lose its core while it holds a lock.

use std::fmt::Write;
use std::time::{Duration, Instant};

use bedeck::ttl_cache;
use cached::macros::{cached, concurrent_cached};

use crate::measure::Bench;
use crate::traffic::{Skewed, time_of, together};

const THREADS: usize = 64;
const CALLS: u64 = 100_000;

#[ttl_cache(ttl = "1h", max_size = 100_000)]
fn lru(key: u64) -> u64 {
    key
}

#[ttl_cache(ttl = "1h", max_size = 100_000, policy = "adaptive")]
fn adaptive(key: u64) -> u64 {
    key
}

#[cached(ttl_secs = 3600, max_size = 100_000)]
fn plain(key: u64) -> u64 {
    key
}

#[concurrent_cached(ttl_secs = 3600, max_size = 100_000)]
fn concurrent(key: u64) -> u64 {
    key
}

pub fn measure(_: &mut Bench) -> anyhow::Result<String> {
    let mut text = format!(
        "\n## {THREADS} threads\n\nThe skewed mix, with each call timed. The slowest calls are those of threads that waited for a core.\n\n\
         | | million calls a second | median | 99.9% | 99.99% | slowest |\n| --- | --- | --- | --- | --- | --- |\n"
    );
    let skewed = Skewed::new();
    let names = ["bedeck", "bedeck, adaptive", "`#[cached]`", "`#[concurrent_cached]`"];
    for (name, cache) in names.into_iter().zip([lru, adaptive, plain, concurrent]) {
        (0..1_000_000).for_each(|number| _ = cache(skewed.key(0, 1, number)));
        let run =
            |thread| Vec::from_iter((0..CALLS).map(|number| time_of(|| cache(skewed.key(thread, THREADS, number)))));
        let start = Instant::now();
        let times = together(THREADS, run);
        let rate = (THREADS as u64 * CALLS) as f64 / start.elapsed().as_secs_f64() / 1e6;
        let mut times: Vec<Duration> = times.concat();
        times.sort_unstable();
        let shares = [0.5, 0.999, 0.9999, 1.0]
            .map(|share| format!("{:.1?}", times[((times.len() - 1) as f64 * share) as usize]));
        writeln!(text, "| {name} | {rate:.1} | {} |", shares.join(" | "))?;
    }
    Ok(text)
}
