//! The transactions that the current call is inside.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use crate::decorators::atomic::Dialect;
use crate::decorators::atomic::dialect::Options;
use crate::error::ErrorKind;
use crate::foundation::scoped::{self, Scoped};
use crate::foundation::sync::Unpoisoned;

thread_local! {
    static INNERMOST: Scoped<Arc<Frame>> = const { Scoped::new() };
}

/// What the nested calls on one handle share. It is our own account: a driver's can't be trusted.
pub(crate) struct Transaction {
    pub(crate) handle: usize,
    pub(crate) dialect: Dialect,
    pub(crate) options: Options,
    doom: OnceLock<Doom>,
    /// PostgreSQL refuses every statement after a failed one, until a savepoint is rolled back.
    pub(crate) aborted: AtomicBool,
    savepoints: AtomicU64,
}

/// Why a transaction can no longer commit.
pub(crate) struct Doom {
    pub(crate) kind: ErrorKind,
    pub(crate) reason: String,
}

impl Transaction {
    pub(crate) fn new(handle: usize, dialect: Dialect, options: Options) -> Arc<Self> {
        let (aborted, savepoints) = Default::default();
        Arc::new(Self { handle, dialect, options, doom: OnceLock::new(), aborted, savepoints })
    }

    /// The first reason stands: what goes wrong later only follows from it.
    pub(crate) fn doom(&self, kind: ErrorKind, reason: impl Into<String>) {
        let _ = self.doom.set(Doom { kind, reason: reason.into() });
    }

    pub(crate) fn doomed(&self) -> Option<&Doom> {
        self.doom.get()
    }

    /// Counts from one.
    pub(crate) fn next_savepoint(&self) -> u64 {
        self.savepoints.fetch_add(1, Relaxed) + 1
    }
}

type Hook = Box<dyn FnOnce() + Send>;

/// One `#[atomic]` call.
pub(crate) struct Frame {
    pub(crate) function: &'static str,
    pub(crate) transaction: Arc<Transaction>,
    /// The call that this one is nested in, on the same handle.
    pub(crate) parent: Option<Arc<Frame>>,
    /// An async handle's way to its connection.
    pub(crate) route: Option<Arc<dyn Any + Send + Sync>>,
    /// The call around this one, on any handle.
    outer: Option<Arc<Frame>>,
    fate: Mutex<Fate>,
}

enum Fate {
    Open(Vec<Hook>),
    Kept,
    Undone,
}

impl Frame {
    pub(crate) fn new(
        function: &'static str,
        transaction: Arc<Transaction>,
        parent: Option<Arc<Self>>,
        route: Option<Arc<dyn Any + Send + Sync>>,
    ) -> Arc<Self> {
        let (outer, fate) = (scoped::get(&INNERMOST), Mutex::new(Fate::Open(Vec::new())));
        Arc::new(Self { function, transaction, parent, route, outer, fate })
    }

    /// The innermost open call on this handle.
    pub(crate) fn on(handle: usize) -> Option<Arc<Self>> {
        open_frames().find(|frame| frame.transaction.handle == handle)
    }

    pub(crate) fn enter<R>(self: &Arc<Self>, body: impl FnOnce() -> R) -> R {
        scoped::with(&INNERMOST, Some(Arc::clone(self)), body)
    }

    pub(crate) fn is_open(&self) -> bool {
        matches!(*self.fate.lock().unpoisoned(), Fate::Open(_))
    }

    /// Passes the hooks to the parent, or runs them if this call has committed.
    pub(crate) fn keep(&self) {
        let fate = std::mem::replace(&mut *self.fate.lock().unpoisoned(), Fate::Kept);
        if let Fate::Open(hooks) = fate {
            hooks.into_iter().for_each(|hook| self.pass_on(hook));
        }
    }

    pub(crate) fn undo(&self) {
        let _hooks = std::mem::replace(&mut *self.fate.lock().unpoisoned(), Fate::Undone);
    }

    /// A frame has ended only for an abandoned worker that outlived it.
    fn add(&self, hook: Hook) {
        let mut fate = self.fate.lock().unpoisoned();
        let kept = match &mut *fate {
            Fate::Open(hooks) => return hooks.push(hook),
            Fate::Kept => true,
            Fate::Undone => false,
        };
        drop(fate);
        if kept {
            self.pass_on(hook);
        }
    }

    fn pass_on(&self, hook: Hook) {
        match &self.parent {
            Some(parent) => parent.add(hook),
            None => run(Some(self.function), hook),
        }
    }
}

fn run(function: Option<&'static str>, hook: impl FnOnce()) {
    if panic::catch_unwind(AssertUnwindSafe(hook)).is_err() {
        tracing::error!(target: "bedeck::atomic", function, "an `on_commit` hook panicked");
    }
}

pub(crate) fn on_commit(hook: impl FnOnce() + Send + 'static) {
    match scoped::get(&INNERMOST) {
        Some(frame) => frame.add(Box::new(hook)),
        None => run(None, hook),
    }
}

fn open_frames() -> impl Iterator<Item = Arc<Frame>> {
    std::iter::successors(scoped::get(&INNERMOST), |frame| frame.outer.clone()).filter(|frame| frame.is_open())
}

/// Whether the current call is inside an open `#[atomic]`.
#[inline]
pub(crate) fn is_open() -> bool {
    scoped::get(&INNERMOST).is_some() && depth() > 0
}

/// Whether the current call is a nested async one, whose siblings can't query until it ends.
pub(crate) fn holds_up_siblings() -> bool {
    open_frames().any(|frame| frame.parent.is_some() && frame.route.is_some())
}

pub(crate) fn depth() -> usize {
    open_frames().count()
}

/// Whether the current call is inside a transaction in which nothing more can succeed.
pub(crate) fn is_doomed() -> bool {
    open_frames().any(|frame| frame.transaction.doomed().is_some() || frame.transaction.aborted.load(Relaxed))
}

pub(crate) struct Inherited(Option<Arc<Frame>>);

impl Inherited {
    pub(crate) fn capture() -> Self {
        Self(scoped::get(&INNERMOST))
    }

    pub(crate) fn run<R>(self, body: impl FnOnce() -> R) -> R {
        scoped::with(&INNERMOST, self.0, body)
    }
}
