//! The store against a naive LRU/TTL cache, over random calls, errors, writes and time.

use std::sync::{Arc, Mutex};

use bedeck::cache::{self, Cause, Policy};
use bedeck::testing::Sandbox;
use bedeck::{Cache, ttl_cache};

use crate::support::secs;

/// Each entry expires in a second of its own, so that the model needs no rule for ties.
const UNIT: u64 = 10_000;
const STEPS: u32 = 3_000;
/// The life of an inserted value, which no loaded one has.
const TTL: u64 = 7 * UNIT + STEPS as u64;

#[derive(Debug, Clone, Copy, PartialEq)]
struct Value {
    serial: u32,
    life: u64,
    weight: u64,
}

#[ttl_cache(using = cache, key = key, ttl_from = |value| secs(value.life))]
fn load(cache: &Cache<u32, Value>, key: u32, answer: Option<Value>) -> Result<Value, ()> {
    answer.ok_or(())
}

#[derive(Default)]
struct Model {
    /// Key, value and expiry, least recently used first.
    entries: Vec<(u32, Value, u64)>,
    size: usize,
    max_weight: u64,
    grace: u64,
    now: u64,
    counts: (u64, u64, u64),
    evicted: Vec<u32>,
}

impl Model {
    fn load(&mut self, key: u32, answer: Option<Value>) -> Result<Value, ()> {
        let found = self.entries.iter().position(|entry| entry.0 == key);
        let live = found.filter(|index| self.entries[*index].2 > self.now);
        *if live.is_some() { &mut self.counts.0 } else { &mut self.counts.1 } += 1;
        if let Some(index) = live.or(found.filter(|_| answer.is_none())) {
            let entry = self.entries.remove(index);
            self.entries.push(entry);
            return Ok(entry.1);
        }
        answer.inspect(|value| self.insert(key, *value)).ok_or(())
    }

    fn insert(&mut self, key: u32, value: Value) {
        self.entries.retain(|entry| entry.0 != key);
        if value.weight > self.max_weight {
            return;
        }
        while self.entries.len() == self.size || self.weight() + value.weight > self.max_weight {
            let expired = (0..self.entries.len())
                .filter(|index| self.entries[*index].2 <= self.now)
                .min_by_key(|index| self.entries[*index].2);
            let (key, ..) = self.entries.remove(expired.unwrap_or(0));
            if expired.is_none() {
                self.counts.2 += 1;
                self.evicted.push(key);
            }
        }
        self.entries.push((key, value, self.now + value.life));
    }

    fn weight(&self) -> u64 {
        self.entries.iter().map(|entry| entry.1.weight).sum()
    }
}

struct Trial {
    sandbox: Sandbox,
    cache: Cache<u32, Value>,
    /// Every entry that the cache has let go.
    departed: Arc<Mutex<Vec<(u32, Value, Cause)>>>,
    model: Model,
    random: fastrand::Rng,
    keys: u32,
    longest: u64,
    last_insert: Option<u64>,
}

impl Trial {
    /// A cache with no limit on its size has many shards.
    fn new(seed: u64, policy: Policy) -> Self {
        let (sandbox, mut random, departed) =
            (Sandbox::enter(), fastrand::Rng::with_seed(seed), Arc::<Mutex<Vec<_>>>::default());
        let (size, max_weight) =
            [(1, 99), (2, 99), (7, 20), (150, 9_999), (usize::MAX, 8), (usize::MAX, 400)][seed as usize % 6];
        let model = Model { size, max_weight, grace: random.u64(0..3) * 20 * UNIT, ..Model::default() };
        let log = Arc::clone(&departed);
        let cache = Cache::builder()
            .policy(policy)
            .ttl(secs(TTL))
            .max_size(size)
            .max_weight(max_weight)
            .weight(|value: &Value| value.weight)
            .stale_if_error(secs(model.grace))
            .on_evict(move |key, value, cause| log.lock().unwrap().push((key, value, cause)))
            .build();
        let (keys, longest) =
            (size.min(max_weight as usize / 3) as u32 * 5 / 4 + 1, [5, 60, 5_000][random.usize(0..3)]);
        Self { sandbox, cache, departed, model, random, keys, longest, last_insert: None }
    }

    /// Does one thing to both, and gives what each answered if it was a call.
    fn step(&mut self, serial: u32) -> Option<[Result<Value, ()>; 2]> {
        let Self { cache, model, random, .. } = self;
        let key = random.u32(0..=self.keys);
        let value =
            Value { serial, life: random.u64(1..self.longest) * UNIT + u64::from(serial), weight: random.u64(0..10) };
        match random.u32(0..1_000) {
            0 => {
                cache.clear();
                model.entries.clear();
            }
            1..4 => {
                cache.invalidate_if(|_, value| value.serial % 4 != 0);
                model.entries.retain(|entry| entry.1.serial % 4 == 0);
            }
            4..30 => {
                cache.invalidate(&key);
                model.entries.retain(|entry| entry.0 != key);
            }
            30..100 => {
                let step = random.u64(0..10) * UNIT;
                self.sandbox.advance(secs(step));
                model.now += step;
                model.entries.retain(|entry| entry.2 + model.grace > model.now);
            }
            100..130 if self.last_insert.replace(model.now) != Some(model.now) => {
                cache.insert(key, Value { life: TTL, ..value });
                model.insert(key, Value { life: TTL, ..value });
            }
            100..150 => {
                model.counts.1 += 1;
                model.insert(key, value);
                return Some([cache::fresh(|| load(cache, key, Some(value))), Ok(value)]);
            }
            roll => {
                let answer = (roll >= 250).then_some(value);
                return Some([load(cache, key, answer), model.load(key, answer)]);
            }
        }
        None
    }
}

#[test]
fn lru_agrees_with_a_naive_model() {
    for seed in 0..72 {
        let mut trial = Trial::new(seed, Policy::Lru);
        for serial in 0..STEPS {
            if let Some([real, modelled]) = trial.step(serial) {
                assert_eq!(real, modelled, "seed {seed}, step {serial}");
            }
        }
        let (stats, model, departed) = (trial.cache.stats(), &trial.model, trial.departed.lock().unwrap().clone());
        let evicted = departed.iter().filter(|(.., cause)| *cause == Cause::Evicted).map(|(key, ..)| *key);
        assert_eq!(
            ((stats.hits, stats.misses, stats.evictions), stats.len, stats.weight, Vec::from_iter(evicted)),
            (model.counts, model.entries.len(), model.weight(), model.evicted.clone()),
            "seed {seed}"
        );
    }
}

/// Its order has no model, so this checks what holds for any.
#[test]
fn adaptive_keeps_its_limits_and_serves_nothing_that_has_left() {
    for seed in 0..36 {
        let (mut trial, mut has_left) = (Trial::new(seed, Policy::Adaptive), vec![false; STEPS as usize]);
        for serial in 0..STEPS {
            if let Some([Ok(served), _]) = trial.step(serial) {
                assert!(!has_left[served.serial as usize], "seed {seed}, step {serial}");
            }
            let stats = trial.cache.stats();
            assert!(stats.len <= trial.model.size && stats.weight <= trial.model.max_weight, "seed {seed}");
            for (_, value, _) in trial.departed.lock().unwrap().drain(..) {
                assert!(!std::mem::replace(&mut has_left[value.serial as usize], true), "seed {seed}: it left twice");
            }
        }
        trial.sandbox.advance(secs(6_000 * UNIT));
        assert_eq!((trial.cache.stats().len, trial.cache.stats().weight), (0, 0), "seed {seed}");
    }
}
