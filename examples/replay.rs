//! Replays a trace of requests through a `#[ttl_cache]` function, and prints the hits.
//!
//! The file is an xz-compressed run of big-endian 32-bit keys. Give a capacity, or `capacity=hits`
//! to fail unless those are the hits:
//!
//! ```sh
//! cargo run --example replay -- web07.trace.xz 500=34693 2000=42245
//! ```

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bedeck::testing::Sandbox;

#[bedeck::ttl_cache(max_size = capacity, ttl = Duration::MAX, skip(capacity, loads))]
fn request(key: u32, capacity: usize, loads: &mut usize) -> u32 {
    *loads += 1;
    key
}

fn main() -> anyhow::Result<()> {
    let [_, path, cases @ ..] = &std::env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: replay <trace.xz> <capacity>[=<hits>]...");
    };
    let mut trace = Vec::new();
    lzma_rs::xz_decompress(&mut &*std::fs::read(path).with_context(|| format!("reading {path}"))?, &mut trace)?;
    let (keys, []) = trace.as_chunks::<4>() else { bail!("the trace is not a whole number of 32-bit keys") };

    for case in cases {
        let (capacity, expected) =
            case.split_once('=').map_or((&**case, None), |(capacity, hits)| (capacity, Some(hits)));
        // A size is read once, so each capacity needs a cache of its own.
        let (_fresh_cache, capacity, mut loads) = (Sandbox::enter(), capacity.parse()?, 0);
        for key in keys.iter().copied().map(u32::from_be_bytes) {
            ensure!(request(key, capacity, &mut loads) == key, "the cache served another key's value");
        }
        let hits = keys.len() - loads;
        println!("capacity {capacity}: {hits} hits of {} requests", keys.len());
        ensure!(
            expected.is_none_or(|expected| expected == hits.to_string()),
            "expected {}",
            expected.unwrap_or_default()
        );
    }
    Ok(())
}
