//! Drives stacked decorators from threads and tasks, with errors, panics, cancellations and timeouts.
//! It fails if anything hangs, if memory or the number of threads grows, or if the counts don't add up.
//!
//! ```sh
//! cargo run --release --example soak -- 300   # seconds
//! ```

mod calls;
mod gauges;

use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use calls::{Mishap, TALLY};
use futures_util::FutureExt;
use gauges::Sample;

const THREADS: u64 = 4;
const TASKS: u64 = 16;
const SAMPLES: u32 = 20;

static STOP: AtomicBool = AtomicBool::new(false);

fn main() -> anyhow::Result<()> {
    let length = Duration::from_secs(std::env::args().nth(1).context("usage: soak <seconds>")?.parse()?);
    let folder = std::env::temp_dir().join(format!("bedeck-soak-{}", std::process::id()));
    std::fs::create_dir(&folder)?;
    let outcome = soak(length, &format!("sqlite:{}?mode=rwc", folder.join("db").display()));
    std::fs::remove_dir_all(folder)?;
    outcome
}

fn soak(length: Duration, url: &str) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let counter = runtime.block_on(calls::Counter::instance(url))?;
    let threads: Vec<_> = (0..THREADS).map(|seed| std::thread::spawn(move || drive_thread(seed))).collect();
    let tasks: Vec<_> = (THREADS..THREADS + TASKS).map(|seed| runtime.spawn(drive_task(seed, counter))).collect();

    let mut samples: Vec<Sample> = Vec::new();
    for _ in 0..SAMPLES {
        std::thread::sleep(length / SAMPLES);
        samples.push(Sample::take(TALLY.ended()));
        println!("{}", samples[samples.len() - 1]);
    }
    STOP.store(true, SeqCst);
    let stopping = Instant::now();
    while !(threads.iter().all(|thread| thread.is_finished())
        && tasks.iter().all(|task| task.is_finished())
        && bedeck::workers::abandoned() == 0)
    {
        ensure!(stopping.elapsed() < Duration::from_secs(30), "a call hangs");
        std::thread::sleep(Duration::from_millis(10));
    }
    gauges::check_flat(&samples)?;
    TALLY.check(runtime.block_on(counter.committed())?)
}

fn drive_thread(seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    while !STOP.load(SeqCst) {
        let (key, mishap) = (random.u32(..5_000), Mishap::draw(&mut random));
        TALLY.begin();
        TALLY.end(key, std::panic::catch_unwind(|| calls::blocking(key, mishap)).map(Some));
    }
}

async fn drive_task(seed: u64, counter: &'static calls::Counter) {
    let mut random = fastrand::Rng::with_seed(seed);
    while !STOP.load(SeqCst) {
        let (key, mishap) = (random.u32(..5_000), Mishap::draw(&mut random));
        let call = if random.u8(..10) == 0 {
            counter.add(key, mishap).left_future()
        } else {
            calls::awaiting(key, mishap).right_future()
        };
        let patience = Duration::from_millis(if random.u8(..20) == 0 { random.u64(..3) } else { 60_000 });
        TALLY.begin();
        TALLY.end(key, AssertUnwindSafe(tokio::time::timeout(patience, call)).catch_unwind().await.map(Result::ok));
    }
}
