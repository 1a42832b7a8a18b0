//! Without tokio there is no async timeout, and nothing to wake a task with.

use std::task::Context;

use super::Due;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Runtime {}

impl Runtime {
    pub(super) fn current() -> Option<Self> {
        None
    }
}

#[derive(Default)]
pub(super) struct Timer(());

impl Timer {
    pub(super) fn wake_at(&mut self, _: Option<Due>, _: Option<Due>, _: &mut Context<'_>) {}
}
