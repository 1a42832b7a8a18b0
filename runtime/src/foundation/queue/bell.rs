use std::task::Waker;
use std::time::Duration;

use crate::foundation::sync::{Condvar, Mutex, Unpoisoned};

/// Wakes one waiter, a thread or a task. Hearing it silences it.
#[derive(Default)]
pub(crate) struct Bell {
    state: Mutex<State>,
    rung: Condvar,
}

#[derive(Default)]
struct State {
    is_rung: bool,
    task: Option<Waker>,
}

impl Bell {
    pub(super) fn ring(&self) {
        let task = std::mem::replace(&mut *self.state.lock().unpoisoned(), State { is_rung: true, task: None }).task;
        match task {
            Some(task) => task.wake(),
            None => self.rung.notify_one(),
        }
    }

    /// Tells whether it rang. It gives up after `limit` of real time, and rarely sooner.
    pub(crate) fn wait(&self, limit: Duration) -> bool {
        let mut state = self.state.lock().unpoisoned();
        if !state.is_rung {
            state = self.rung.wait_timeout(state, limit).unpoisoned().0;
        }
        std::mem::take(&mut state.is_rung)
    }

    /// Tells whether it rang before `limit` ended.
    #[cfg(any(feature = "tokio", all(test, bedeck_loom)))]
    pub(crate) async fn wait_async(&self, limit: impl Future<Output = ()>) -> bool {
        let mut limit = std::pin::pin!(limit);
        std::future::poll_fn(|task| {
            let listening = State { is_rung: false, task: Some(task.waker().clone()) };
            // A waker may own its task, so the old one is dropped after the lock.
            let before = std::mem::replace(&mut *self.state.lock().unpoisoned(), listening);
            if before.is_rung { true.into() } else { limit.as_mut().poll(task).map(|()| false) }
        })
        .await
    }
}
