//! Hits on random keys, and misses that evict, as a cache grows.

use std::fmt::Write;
use std::time::Duration;

use bedeck::ttl_cache;
use cached::macros::cached;

use crate::measure::{Bench, Runner, calls};

macro_rules! sizes {
    ($bench:ident, $($size:tt)*) => {
        [$({
            #[ttl_cache(ttl = "1h", max_size = $size)]
            fn ours(key: u64) -> u64 {
                key
            }
            #[cached(ttl_secs = 3600, max_size = $size)]
            fn peer(key: u64) -> u64 {
                key
            }
            row($bench, $size, ours, peer)
        }),*]
    };
}

pub fn measure(bench: &mut Bench) -> anyhow::Result<String> {
    let rows = sizes!(bench, 1_000 10_000 100_000 1_000_000).concat();
    Ok(format!(
        "\n## As a cache grows\n\nNanoseconds for a call, with `u64` keys. Hits are on random keys of a full cache.\n\n\
         | entries | call | bedeck | `#[cached]` | moka | quick_cache, no TTL |\n| --- | --- | --- | --- | --- | --- |\n{rows}"
    ))
}

fn row(bench: &mut Bench, size: u64, ours: fn(u64) -> u64, peer: fn(u64) -> u64) -> String {
    let moka = moka::sync::Cache::builder().max_capacity(size).time_to_live(Duration::from_secs(3_600)).build();
    // Its shards fill unevenly, so it needs spare room to hold every key.
    let quick = quick_cache::sync::Cache::new(size as usize * 5 / 4);
    let from_moka = |key: u64| moka.get_with(key, || key);
    let from_quick =
        |key: u64| quick.get(&key).unwrap_or_else(|| quick.get_or_insert_with(&key, || Ok::<_, ()>(key)).unwrap());
    let caches: [(_, &dyn Fn(u64) -> u64); 4] =
        [("bedeck", &ours), ("cached", &peer), ("moka", &from_moka), ("quick_cache", &from_quick)];

    let mut rows = String::new();
    for (call, hits) in [("hit", true), ("miss", false)] {
        let contenders = caches.map(|(name, cache)| (name, runner(cache, size, hits)));
        let times: Vec<_> = bench
            .time(&format!("scale, {size}, {call}"), contenders.into())
            .iter()
            .map(|(_, nanos)| format!("{nanos:.0}"))
            .collect();
        let _ = writeln!(rows, "| 10^{} | {call} | {} |", size.ilog10(), times.join(" | "));
    }
    rows
}

fn runner(cache: &dyn Fn(u64) -> u64, size: u64, hits: bool) -> Runner<'_> {
    if hits {
        (0..size).for_each(|key| _ = cache(key));
        let mut random = fastrand::Rng::with_seed(size);
        return calls(move |_| cache(random.u64(..size)));
    }
    (size..3 * size).for_each(|key| _ = cache(key));
    calls(move |number| cache(3 * size + number))
}
