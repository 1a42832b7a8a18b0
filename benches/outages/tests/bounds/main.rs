//! Random stacks of decorators meet random outages, and must keep the bounds in `rules`.
//! `BEDECK_SEEDS=0..5000` tries more cases, and `BEDECK_SEEDS=17..18` one.

#![cfg(target_os = "linux")]

mod case;
mod rules;
mod stack;
mod trace;

use std::collections::BTreeMap;
use std::ops::Range;

use case::{Callers, Case, Layer};
use outages::traffic::Traffic;
use outages::{millis, secs};
use rules::Breach;

fn seeds() -> Range<u64> {
    let Ok(seeds) = std::env::var("BEDECK_SEEDS") else { return 0..200 };
    let parsed = seeds.split_once("..").and_then(|(start, end)| Some(start.parse().ok()?..end.parse().ok()?));
    parsed.filter(|seeds| !seeds.is_empty()).expect("BEDECK_SEEDS is a range, such as 0..5000")
}

fn breach(case: &Case) -> Option<Breach> {
    rules::check(case, &stack::run(case)).err()
}

/// Takes away whatever the breach doesn't need.
fn shrink(case: Case, found: Breach) -> (Case, Breach) {
    let still_breaks =
        |case: Case| breach(&case).filter(|breach| breach.rule == found.rule).map(|breach| (case, breach));
    match case.simplifications().into_iter().find_map(still_breaks) {
        Some((simpler, breach)) => shrink(simpler, breach),
        None => (case, found),
    }
}

#[test]
fn random_stacks_keep_their_bounds_in_random_outages() {
    let mut reports = BTreeMap::new();
    for seed in seeds() {
        let case = Case::from_seed(seed);
        if let Some(found) = breach(&case) {
            let (_, seeds) = reports.entry(found.rule).or_insert_with(|| (shrink(case, found), Vec::new()));
            seeds.push(seed);
        }
    }
    for (rule, ((smallest, breach), seeds)) in &reports {
        println!(
            "Broken by the seeds {seeds:?}: {rule}.\n  The first, made small: {smallest:?}\n  {}\n",
            breach.evidence
        );
    }
    assert!(reports.is_empty(), "broken: {:?}", reports.keys());
}

/// Random cases seldom make a waiter wake in the very tick of another's turn.
#[test]
fn a_long_line_at_a_rate_limit_keeps_its_bounds() {
    for (calls, per, gap) in [(43, 724, 12), (27, 908, 24), (800, 1_000, 1)] {
        let layers = vec![Layer::Rate { calls, per: millis(per), burst: Some(3), wait: true }];
        let traffic = Traffic { gap: millis(gap), length: secs(8), keys: 1, seed: 0 };
        let callers = Callers { have_deadlines: false, cancel: false };
        let case = Case { layers, outages: Vec::new(), traffic, workers: 40, is_tight: true, callers };
        rules::check(&case, &stack::run(&case)).unwrap();
    }
}

#[test]
fn a_seed_gives_the_same_run_each_time() {
    for case in (0..10).map(Case::from_seed) {
        let [first, second] = [(); 2].map(|()| stack::run(&case).spans);
        assert!(first.iter().map(|span| (span.depth, span.end)).eq(second.iter().map(|span| (span.depth, span.end))));
    }
}
