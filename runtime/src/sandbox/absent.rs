use std::time::Duration;

#[inline]
pub(crate) fn elapsed() -> Option<Duration> {
    None
}

#[inline]
pub(crate) fn id() -> Option<usize> {
    None
}

#[inline]
pub(crate) fn advance(_: Duration) -> bool {
    false
}

#[cfg(feature = "tokio")]
#[inline]
pub(crate) fn wake_on_advance(_: &std::task::Waker) {}

pub(crate) struct Inherited;

impl Inherited {
    pub(crate) fn capture() -> Self {
        Self
    }

    pub(crate) fn run<R>(self, body: impl FnOnce() -> R) -> R {
        body()
    }
}
