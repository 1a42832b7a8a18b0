//! Each policy's hits on generated traffic, and LRU's order across shards.

use std::sync::{Arc, Mutex};

use bedeck::cache::Policy;
use bedeck::testing::Sandbox;
use bedeck::{Cache, ttl_cache};

use crate::support::secs;

const REQUESTS: u64 = 60_000;

#[ttl_cache(using = cache, key = key)]
fn request(cache: &Cache<u64, u64>, key: u64) -> u64 {
    key
}

/// In percent, for LRU and the adaptive policy.
fn hit_ratios(size: usize, key: impl Fn(u64, &mut fastrand::Rng) -> u64) -> [u64; 2] {
    [Policy::Lru, Policy::Adaptive].map(|policy| {
        let (cache, mut random) = (Cache::builder().max_size(size).policy(policy).build(), fastrand::Rng::with_seed(1));
        (0..REQUESTS).map(|number| key(number, &mut random)).for_each(|key| assert_eq!(request(&cache, key), key));
        assert_eq!(cache.stats().len, size);
        100 * cache.stats().hits / REQUESTS
    })
}

fn skewed(keys: f64, random: &mut fastrand::Rng) -> u64 {
    keys.powf(random.f64()) as u64
}

#[test]
fn adaptive_beats_lru_on_skew_scans_and_loops() {
    let cases = [
        ("skew", hit_ratios(500, |_, random| skewed(1e5, random)), 5),
        ("skew, in shards", hit_ratios(4_096, |_, random| skewed(1e7, random)), 2),
        ("scans", hit_ratios(500, |n, random| if n % 4_000 < 1_500 { 1_000 + n } else { random.u64(..400) }), 5),
        ("a loop that nearly fits", hit_ratios(500, |n, _| n % 600), 50),
        ("a long loop", hit_ratios(500, |n, _| n % 2_000), 10),
    ];
    for (case, [lru, adaptive], gain) in cases {
        assert!(adaptive >= lru + gain, "{case}: {adaptive} against {lru}");
    }
}

#[test]
fn adaptive_keeps_up_with_lru_where_only_recency_counts() {
    let cases = [
        ("drift", hit_ratios(500, |n, random| 1_000 + n / 4 - random.u64(..300))),
        ("phases", hit_ratios(500, |n, random| n / 10_000 * 1_000_000 + skewed(1e4, random))),
    ];
    for (case, [lru, adaptive]) in cases {
        assert!(adaptive + 1 >= lru, "{case}: {adaptive} against {lru}");
    }
}

#[test]
fn adaptive_works_on_the_attribute_with_expiry_and_weights() {
    #[ttl_cache(policy = "adaptive", ttl = "1m", max_weight = 100, weight = |key| 1 + key % 3, handle = cache)]
    fn load(key: u64) -> u64 {
        key
    }
    let sandbox = Sandbox::enter();
    for scanned in 1_000..2_000 {
        assert!(load(scanned) + load(scanned % 5) == scanned + scanned % 5 && cache().stats().weight <= 100);
    }
    assert_eq!(cache().stats().hits, 995);
    sandbox.advance(secs(60));
    assert_eq!((cache().stats().len, cache().stats().weight), (0, 0));
}

#[test]
fn one_threads_lru_order_is_exact_across_shards() {
    const SIZE: u64 = 32_768;
    let evicted = Arc::<Mutex<Vec<u64>>>::default();
    let log = Arc::clone(&evicted);
    let cache =
        Cache::builder().max_size(SIZE as usize).on_evict(move |key, _, _| log.lock().unwrap().push(key)).build();
    let mut order = Vec::from_iter(0..SIZE);
    order.iter().for_each(|key| _ = request(&cache, *key));
    fastrand::Rng::with_seed(1).shuffle(&mut order);
    order.iter().copied().chain(SIZE..2 * SIZE).for_each(|key| _ = request(&cache, key));
    assert!(*evicted.lock().unwrap() == order);
}
