//! The threads that sync `#[timeout]` bodies run on.
//!
//! A thread can't be killed, so a body that outlives its deadline keeps its worker, which counts as
//! *abandoned* until the body ends. While 256 workers are abandoned, or the number given to
//! [`set_abandoned_limit`], every sync `#[timeout]` call in the process fails at once with
//! [`Error::Overloaded`](crate::Error::Overloaded). Calls already running may take the count past
//! the limit.
//!
//! Workers start on demand, with 8 MiB of stack, and end after five idle seconds.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use crate::foundation::sync::Unpoisoned;

const IDLE_LIFE: Duration = Duration::from_secs(5);
/// As much as a main thread has, so that moving a body here doesn't overflow it.
const STACK_SIZE: usize = 8 << 20;

static LIMIT: AtomicUsize = AtomicUsize::new(256);
static ABANDONED: AtomicUsize = AtomicUsize::new(0);
/// The most recently used is last and is taken first, so that the rest can end.
static IDLE: Mutex<Vec<Arc<Worker>>> = Mutex::new(Vec::new());

/// How many workers are still running a body whose caller has timed out.
#[must_use]
pub fn abandoned() -> usize {
    ABANDONED.load(Relaxed)
}

/// Sets how many abandoned workers make calls fail. Zero counts as one.
pub fn set_abandoned_limit(limit: usize) {
    LIMIT.store(limit.max(1), Relaxed);
}

pub(crate) fn are_overloaded() -> bool {
    abandoned() >= LIMIT.load(Relaxed)
}

/// Counts one worker as abandoned for as long as it lives.
#[derive(Debug)]
pub(crate) struct Abandonment(());

impl Abandonment {
    pub(crate) fn begin() -> Self {
        ABANDONED.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Abandonment {
    fn drop(&mut self) {
        ABANDONED.fetch_sub(1, Relaxed);
    }
}

type Job = Box<dyn FnOnce(Busy<'_>) + Send>;

/// A job's hold on its worker. A job drops it just before it reports, so that its caller's next
/// call finds the same worker idle.
pub(crate) struct Busy<'a>(&'a Arc<Worker>);

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            IDLE.lock().unpoisoned().push(Arc::clone(self.0));
        }
    }
}

#[derive(Default)]
struct Worker {
    inbox: Mutex<Option<Job>>,
    delivered: Condvar,
}

pub(crate) fn submit(job: Job) -> io::Result<()> {
    let idle = IDLE.lock().unpoisoned().pop();
    if let Some(worker) = idle {
        *worker.inbox.lock().unpoisoned() = Some(job);
        worker.delivered.notify_one();
        return Ok(());
    }
    let thread = std::thread::Builder::new().name("bedeck-worker".into()).stack_size(STACK_SIZE);
    thread.spawn(|| {
        let worker = Arc::new(Worker::default());
        job(Busy(&worker));
        while let Some(job) = worker.next_job() {
            job(Busy(&worker));
        }
    })?;
    Ok(())
}

impl Worker {
    fn next_job(self: &Arc<Self>) -> Option<Job> {
        loop {
            let inbox = self.inbox.lock().unpoisoned();
            let (mut inbox, _) = self.delivered.wait_timeout_while(inbox, IDLE_LIFE, |job| job.is_none()).unpoisoned();
            if inbox.is_some() {
                return inbox.take();
            }
            // A worker that is no longer listed has been picked, and its job is on the way.
            let mut idle = IDLE.lock().unpoisoned();
            if let Some(place) = idle.iter().position(|worker| Arc::ptr_eq(worker, self)) {
                idle.remove(place);
                return None;
            }
        }
    }
}
