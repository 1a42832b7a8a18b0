//! The transactions that the current call is inside.

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use crate::error::ErrorKind;
use crate::foundation::scoped::{self, Scoped};
use crate::foundation::sync::Unpoisoned;

thread_local! {
    static INNERMOST: Scoped<Arc<Frame>> = const { Scoped::new() };
    static REPAIRING: Cell<Option<TransactionId>> = const { Cell::new(None) };
}

/// Tells a transaction from all others that are open or running their hooks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct TransactionId(usize);

/// What the nested calls on one handle share. It is our own account: a driver's can't be trusted.
pub(crate) struct Transaction {
    pub(crate) handle: usize,
    pub(crate) terms: Terms,
    doom: OnceLock<Doom>,
    /// PostgreSQL refuses every statement after a failed one, until a savepoint is rolled back.
    pub(crate) aborted: AtomicBool,
    savepoints: AtomicU64,
}

/// What the outermost call settled, which no nested one can change.
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms {
    pub(crate) isolation: Option<Isolation>,
    pub(crate) read_only: bool,
    pub(crate) lacks_savepoints: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Isolation {
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

/// Why a transaction can no longer commit.
pub(crate) struct Doom {
    pub(crate) kind: ErrorKind,
    pub(crate) reason: String,
}

impl Transaction {
    /// For a transaction whose connection we can't see. No connection has this address.
    pub(crate) const NO_HANDLE: usize = usize::MAX;

    pub(crate) fn new(handle: usize, terms: Terms) -> Arc<Self> {
        let (aborted, savepoints) = Default::default();
        Arc::new(Self { handle, terms, doom: OnceLock::new(), aborted, savepoints })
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
    Open(Vec<(When, Hook)>),
    Ended(End),
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    Kept,
    Undone,
    Unknown,
}

/// When a hook runs. Those that repair a cache go first, so that the user's hooks read fresh values.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum When {
    PerhapsCommitted,
    Committed,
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

    pub(crate) fn innermost() -> Option<Arc<Self>> {
        open_frames().next()
    }

    /// The innermost open call on this handle.
    pub(crate) fn on(handle: usize) -> Option<Arc<Self>> {
        open_frames().find(|frame| frame.transaction.handle == handle)
    }

    pub(crate) fn enter<R>(self: &Arc<Self>, body: impl FnOnce() -> R) -> R {
        scoped::with(&INNERMOST, Some(Arc::clone(self)), body)
    }

    pub(crate) fn id(&self) -> TransactionId {
        TransactionId(Arc::as_ptr(&self.transaction).addr())
    }

    pub(crate) fn is_open(&self) -> bool {
        matches!(*self.fate.lock().unpoisoned(), Fate::Open(_))
    }

    /// Passes the hooks to the parent, or runs them if this call has committed.
    pub(crate) fn keep(&self) {
        self.end(End::Kept);
    }

    pub(crate) fn undo(&self) {
        self.end(End::Undone);
    }

    /// Ends a call whose writes may or may not have been committed.
    pub(crate) fn doubt(&self) {
        self.end(End::Unknown);
    }

    /// The first end stands.
    fn end(&self, end: End) {
        let mut fate = self.fate.lock().unpoisoned();
        let Fate::Open(hooks) = &mut *fate else { return };
        let mut hooks = std::mem::take(hooks);
        *fate = Fate::Ended(end);
        drop(fate);
        hooks.sort_by_key(|(when, _)| *when);
        hooks.into_iter().for_each(|(when, hook)| self.pass_on(end, when, hook));
    }

    pub(crate) fn on_commit(&self, hook: impl FnOnce() + Send + 'static) {
        self.add(When::Committed, Box::new(hook));
    }

    /// A frame has ended only for an abandoned worker that outlived it.
    fn add(&self, when: When, hook: Hook) {
        let mut fate = self.fate.lock().unpoisoned();
        let end = match &mut *fate {
            Fate::Open(hooks) => return hooks.push((when, hook)),
            Fate::Ended(end) => *end,
        };
        drop(fate);
        self.pass_on(end, when, hook);
    }

    fn pass_on(&self, end: End, when: When, hook: Hook) {
        if end == End::Kept || (end, when) == (End::Unknown, When::PerhapsCommitted) {
            match &self.parent {
                Some(parent) => parent.add(when, hook),
                None => {
                    let outer = REPAIRING.replace((when == When::PerhapsCommitted).then(|| self.id()));
                    run(Some(self.function), hook);
                    REPAIRING.set(outer);
                }
            }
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
        Some(frame) => frame.on_commit(hook),
        None => run(None, hook),
    }
}

/// Runs `hook` after the commit of each transaction that is open around the current call, on any
/// handle, and also when the outcome of a commit stays unknown. Outside a transaction it does nothing.
pub(crate) fn after_each_commit(hook: impl Fn() + Clone + Send + 'static) {
    for outermost in open_frames().filter(|frame| frame.parent.is_none()) {
        outermost.add(When::PerhapsCommitted, Box::new(hook.clone()));
    }
}

/// The transaction whose [`after_each_commit`] hook is running.
pub(crate) fn repairing() -> Option<TransactionId> {
    REPAIRING.get()
}

fn open_frames() -> impl Iterator<Item = Arc<Frame>> {
    std::iter::successors(scoped::get(&INNERMOST), |frame| frame.outer.clone()).filter(|frame| frame.is_open())
}

/// Whether the current call is inside an open `#[atomic]`.
#[inline]
pub(crate) fn is_open() -> bool {
    scoped::is_set(&INNERMOST) && depth() > 0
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
