//! Hits on random keys, and misses that evict, as a cache grows.

use std::fmt::Write;
use std::time::Duration;

use bedeck::ttl_cache;
use cached::macros::{cached, concurrent_cached};

use crate::measure::{Bench, Runner, calls};
use crate::traffic::on_threads;

type Cache<'a> = &'a (dyn Fn(u64) -> u64 + Sync);
type Workload = fn(Cache<'_>, u64) -> Runner<'_>;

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
            #[ttl_cache(ttl = "1h", max_size = $size, policy = "adaptive")]
            fn adaptive(key: u64) -> u64 {
                key
            }
            #[concurrent_cached(ttl_secs = 3600, max_size = $size)]
            fn concurrent(key: u64) -> u64 {
                key
            }
            row($bench, $size, [ours, adaptive, peer, concurrent])
        }),*]
    };
}

pub fn measure(bench: &mut Bench) -> anyhow::Result<String> {
    let rows = sizes!(bench, 1_000 10_000 100_000 1_000_000).concat();
    Ok(format!(
        "\n## As a cache grows\n\nNanoseconds for a call, with `u64` keys. Hits are on random keys of a full cache.\n\n\
         | entries | call | bedeck | adaptive | `#[cached]` | `#[concurrent_cached]` | moka | quick_cache, no TTL |\n\
         | --- | --- | --- | --- | --- | --- | --- | --- |\n{rows}"
    ))
}

fn row(bench: &mut Bench, size: u64, [ours, adaptive, peer, concurrent]: [fn(u64) -> u64; 4]) -> String {
    let moka = moka::sync::Cache::builder().max_capacity(size).time_to_live(Duration::from_secs(3_600)).build();
    // Its shards fill unevenly, so it needs spare room to hold every key.
    let quick = quick_cache::sync::Cache::new(size as usize * 5 / 4);
    let from_moka = |key: u64| moka.get_with(key, || key);
    let from_quick =
        |key: u64| quick.get(&key).unwrap_or_else(|| quick.get_or_insert_with(&key, || Ok::<_, ()>(key)).unwrap());
    let caches: [(_, Cache<'_>); 6] = [
        ("bedeck", &ours),
        ("adaptive", &adaptive),
        ("cached", &peer),
        ("concurrent_cached", &concurrent),
        ("moka", &from_moka),
        ("quick_cache", &from_quick),
    ];

    let mut rows = String::new();
    let workloads: [(_, Workload); 3] = [("hit", hits), ("miss", misses), ("miss, 2 threads", racing_misses)];
    for (call, workload) in workloads {
        let contenders = caches.map(|(name, cache)| (name, workload(cache, size)));
        let times: Vec<_> = bench
            .time(&format!("scale, {size}, {call}"), contenders.into())
            .iter()
            .map(|(_, nanos)| format!("{nanos:.0}"))
            .collect();
        let _ = writeln!(rows, "| 10^{} | {call} | {} |", size.ilog10(), times.join(" | "));
    }
    rows
}

fn hits(cache: Cache<'_>, size: u64) -> Runner<'_> {
    (0..size).for_each(|key| _ = cache(key));
    let mut random = fastrand::Rng::with_seed(size);
    calls(move |_| cache(random.u64(..size)))
}

fn misses(cache: Cache<'_>, size: u64) -> Runner<'_> {
    (size..3 * size).for_each(|key| _ = cache(key));
    calls(move |number| cache(3 * size + number))
}

fn racing_misses(cache: Cache<'_>, _: u64) -> Runner<'_> {
    on_threads(2, move |thread, number| cache((thread as u64 + 1) << 48 | number))
}
