//! The worker pool belongs to the whole process, so its one test has a process to itself.

mod support;

use std::collections::HashSet;
use std::sync::mpsc::{self, Receiver};
use std::thread::{self, ThreadId};
use std::time::Duration;

use bedeck::{Error, timeout, workers};
use support::{eventually, millis, secs};

#[timeout(limit)]
fn wait(limit: Duration, release: Receiver<()>) -> Result<ThreadId, Error> {
    let _ = release.recv();
    Ok(thread::current().id())
}

fn quick() -> Result<ThreadId, Error> {
    let (_, released) = mpsc::channel();
    wait(secs(60), released)
}

#[test]
fn workers_are_reused_and_abandoned_ones_are_limited() {
    assert_eq!((0..200).map(|_| quick().unwrap()).collect::<HashSet<_>>().len(), 1);

    workers::set_abandoned_limit(3);
    let releases = [(); 3].map(|()| {
        let (release, held) = mpsc::channel();
        assert!(matches!(wait(millis(100), held), Err(Error::Timeout { .. })));
        release
    });
    assert!(matches!(quick(), Err(Error::Overloaded { abandoned: 3, .. })));

    drop(releases);
    eventually("the abandoned bodies end", || workers::abandoned() == 0);
    quick().unwrap();
}
