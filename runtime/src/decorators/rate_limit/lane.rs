//! One key's turns, and the callers who wait for them.
//!
//! Only the first in line takes a turn, and it takes it for itself, so a caller who gives up wastes
//! none. It sleeps until its turn is due, and calls the next as it leaves.
//!
//! The first may be a future that is no longer polled. So each of the others also wakes a little
//! after its own turn should have come. If a turn has lain unused for [`GRACE`], the line is stuck.
//! If it is still stuck after as long again, which allows for a clock that has leapt, the waiter dismisses
//! everyone ahead of it. Those who are polled, at once or later, join again with their old tickets.

use std::time::Duration;

use super::time::{Stopwatch, Time};
use super::turns::{Pace, Turns};
use crate::foundation::clock::Moment;
use crate::foundation::queue::{Calls, Queue, Ticket};

pub(super) const GRACE: Duration = Duration::from_millis(100);
/// How long a waiter who has dismissed others leaves them to come back.
const ROLL_CALL: Duration = Duration::from_millis(10);

pub(crate) struct Lane {
    pub(super) turns: Turns,
    /// There is one only while somebody waits.
    line: Option<Box<Line>>,
}

struct Line {
    queue: Queue,
    stopwatch: Stopwatch,
    /// When the first in line became the first.
    moved_at: Moment,
    /// When the line was first seen to be stuck.
    stuck_since: Option<Moment>,
}

pub(super) struct Caller {
    pub(super) ticket: Option<Ticket>,
    pub(super) time: Time,
    pub(super) has_waited: bool,
}

pub(super) enum Step {
    Go,
    Refuse {
        retry_after: Duration,
    },
    /// As the first in line, until its turn.
    Wait(Duration),
    /// Behind others, until it is called or it is time to look at them.
    Follow(Duration),
}

impl Default for Lane {
    fn default() -> Self {
        Self { turns: Turns::unused(), line: None }
    }
}

impl Lane {
    #[inline]
    pub(crate) fn has_waiters(&self) -> bool {
        self.line.is_some()
    }

    /// Decides what the caller does next. It starts no wait that lasts as long as `patience`.
    pub(super) fn look(&mut self, caller: &mut Caller, patience: Duration, pace: &Pace, calls: &mut Calls) -> Step {
        let now = self.now();
        self.turns.catch_up(now, pace);
        let turns = if caller.has_waited { self.turns.awaited_at(now, pace) } else { self.turns.at(now, pace) };
        let (mut ahead, mut look_again) = (0, Duration::MAX);
        if let Some(line) = &mut self.line {
            let ticket = caller.ticket.as_ref();
            let earlier = Moment(now.0.saturating_sub(GRACE.as_nanos() as u64));
            let is_stuck = line.moved_at <= earlier && self.turns.at(earlier, pace).left > 0;
            look_again = line.grace_left(is_stuck && line.queue.has_any_before(ticket), now);
            while look_again.is_zero() && line.queue.has_any_before(ticket) {
                line.queue.dismiss_first(calls);
            }
            ahead = ticket.map_or(line.queue.len(), |ticket| line.queue.ahead_of(ticket));
        }
        if look_again.is_zero() && patience > ROLL_CALL {
            self.join(caller, now);
            return Step::Follow(ROLL_CALL);
        }
        let wait = turns.wait(ahead, now, pace);

        // One who can't wait may have a turn that none of the waiters needs.
        let may_go = if patience.is_zero() { !caller.has_waited } else { ahead == 0 };
        if may_go && turns.left > ahead {
            self.turns = Turns { left: turns.left - 1, ..turns };
            self.leave(caller.ticket.as_ref(), calls);
            return Step::Go;
        }
        let wait_is_sure = ahead == 0 || !caller.has_waited;
        if pace.capacity == 0 || patience.is_zero() || (wait_is_sure && wait >= patience) {
            self.leave(caller.ticket.as_ref(), calls);
            return Step::Refuse { retry_after: wait };
        }

        let line = self.join(caller, now);
        if ahead == 0 {
            line.stopwatch.follow(caller.time);
            return Step::Wait(wait);
        }
        // The nanoseconds keep the order on a sandbox's clock, which leaps to the earliest alarm.
        let overdue = wait.saturating_add(GRACE).min(look_again).saturating_add(Duration::from_nanos(ahead));
        Step::Follow(overdue.min(patience))
    }

    pub(super) fn leave(&mut self, ticket: Option<&Ticket>, calls: &mut Calls) {
        let Some(line) = &mut self.line else { return };
        if let Some(ticket) = ticket {
            let was_first = line.queue.is_first(ticket);
            line.queue.leave(ticket);
            if was_first {
                (line.moved_at, line.stuck_since) = (line.stopwatch.now(), None);
                line.queue.call_first(calls);
            }
        }
        if line.queue.is_empty() {
            self.line = None;
        }
    }

    /// Takes back a caller whose turn was not honoured, with the news of when one will be.
    pub(super) fn send_back(&mut self, caller: &mut Caller, wait: Duration) {
        let now = self.now();
        self.turns = Turns { left: 0, next: now.plus(wait) };
        self.join(caller, now);
    }

    /// Lets the current period start now.
    pub(super) fn restart_period(&mut self, pace: &Pace) {
        self.turns.next = self.now().plus(pace.period);
    }

    fn join(&mut self, caller: &mut Caller, now: Moment) -> &mut Line {
        let line = self.line.get_or_insert_with(|| {
            Box::new(Line {
                queue: Queue::default(),
                stopwatch: Stopwatch::start(now, caller.time),
                moved_at: now,
                stuck_since: None,
            })
        });
        line.queue.join(caller.ticket.get_or_insert_with(Ticket::draw));
        line
    }

    fn now(&self) -> Moment {
        self.line.as_ref().map_or_else(Moment::now, |line| line.stopwatch.now())
    }
}

impl Line {
    /// How much longer those in front are given to move.
    fn grace_left(&mut self, is_stuck: bool, now: Moment) -> Duration {
        let since = self.stuck_since.take().unwrap_or(now);
        let left = if is_stuck { now.until(since.plus(GRACE)) } else { Duration::MAX };
        self.stuck_since = (is_stuck && !left.is_zero()).then_some(since);
        left
    }
}
