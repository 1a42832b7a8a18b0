//! Callers who arrive at a steady rate, however the earlier ones fared.

use std::time::Duration;

use crate::{Answer, Key, clock};

#[derive(Debug, Clone, Copy)]
pub struct Traffic {
    pub gap: Duration,
    pub length: Duration,
    /// Key *n* is asked for about 1/*n* as often as the first.
    pub keys: Key,
    pub seed: u64,
}

#[derive(Debug, Clone)]
pub struct Call {
    pub start: Duration,
    pub end: Duration,
    pub answer: Answer,
}

impl Call {
    pub fn length(&self) -> Duration {
        self.end - self.start
    }
}

impl Traffic {
    /// Makes each call in a task of its own, and waits for all of them.
    pub async fn run<F: Future<Output = Answer> + Send + 'static>(self, mut call: impl FnMut(Key) -> F) -> Vec<Call> {
        let (mut random, mut tasks) = (fastrand::Rng::with_seed(self.seed), Vec::new());
        while clock::now() < self.length {
            let (start, answer) = (clock::now(), call(f64::from(self.keys + 1).powf(random.f64()) as Key));
            tasks.push(tokio::spawn(async move { Call { start, answer: answer.await, end: clock::now() } }));
            clock::sleep_until(start + self.gap).await;
        }
        let mut calls = Vec::new();
        for task in tasks {
            calls.push(task.await.expect("a call panicked"));
        }
        calls
    }
}
