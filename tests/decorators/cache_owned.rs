//! `Cache`, `using`, weights and `fresh`.

use std::sync::{Arc, LazyLock, Mutex, OnceLock};

use bedeck::cache::{self, Cause, Policy};
use bedeck::testing::Sandbox;
use bedeck::{Cache, timeout, ttl_cache};
use futures_util::FutureExt;
use tokio::sync::oneshot::{Receiver, channel};

use crate::support::logs::Logs;
use crate::support::{AppError, AppResult, Runs, panic_message, race, secs, started};

struct Client {
    names: Cache<(String, u32), u32>,
    calls: u32,
}

impl Client {
    fn new() -> Self {
        Self { names: Cache::builder().ttl(secs(60)).build(), calls: 0 }
    }

    fn count(&mut self) -> u32 {
        self.calls += 1;
        self.calls
    }

    #[ttl_cache(using = self.names)]
    fn exclusive(&mut self, _name: &str, _id: u32) -> u32 {
        self.count()
    }

    #[ttl_cache(using = self.names)]
    async fn exclusive_async(&mut self, _name: &str, _id: u32) -> AppResult<u32> {
        tokio::task::yield_now().await;
        Ok(self.count())
    }

    #[ttl_cache(using = self.names)]
    fn consuming(self, _name: &str, _id: u32) -> u32 {
        drop(self);
        99
    }
}

#[tokio::test]
async fn each_instance_has_its_own_cache_and_its_methods_share_it() {
    let (sandbox, mut first, mut second) = (Sandbox::enter(), Client::new(), Client::new());
    assert_eq!([first.exclusive("a", 1), first.exclusive("b", 1), second.exclusive("b", 1)], [1, 2, 1]);
    assert_eq!(first.exclusive_async("a", 1).await.unwrap(), 1);
    sandbox.advance(secs(60));
    assert_eq!([first.exclusive_async("a", 1).await.unwrap(), first.exclusive("a", 1)], [3, 3]);
    let names = second.names.clone();
    assert_eq!((second.consuming("c", 1), names.get(&("c".into(), 1))), (99, Some(99)));
}

#[tokio::test]
async fn a_trait_impl_and_a_block_can_use_and_invalidate_one() {
    #[async_trait::async_trait]
    trait Repository {
        async fn read(&self, id: u32) -> AppResult<u32>;
        async fn write(&self, id: u32) -> AppResult<()>;
    }
    struct Rows(Arc<Cache<u32, u32>>, Runs);
    #[ttl_cache(using = self.0)]
    #[async_trait::async_trait]
    impl Repository for Rows {
        async fn read(&self, _id: u32) -> AppResult<u32> {
            Ok(self.1.next())
        }

        async fn write(&self, id: u32) -> AppResult<()> {
            self.0.invalidate(&id);
            Ok(())
        }
    }
    let rows: &dyn Repository = &Rows(Cache::builder().build().into(), Runs::new());
    assert_eq!([rows.read(1).await.unwrap(), rows.read(1).await.unwrap()], [1, 1]);
    rows.write(1).await.unwrap();
    assert_eq!(rows.read(1).await.unwrap(), 2);
}

#[test]
fn a_static_cache_takes_values_and_borrowed_keys() {
    static LENGTHS: LazyLock<Cache<String, usize>> = LazyLock::new(|| Cache::builder().refresh_after(secs(0)).build());
    #[ttl_cache(using = LENGTHS)]
    fn length(text: &str) -> usize {
        text.len()
    }
    LENGTHS.insert("put".into(), 9);
    assert_eq!([LENGTHS.get("put"), LENGTHS.get("absent")], [Some(9), None]);
    assert_eq!((length("four"), LENGTHS.get("four")), (4, Some(4)));
    LENGTHS.invalidate_if(|key, value| key.len() != *value);
    let stats = LENGTHS.stats();
    assert_eq!((LENGTHS.get("put"), stats.hits, stats.misses, stats.len), (None, 2, 2, 1));
}

#[ttl_cache(using = cache, key = key)]
async fn ask(cache: &Cache<u32, u32>, key: u32, answer: Receiver<u32>) -> AppResult<u32> {
    answer.await.map_err(|_| AppError::Busy)
}

#[test]
fn a_write_during_a_load_wins() {
    type Write = fn(&Cache<u32, u32>);
    let writes: [(Write, _); 4] = [
        (|cache| cache.insert(0, 9), Some(9)),
        (|cache| cache.invalidate(&0), None),
        (|cache| cache.invalidate_if(|key, _| *key == 0), None),
        (Cache::clear, None),
    ];
    for (write, left) in writes {
        let (cache, (sender, receiver)) = (Cache::builder().max_size(1).build(), channel());
        let load = started(ask(&cache, 0, receiver));
        write(&cache);
        sender.send(1).unwrap();
        assert_eq!((load.now_or_never().unwrap().unwrap(), cache.get(&0), cache.stats().evictions), (1, left, 0));
    }
}

#[test]
fn on_evict_hears_of_each_entry_and_why() {
    let (sandbox, heard) = (Sandbox::enter(), Arc::<Mutex<Vec<_>>>::default());
    let log = Arc::clone(&heard);
    let cache = Cache::builder()
        .max_size(2)
        .on_evict(move |key, value, cause| log.lock().unwrap().push((key, value, cause)))
        .build();
    [(1, 'a'), (1, 'b'), (2, 'c'), (3, 'd')].into_iter().for_each(|(key, value)| cache.insert(key, value));
    cache.invalidate(&2);
    sandbox.advance(secs(300));
    cache.insert(4, 'e');
    cache.clear();
    cache.insert(5, 'f');
    drop(cache);
    use Cause::*;
    let expected =
        [(1, 'a', Replaced), (1, 'b', Evicted), (2, 'c', Invalidated), (3, 'd', Expired), (4, 'e', Invalidated)];
    assert_eq!(*heard.lock().unwrap(), expected);
}

#[test]
fn hooks_may_call_the_cache() {
    static CACHE: OnceLock<Cache<u32, u32>> = OnceLock::new();
    let cache = CACHE.get_or_init(|| {
        let builder = Cache::builder().max_weight(2).weight(|_| CACHE.get().unwrap().stats().len.clamp(1, 1));
        builder
            .on_evict(|key, value, _| {
                if key == 0 {
                    CACHE.get().unwrap().insert(100, value)
                }
            })
            .build()
    });
    (0..3).for_each(|key| cache.insert(key, key + 10));
    assert_eq!([cache.get(&100), cache.get(&2)], [Some(10), Some(12)]);
    cache.invalidate_if(|key, _| {
        cache.insert(*key, 0);
        true
    });
    assert_eq!([cache.get(&100), cache.get(&2)], [Some(0); 2], "what was stored since the copy stays");
}

#[test]
fn a_hook_that_panics_leaves_the_cache_whole() {
    let (logs, evicted) = (Logs::start(), Arc::new(Runs::new()));
    let count = Arc::clone(&evicted);
    let builder =
        Cache::builder().max_weight(3).weight(|value: &u32| if *value == 0 { panic!("weight") } else { *value });
    let cache = builder.on_evict(move |_, _, _| panic!("hook {}", count.next())).build();
    let answer = |key, value| {
        let (sender, receiver) = channel();
        sender.send(value).unwrap();
        ask(&cache, key, receiver).now_or_never().unwrap().unwrap()
    };
    assert_eq!([panic_message(|| _ = answer(0, 0)), panic_message(|| cache.insert(0, 0))], ["weight"; 2]);
    assert_eq!([answer(0, 1), answer(1, 1), answer(2, 3)], [1, 1, 3]);
    assert!(evicted.count() == 2 && logs.says("`on_evict` panicked"));
    assert_eq!(panic_message(|| cache.invalidate_if(|_, _| panic!("predicate"))), "predicate");
    assert_eq!((cache.get(&2), cache.stats().weight), (Some(3), 3));
}

#[test]
fn the_last_clone_frees_the_values_and_leaves_the_registry() {
    let (_sandbox, value) = (Sandbox::enter(), Arc::new(()));
    let (named, unnamed, line) = (Cache::builder().name("files").build(), Cache::<u8, u8>::builder().build(), line!());
    named.insert(1, Arc::clone(&value));
    assert_eq!(Vec::from_iter(cache::stats().into_keys()), ["files".into(), format!("{}:{line}", file!())]);
    let clone = named.clone();
    drop((named, unnamed));
    assert_eq!((cache::stats()["files"].len, Arc::strong_count(&value)), (1, 2));
    drop(clone);
    assert!(cache::stats().is_empty() && !cache::clear("files") && Arc::strong_count(&value) == 1);
}

#[test]
fn max_weight_bounds_the_sum_and_lifts_the_default_size() {
    #[ttl_cache(max_weight = 1_000, weight = |bytes| bytes.len(), handle = files)]
    fn file(_name: u32, size: usize) -> AppResult<Vec<u8>> {
        Ok(vec![0; size])
    }
    let state = || (files().stats().len, files().stats().weight, files().stats().evictions);
    (0..500).for_each(|name| _ = file(name, 2));
    assert_eq!(state(), (500, 1_000, 0));
    assert_eq!((file(0, 1_001).unwrap().len(), state()), (1_001, (500, 1_000, 0)), "too heavy, and it evicts nothing");
    file(0, 2).and(file(0, 997)).unwrap();
    assert_eq!((state(), file(0, 2).map(|_| files().stats().hits).unwrap()), ((2, 999, 499), 2));
}

#[test]
fn a_value_that_is_too_heavy_still_replaces_its_keys_old_one() {
    let cache = Cache::builder().max_weight(u64::MAX - 1).weight(|weight: &u64| *weight).build();
    [(0, 5), (1, u64::MAX - 6), (0, u64::MAX)].into_iter().for_each(|(key, weight)| cache.insert(key, weight));
    assert_eq!([cache.get(&0), cache.get(&1)], [None, Some(u64::MAX - 6)]);
}

#[test]
fn racing_threads_never_pass_a_limit_or_lose_an_entry() {
    for (policy, max_size, max_weight) in
        [(Policy::Lru, 8_192, 20), (Policy::Lru, 4_096, u64::MAX), (Policy::Adaptive, 4_096, 0)]
    {
        let left = Arc::new(Runs::new());
        let count = Arc::clone(&left);
        let builder = Cache::builder().policy(policy).max_size(max_size).on_evict(move |_, _, _| _ = count.next());
        let cache =
            if max_weight > 0 { builder.max_weight(max_weight).weight(|key: &u64| key % 8) } else { builder }.build();
        race(4, |thread| {
            let mut random = fastrand::Rng::with_seed(thread as u64);
            for step in 0..10_000 {
                let (key, other) = (random.u64(0..6_000), random.u64(0..6_000));
                cache.insert(key, key);
                assert!(cache.get(&other).is_none_or(|value| value == other));
                if step % 64 == 0 {
                    cache.invalidate(&other);
                    assert!(cache.stats().len <= max_size && cache.stats().weight <= max_weight);
                }
            }
        });
        assert_eq!(cache.stats().len + left.count() as usize, 40_000);
        cache.clear();
        assert_eq!((cache.stats().len, cache.stats().weight, left.count()), (0, 0, 40_000));
    }
}

#[test]
fn fresh_reloads_at_any_depth_and_on_workers() {
    #[ttl_cache(key = ())]
    fn inner(runs: Arc<Runs>) -> u32 {
        runs.next()
    }
    #[ttl_cache(key = ())]
    #[timeout("1m")]
    fn outer(runs: Arc<Runs>) -> AppResult<u32> {
        Ok(inner(runs))
    }
    let runs = Arc::<Runs>::default();
    let call = || outer(Arc::clone(&runs)).unwrap();
    assert_eq!([call(), cache::fresh(call), call(), inner(Arc::clone(&runs))], [1, 2, 2, 2]);
    panic_message(|| cache::fresh(|| panic!("boom")));
    assert_eq!(call(), 2);
}

#[test]
fn a_fresh_load_waits_for_nobody_and_beats_an_older_one() {
    let (cache, [(old_sender, old), (new_sender, new)]) =
        (Cache::builder().stale_if_error(secs(60)).build(), [(); 2].map(|()| channel()));
    let (old, new) = (started(ask(&cache, 0, old)), started(cache::fresh_async(ask(&cache, 0, new))));
    let sibling = started(ask(&cache, 0, channel().1));
    new_sender.send(2).and(old_sender.send(1)).unwrap();
    assert_eq!(
        [new.now_or_never(), old.now_or_never(), sibling.now_or_never()].map(|call| call.unwrap().unwrap()),
        [2, 1, 2]
    );
    let (_, unanswered) = channel();
    let failed = cache::fresh_async(ask(&cache, 0, unanswered)).now_or_never().unwrap();
    assert!(failed.is_err() && cache.get(&0) == Some(2));
}
