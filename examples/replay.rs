//! Replays a trace of requests through a cache of each policy, and prints the hits.
//!
//! The file is an xz-compressed run of big-endian 32-bit keys, of which the first 1,500,000 are used.
//! Give a capacity, or `capacity=hits` to fail unless LRU has exactly those and `adaptive` no fewer:
//!
//! ```sh
//! cargo run --example replay -- web07.trace.xz 500=34693 2000=42245
//! ```

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bedeck::Cache;
use bedeck::cache::Policy;

#[bedeck::ttl_cache(using = cache, key = key)]
fn request(cache: &Cache<u32, u32>, key: u32) -> u32 {
    key
}

fn hits(keys: &[u32], capacity: usize, policy: Policy) -> anyhow::Result<u64> {
    let cache = Cache::builder().max_size(capacity).ttl(Duration::MAX).policy(policy).build();
    ensure!(keys.iter().all(|key| request(&cache, *key) == *key), "the cache served another key's value");
    Ok(cache.stats().hits)
}

fn main() -> anyhow::Result<()> {
    let [_, path, cases @ ..] = &std::env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: replay <trace.xz> <capacity>[=<hits>]...");
    };
    let mut trace = Vec::new();
    lzma_rs::xz_decompress(&mut &*std::fs::read(path).with_context(|| format!("reading {path}"))?, &mut trace)?;
    let (keys, []) = trace.as_chunks::<4>() else { bail!("the trace is not a whole number of 32-bit keys") };
    let keys: Vec<_> = keys.iter().copied().take(1_500_000).map(u32::from_be_bytes).collect();

    for case in cases {
        let (capacity, expected) =
            case.split_once('=').map_or((&**case, None), |(capacity, hits)| (capacity, Some(hits)));
        let (lru, adaptive) =
            (hits(&keys, capacity.parse()?, Policy::Lru)?, hits(&keys, capacity.parse()?, Policy::Adaptive)?);
        let [lru_share, adaptive_share] = [lru, adaptive].map(|hits| 100.0 * hits as f64 / keys.len() as f64);
        println!("capacity {capacity}: LRU {lru} hits ({lru_share:.1}%), adaptive {adaptive} ({adaptive_share:.1}%)");
        if let Some(expected) = expected {
            ensure!(
                lru == expected.parse::<u64>()? && adaptive >= lru,
                "expected {expected} for LRU, and no fewer for adaptive"
            );
        }
    }
    Ok(())
}
