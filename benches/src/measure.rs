//! Runs criterion, and keeps what it measured for the tables.

use std::hint::black_box;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};

const SAMPLES: usize = 10;
/// Contenders take short turns, so that a change in the machine's speed falls on all of them.
const ROUNDS: usize = 9;

/// Makes this many calls, and gives the time they took.
pub type Runner<'a> = Box<dyn FnMut(u64) -> Duration + 'a>;

#[derive(Clone, Copy)]
pub enum Bar {
    TimesAsFast(f64),
    TimesAsSlow(f64),
    NanosMore(f64),
}

pub struct Case {
    pub name: &'static str,
    pub bar: Bar,
    pub ours: f64,
    /// The fastest of them is the one to beat.
    pub peers: Vec<(&'static str, f64)>,
    /// Shown for scale.
    pub others: Vec<(&'static str, f64)>,
}

impl Case {
    pub fn peer(&self) -> (&'static str, f64) {
        self.peers.iter().copied().min_by(|a, b| a.1.total_cmp(&b.1)).expect("a case has a peer")
    }

    pub fn meets_bar(&self) -> bool {
        let peer = self.peer().1;
        match self.bar {
            Bar::TimesAsFast(factor) => self.ours * factor <= peer,
            Bar::TimesAsSlow(factor) => self.ours <= peer * factor,
            Bar::NanosMore(nanos) => self.ours <= peer + nanos,
        }
    }
}

pub struct Bench {
    criterion: Criterion,
    filter: Option<String>,
    pub cases: Vec<Case>,
}

type Contenders<'a> = Vec<(&'static str, Runner<'a>)>;

impl Bench {
    pub fn new(filter: Option<String>) -> Self {
        let criterion = Criterion::default()
            .sample_size(SAMPLES)
            .nresamples(1_001)
            .warm_up_time(Duration::from_millis(40))
            .measurement_time(Duration::from_millis(120));
        Self { criterion, filter, cases: Vec::new() }
    }

    pub fn wants(&self, name: &str) -> bool {
        self.filter.as_ref().is_none_or(|filter| name.contains(filter))
    }

    pub fn compare<'a>(
        &mut self,
        name: &'static str,
        bar: Bar,
        ours: Runner<'a>,
        peers: Contenders<'a>,
        others: Contenders<'a>,
    ) {
        if !self.wants(name) {
            return;
        }
        let peer_count = peers.len();
        let mut peers = self.time(name, [("bedeck", ours)].into_iter().chain(peers).chain(others).collect());
        let (ours, others) = (peers.remove(0).1, peers.split_off(peer_count));
        self.cases.push(Case { name, bar, ours, peers, others });
    }

    /// The median of each contender's samples, in nanoseconds for a call.
    pub fn time(&mut self, case: &str, mut contenders: Contenders<'_>) -> Vec<(&'static str, f64)> {
        let mut samples = vec![Vec::new(); contenders.len()];
        let mut group = self.criterion.benchmark_group(case);
        group.sampling_mode(SamplingMode::Flat);
        for round in 0..ROUNDS {
            for ((name, run), samples) in contenders.iter_mut().zip(&mut samples) {
                let mut runs = Vec::new();
                group.bench_function(format!("{name}/{round}"), |bencher| {
                    bencher.iter_custom(|calls| {
                        let elapsed = run(calls);
                        runs.push(elapsed.as_nanos() as f64 / calls as f64);
                        elapsed
                    });
                });
                // The earlier runs were the warm-up.
                samples.extend(runs.split_off(runs.len() - SAMPLES));
            }
        }
        group.finish();
        contenders.iter().zip(samples).map(|((name, _), samples)| (*name, median(samples))).collect()
    }
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// Each call is given a number that no earlier call had.
pub fn calls<'a, R>(mut call: impl FnMut(u64) -> R + 'a) -> Runner<'a> {
    let mut next = 0;
    Box::new(move |count| {
        let start = Instant::now();
        for number in next..next + count {
            black_box(call(black_box(number)));
        }
        next += count;
        start.elapsed()
    })
}

/// For a call of a cycle or two, whose time would otherwise be that of the loop and its alignment.
pub fn unrolled<'a, R>(call: impl Fn() -> R + 'a) -> Runner<'a> {
    const CALLS: u32 = 16;
    let mut run = calls(move |_| (0..CALLS).for_each(|_| drop(black_box(call()))));
    Box::new(move |count| run(count) / CALLS)
}

pub fn awaited<'a, R>(runtime: &'a tokio::runtime::Runtime, mut call: impl AsyncFnMut(u64) -> R + 'a) -> Runner<'a> {
    Box::new(move |count| {
        runtime.block_on(async {
            let start = Instant::now();
            for number in 0..count {
                black_box(call(black_box(number)).await);
            }
            start.elapsed()
        })
    })
}

/// Two threads make `count` calls each, so the time for a call is what one thread sees.
pub fn on_two_threads<'a, R>(call: impl Fn(u64) -> R + Sync + 'a) -> Runner<'a> {
    Box::new(move |count| {
        let together = Barrier::new(2);
        let run = |seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            together.wait();
            calls(|_| call(random.u64(..)))(count)
        };
        std::thread::scope(|scope| {
            [scope.spawn(|| run(1)), scope.spawn(|| run(2))]
                .map(|thread| thread.join().unwrap())
                .iter()
                .sum::<Duration>()
                / 2
        })
    })
}

pub fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}
