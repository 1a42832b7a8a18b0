//! loom runs these over every interleaving of the real slot.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use super::instances::Instances;
use super::{Claim, Vacancy};

/// What generated code does, with a constructor that fails its first `failures` runs.
fn instance(home: &Arc<Instances<(), u32>>, runs: &AtomicU32, failures: u32) -> Option<u32> {
    let vacancy = || Vacancy::new(Arc::clone(home), (), "model");
    home.get(&()).or_else(|| match vacancy().claim::<std::convert::Infallible>(None) {
        Claim::Built(instance) => Some(instance),
        Claim::Empty(builder) => Some(builder.run(|| runs.fetch_add(1, SeqCst) + 1))
            .filter(|run| *run > failures)
            .map(|run| builder.publish(run)),
    })
}

fn race(failures: u32, expected: [Option<u32>; 3]) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2);
    builder.check(move || {
        let (home, runs) = (Arc::<Instances<_, _>>::default(), Arc::<AtomicU32>::default());
        let [first, second] = [(); 2].map(|()| {
            let (home, runs) = (Arc::clone(&home), Arc::clone(&runs));
            loom::thread::spawn(move || instance(&home, &runs, failures))
        });
        let mut results = [instance(&home, &runs, failures), first.join().unwrap(), second.join().unwrap()];
        results.sort_unstable();
        assert_eq!(results, expected);
    });
}

#[test]
fn racing_callers_build_once() {
    race(0, [Some(1); 3]);
}

#[test]
fn a_waiter_takes_over_from_a_failed_constructor() {
    race(1, [None, Some(2), Some(2)]);
}
