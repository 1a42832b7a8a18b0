//! How a decorator learns what happened below it, whatever error type lies in between.

use std::cell::Cell;
use std::ops::BitOrAssign;

thread_local! {
    static LOG: Log = const {
        Log { latest: Cell::new(0), last_of: [const { Cell::new(0) }; Event::ALL.len()], last_commit: Cell::new((0, 0)) }
    };
}

/// This thread's events, numbered from one.
struct Log {
    latest: Cell<u64>,
    last_of: [Cell<u64>; Event::ALL.len()],
    /// The number of the last commit that this thread made itself, and how many transactions were around it.
    last_commit: Cell<(u64, usize)>,
}

/// Says that the event just logged is a commit, made inside `depth` other transactions.
pub(super) fn place_commit(depth: usize) {
    LOG.with(|log| log.last_commit.set((log.latest.get(), depth)));
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Event {
    /// A transaction may or may not have been committed.
    Doubt,
    RetryForbidden,
    /// An outermost transaction committed.
    Commit,
}

impl Event {
    const ALL: [Self; 3] = [Self::Doubt, Self::RetryForbidden, Self::Commit];
}

/// A set of events. Unlike a [`Watch`], it may be kept across an `await` or sent to another thread.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Seen(u8);

impl Seen {
    /// Runs one poll, and adds what happens in it. Other tasks run between polls, and are left out.
    #[cfg(any(feature = "tokio", test))]
    #[inline]
    pub(crate) fn during<R>(&mut self, poll: impl FnOnce() -> R) -> R {
        let watch = Watch::start();
        let polled = poll();
        *self |= watch.seen();
        polled
    }

    #[inline]
    pub(crate) fn saw_doubt(self) -> bool {
        self.has(Event::Doubt)
    }

    #[inline]
    pub(crate) fn forbids_retry(self) -> bool {
        self.has(Event::RetryForbidden) || self.saw_doubt()
    }

    #[allow(dead_code, reason = "only an integration asks")]
    #[inline]
    pub(crate) fn saw_commit(self) -> bool {
        self.has(Event::Commit)
    }

    #[inline]
    fn has(self, event: Event) -> bool {
        self.0 & Self::from(event).0 != 0
    }

    /// Shows these events to every watch that is running on this thread.
    pub(super) fn log(self) {
        LOG.with(|log| {
            for event in Event::ALL.into_iter().filter(|event| self.has(*event)) {
                log.latest.set(log.latest.get() + 1);
                log.last_of[event as usize].set(log.latest.get());
            }
        });
    }
}

impl From<Event> for Seen {
    #[inline]
    fn from(event: Event) -> Self {
        Self(1 << event as u8)
    }
}

impl BitOrAssign for Seen {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

/// Notices what happens on this thread between its start and now. It must not be held across an
/// `await`: async code uses [`Seen::during`].
#[derive(Debug, Clone, Copy)]
pub(crate) struct Watch(u64);

impl Watch {
    #[inline]
    pub(crate) fn start() -> Self {
        Self(LOG.with(|log| log.latest.get()))
    }

    #[inline]
    pub(crate) fn seen(self) -> Seen {
        if Self::start().0 == self.0 { Seen::default() } else { self.read_log() }
    }

    #[cold]
    fn read_log(self) -> Seen {
        let mut seen = Seen::default();
        for event in Event::ALL {
            if LOG.with(|log| log.last_of[event as usize].get()) > self.0 {
                seen |= event.into();
            }
        }
        seen
    }

    /// Whether it saw a commit, and the last was of a transaction that lay inside `depth` others.
    #[cfg(feature = "tokio")]
    pub(crate) fn saw_commit_at(self, depth: usize) -> bool {
        let (number, last_depth) = LOG.with(|log| log.last_commit.get());
        number > self.0 && last_depth == depth
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_watch_sees_each_event_since_its_start_and_none_before() {
        let answers = |seen: Seen| [seen.saw_doubt(), seen.forbids_retry(), seen.saw_commit()];
        let expected = [[true, true, false], [false, true, false], [false, false, true]];
        for (event, expected) in Event::ALL.into_iter().zip(expected) {
            let watch = Watch::start();
            assert_eq!(answers(watch.seen()), [false; 3]);
            Seen::from(event).log();
            assert_eq!(answers(watch.seen()), expected);
        }
    }

    #[test]
    fn polls_add_up_and_what_happens_between_them_is_left_out() {
        let mut seen = Seen::default();
        seen.during(|| Seen::from(Event::Commit).log());
        Seen::from(Event::Doubt).log();
        seen.during(|| Seen::from(Event::RetryForbidden).log());
        assert_eq!([seen.saw_doubt(), seen.forbids_retry(), seen.saw_commit()], [false, true, true]);
    }
}
