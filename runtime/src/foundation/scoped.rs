use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::thread::LocalKey;

/// A thread-local value that is only ever set for a scope. It has no destructor, so it can be
/// read cheaply and while the thread's other locals are being destroyed.
pub(crate) struct Scoped<T>(Cell<ManuallyDrop<Option<T>>>);

impl<T> Scoped<T> {
    pub(crate) const fn new() -> Self {
        Self(Cell::new(ManuallyDrop::new(None)))
    }

    #[inline]
    pub(crate) fn replace(&self, value: Option<T>) -> Option<T> {
        ManuallyDrop::into_inner(self.0.replace(ManuallyDrop::new(value)))
    }
}

#[inline]
pub(crate) fn get<T: Clone>(key: &'static LocalKey<Scoped<T>>) -> Option<T> {
    key.with(|scoped| {
        let value = scoped.replace(None)?;
        scoped.replace(Some(value.clone()));
        Some(value)
    })
}

/// Unlike `with`, `try_with` is always inlined. It can't fail, since there is no destructor.
#[inline]
pub(crate) fn is_set<T>(key: &'static LocalKey<Scoped<T>>) -> bool {
    let is_set = key.try_with(|scoped| {
        let value = scoped.replace(None);
        let is_set = value.is_some();
        std::mem::forget(scoped.replace(value));
        is_set
    });
    is_set == Ok(true)
}

/// Runs `body` with `value` in place, and puts the previous value back even if it panics.
#[inline]
pub(crate) fn with<T, R>(key: &'static LocalKey<Scoped<T>>, value: Option<T>, body: impl FnOnce() -> R) -> R {
    struct Restore<T: 'static>(&'static LocalKey<Scoped<T>>, Option<T>);

    impl<T> Drop for Restore<T> {
        #[inline]
        fn drop(&mut self) {
            self.0.with(|scoped| scoped.replace(self.1.take()));
        }
    }

    let _restore = Restore(key, key.with(|scoped| scoped.replace(value)));
    body()
}
