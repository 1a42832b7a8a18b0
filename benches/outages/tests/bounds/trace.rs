//! What is seen from between the decorators.

use std::pin::pin;
use std::sync::Mutex;
use std::time::Duration;

use outages::{Answer, Failure, Key, clock};

/// One call's stay in one layer, or in the backend.
#[derive(Debug, Clone)]
pub struct Span {
    /// Spans are numbered in the order in which they begin.
    pub id: usize,
    pub depth: usize,
    pub key: Key,
    pub start: Duration,
    pub end: Duration,
    pub deadline: Option<Duration>,
    /// `None` if it was dropped.
    pub answer: Option<Answer>,
    /// Until it first went on to the next layer.
    pub polls: u32,
    pub children: Vec<usize>,
    /// How many spans had begun when it ended, which orders events within an instant.
    pub ended_before: usize,
}

impl Span {
    pub fn length(&self) -> Duration {
        self.end - self.start
    }

    pub fn failure(&self) -> Option<&Failure> {
        self.answer.as_ref()?.as_ref().err()
    }

    pub fn overlaps(&self, start: Duration, end: Duration) -> bool {
        self.start <= end && start <= self.end
    }
}

#[derive(Default)]
pub struct Trace(Mutex<Vec<Span>>);

impl Trace {
    /// Runs the future that `call` makes from the new span's id.
    pub async fn span<F: Future<Output = Answer>>(
        &self,
        depth: usize,
        key: Key,
        parent: Option<usize>,
        call: impl FnOnce(usize) -> F,
    ) -> Answer {
        let open = self.open(depth, key, parent);
        let mut call = pin!(call(open.id));
        let answer = std::future::poll_fn(|task| {
            open.change(|span| span.polls += u32::from(span.children.is_empty()));
            call.as_mut().poll(task)
        })
        .await;
        open.change(|span| span.answer = Some(answer.clone()));
        answer
    }

    fn open(&self, depth: usize, key: Key, parent: Option<usize>) -> Open<'_> {
        let (mut spans, start) = (self.0.lock().unwrap(), clock::now());
        let (id, deadline) = (spans.len(), bedeck::deadline::remaining().map(|left| start + left));
        let (answer, children) = (None, Vec::new());
        spans.push(Span { id, depth, key, start, end: start, deadline, answer, polls: 0, children, ended_before: 0 });
        if let Some(parent) = parent {
            spans[parent].children.push(id);
        }
        Open { trace: self, id }
    }

    pub fn take(&self) -> Vec<Span> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

struct Open<'a> {
    trace: &'a Trace,
    id: usize,
}

impl Open<'_> {
    fn change(&self, change: impl FnOnce(&mut Span)) {
        change(&mut self.trace.0.lock().unwrap()[self.id]);
    }
}

impl Drop for Open<'_> {
    fn drop(&mut self) {
        let mut spans = self.trace.0.lock().unwrap();
        (spans[self.id].end, spans[self.id].ended_before) = (clock::now(), spans.len());
    }
}
