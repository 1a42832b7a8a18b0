use std::pin::Pin;
use std::task::{Context, Poll};

use crate::foundation::places::{Heir, Inside, LimitId};

/// Lets the calls that a probe makes know of it. It is empty for a call on a closed circuit.
pub struct Probe(Option<(LimitId, Option<Heir>)>);

impl Probe {
    #[inline]
    pub(super) fn of(breaker: Option<LimitId>) -> Self {
        Self(breaker.map(|breaker| (breaker, None)))
    }

    /// For the length of a sync body, or of one poll.
    #[inline]
    pub fn enter(&mut self) -> Option<Inside<'_>> {
        self.0.as_mut().map(|(breaker, heir)| Inside::enter(*breaker, heir))
    }

    #[inline]
    pub fn around<F: Future>(&mut self, body: F) -> Probing<'_, F> {
        Probing { body, probe: self }
    }
}

pin_project_lite::pin_project! {
    pub struct Probing<'a, F> {
        #[pin]
        body: F,
        probe: &'a mut Probe,
    }
}

impl<F: Future> Future for Probing<'_, F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let _inside = this.probe.enter();
        this.body.poll(task)
    }
}
