//! `#[around]` beside calling the same wrapper by hand.

use std::hint::black_box;

use bedeck::around;

use crate::measure::{Bar, Bench, awaited, calls, runtime};

/// The two compile to the same code, so this only allows for its alignment.
const SAME: Bar = Bar::NanosMore(0.5);

type Checked = Result<u64, &'static str>;

#[inline(never)]
fn work(number: u64) -> Checked {
    Ok(black_box(number))
}

fn only(user: &str, call: impl FnOnce() -> Checked) -> Checked {
    if user.is_empty() { Err("forbidden") } else { call() }
}

async fn only_async(user: &str, call: impl Future<Output = Checked>) -> Checked {
    if user.is_empty() { Err("forbidden") } else { call.await }
}

#[around(only(user))]
fn decorated(user: &str, number: u64) -> Checked {
    work(number)
}

fn by_hand(user: &str, number: u64) -> Checked {
    only(user, || work(number))
}

#[around(only_async(user))]
async fn decorated_async(user: &str, number: u64) -> Checked {
    work(number)
}

async fn by_hand_async(user: &str, number: u64) -> Checked {
    only_async(user, async move { work(number) }).await
}

pub fn measure(bench: &mut Bench) {
    let user = || black_box("ada");
    bench.compare(
        "around, sync",
        SAME,
        calls(|number| decorated(user(), number)),
        vec![("by hand", calls(|number| by_hand(user(), number)))],
        vec![],
    );
    let runtime = runtime();
    bench.compare(
        "around, async",
        SAME,
        awaited(&runtime, async |number| decorated_async(user(), number).await),
        vec![("by hand", awaited(&runtime, async |number| by_hand_async(user(), number).await))],
        vec![],
    );
}
