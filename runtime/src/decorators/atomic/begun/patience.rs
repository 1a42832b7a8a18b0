//! A failed call's wait for its rollback.
//!
//! The body may have given up on a statement that is still running, and the rollback then queues behind
//! it. Code that drops its transaction doesn't wait for that, so we wait only a little, and then drop it too.

use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use crate::foundation::clock::Wakeup;

const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// All the waits of one call share it.
#[derive(Default)]
pub struct Patience(Option<Wakeup>);

impl Patience {
    /// `None` if time ran out. A call that will commit waits however long that takes.
    pub async fn wait<F: Future>(&mut self, will_commit: bool, answer: F) -> Option<F::Output> {
        let mut answer = pin!(answer);
        std::future::poll_fn(|task| match answer.as_mut().poll(task) {
            Poll::Pending if !will_commit => {
                Pin::new(self.0.get_or_insert_with(|| Wakeup::after(LONGEST_WAIT))).poll(task).map(|()| None)
            }
            polled => polled.map(Some),
        })
        .await
    }
}
