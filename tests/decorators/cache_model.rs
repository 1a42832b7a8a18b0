//! The store against a naive LRU/TTL cache, over random calls, errors, invalidations and time.

use bedeck::testing::Sandbox;
use bedeck::ttl_cache;

use crate::support::secs;

#[derive(Debug, Clone, Copy, PartialEq)]
struct Value {
    serial: u32,
    life: u64,
}

#[ttl_cache(max_size = size, ttl_from = |value| secs(value.life), stale_if_error = secs(grace), skip(size, grace, answer), handle = cache)]
fn load(_key: u32, size: usize, grace: u64, answer: Option<Value>) -> Result<Value, ()> {
    answer.ok_or(())
}

#[derive(Default)]
struct Model {
    /// Key, value and expiry, least recently used first.
    entries: Vec<(u32, Value, u64)>,
    size: usize,
    grace: u64,
    now: u64,
    counts: (u64, u64, u64),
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
        let value = answer.ok_or(())?;
        self.entries.retain(|entry| entry.0 != key);
        if self.entries.len() == self.size {
            let expired = (0..self.size)
                .filter(|index| self.entries[*index].2 <= self.now)
                .min_by_key(|index| self.entries[*index].2);
            self.counts.2 += u64::from(expired.is_none());
            self.entries.remove(expired.unwrap_or(0));
        }
        self.entries.push((key, value, self.now + value.life));
        Ok(value)
    }
}

#[test]
fn the_store_agrees_with_a_naive_model() {
    // Each entry expires in a second of its own, so that the model needs no rule for ties.
    const UNIT: u64 = 10_000;
    for seed in 0..60 {
        let (sandbox, mut random) = (Sandbox::enter(), fastrand::Rng::with_seed(seed));
        let mut model =
            Model { size: [1, 2, 7, 150][seed as usize % 4], grace: random.u64(0..3) * 20 * UNIT, ..Model::default() };
        let (keys, longest) = (model.size as u32 * 5 / 4 + 1, [5, 60, 5_000][seed as usize % 3]);
        for serial in 0..3_000 {
            let key = random.u32(0..=keys);
            match random.u32(0..1_000) {
                0 => {
                    cache().clear();
                    model.entries.clear();
                }
                1..30 => {
                    cache().invalidate(key);
                    model.entries.retain(|entry| entry.0 != key);
                }
                30..100 => {
                    let step = random.u64(0..10) * UNIT;
                    sandbox.advance(secs(step));
                    model.now += step;
                    model.entries.retain(|entry| entry.2 + model.grace > model.now);
                }
                roll => {
                    let answer = (roll >= 200)
                        .then(|| Value { serial, life: random.u64(1..longest) * UNIT + u64::from(serial) });
                    assert_eq!(
                        load(key, model.size, model.grace, answer),
                        model.load(key, answer),
                        "seed {seed}, step {serial}"
                    );
                }
            }
        }
        let stats = cache().stats();
        assert_eq!(
            ((stats.hits, stats.misses, stats.evictions), stats.len),
            (model.counts, model.entries.len()),
            "seed {seed}"
        );
    }
}
