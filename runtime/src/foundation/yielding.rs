//! A refused async call is ready at once. A loop around it would never let its task's timeout fire
//! or its neighbours run, so a refusal goes back to the executor first.

use std::pin::Pin;
use std::task::{Context, Poll};

use super::context::deadline::Deadline;
use crate::Error;

/// Gives `decision`, after one turn of the executor if it is a refusal.
#[inline]
pub fn yielding<T>(decision: Result<T, Error>) -> Yielding<T> {
    Yielding { decision: Some(decision), has_yielded: false }
}

pin_project_lite::pin_project! {
    #[derive(Debug)]
    pub struct Yielding<T> {
        decision: Option<Result<T, Error>>,
        has_yielded: bool,
    }
}

impl<T> Future for Yielding<T> {
    type Output = Result<T, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        if matches!(this.decision, Some(Err(_))) && yield_once(this.has_yielded, task).is_pending() {
            return Poll::Pending;
        }
        Poll::Ready(this.decision.take().expect("polled after it ended"))
    }
}

/// Pending the first time, for a future that is about to refuse its call.
#[cold]
pub(crate) fn yield_once(has_yielded: &mut bool, task: &Context<'_>) -> Poll<()> {
    // A waker without data belongs to no task. Its owner, such as `now_or_never`, polls only once.
    let is_polled_by_hand = task.waker().data().is_null() && Deadline::current().is_none();
    if is_polled_by_hand || std::mem::replace(has_yielded, true) {
        return Poll::Ready(());
    }
    task.waker().wake_by_ref();
    Poll::Pending
}
