//! A call's hold on its place.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::keyed::Visit;
use super::limit::{ConcurrencyLimit, Shared};
use super::pool::Pool;
use crate::expansion::{Lookup, OwnedKey};
use crate::foundation::metrics::Raised;
use crate::foundation::places::{Heir, Inside, LimitId};

/// A call's way to its pool.
pub(super) struct Access<'a, K> {
    pub(super) shared: &'a Arc<Shared<K>>,
    visit: Option<Visit>,
}

impl<'a, K> Access<'a, K> {
    #[inline]
    fn new(shared: &'a Arc<Shared<K>>, key: &impl Lookup<Owned = K>) -> Self {
        Self { shared, visit: shared.keyed.as_ref().map(|keyed| keyed.visit(key, shared.sizes.limit)) }
    }

    #[inline]
    pub(super) fn pool(&self) -> &Pool {
        self.visit.as_ref().map_or(&self.shared.single, |visit| &visit.pool)
    }
}

impl<K> Drop for Access<'_, K> {
    #[inline]
    fn drop(&mut self) {
        if let (Some(visit), Some(keyed)) = (&self.visit, &self.shared.keyed) {
            keyed.leave(visit);
        }
    }
}

/// A place that a call wants or has. It starts out untaken, so that it needn't be moved out of a `Result`.
///
/// Dropping it frees the place, or leaves that to the workers which the call has started.
pub struct Place<'a, K: OwnedKey> {
    pub(super) access: Access<'a, K>,
    heir: Option<Heir>,
    taken: Option<Raised>,
}

impl<'a, K: OwnedKey> Place<'a, K> {
    #[inline]
    pub fn wanted(limit: &'a ConcurrencyLimit<K>, key: &impl Lookup<Owned = K>) -> Self {
        Self { access: Access::new(&limit.0, key), heir: None, taken: None }
    }

    #[inline]
    pub(super) fn note_taken(&mut self, counted: Raised) {
        self.taken = Some(counted);
    }

    /// For the length of a sync body, or of one poll.
    #[inline]
    pub fn enter(&mut self) -> Inside<'_> {
        Inside::enter(LimitId::of(self.access.shared), &mut self.heir)
    }

    #[inline]
    pub fn hold<F: Future>(&mut self, body: F) -> Holding<'_, F> {
        Holding { body: Some(body), limit: LimitId::of(self.access.shared), heir: &mut self.heir }
    }

    #[cold]
    fn bequeath(&mut self, heir: &Heir) {
        let (shared, visit) = (Arc::clone(self.access.shared), self.access.visit.take());
        heir.get_or_init(|| Box::new(Bequest { shared, visit, _counted: self.taken.take() }));
    }
}

impl<K: OwnedKey> Drop for Place<'_, K> {
    #[inline]
    fn drop(&mut self) {
        match self.heir.take() {
            Some(heir) => self.bequeath(&heir),
            None if self.taken.is_some() => self.access.pool().free(),
            None => {}
        }
    }
}

/// A place that borrows nothing from its call.
struct Bequest<K> {
    shared: Arc<Shared<K>>,
    visit: Option<Visit>,
    _counted: Option<Raised>,
}

impl<K> Drop for Bequest<K> {
    fn drop(&mut self) {
        Access { shared: &self.shared, visit: self.visit.take() }.pool().free();
    }
}

pin_project_lite::pin_project! {
    /// An async body in its place.
    pub struct Holding<'a, F> {
        #[pin]
        body: Option<F>,
        limit: LimitId,
        heir: &'a mut Option<Heir>,
    }

    impl<F> PinnedDrop for Holding<'_, F> {
        // What a cancelled body drops may call the same limit.
        fn drop(this: Pin<&mut Self>) {
            let mut this = this.project();
            if this.body.is_some() {
                let _inside = Inside::enter(*this.limit, this.heir);
                this.body.set(None);
            }
        }
    }
}

impl<F: Future> Future for Holding<'_, F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<F::Output> {
        let mut this = self.project();
        let _inside = Inside::enter(*this.limit, this.heir);
        let output = ready!(this.body.as_mut().as_pin_mut().expect("it was polled after its end").poll(task));
        this.body.set(None);
        Poll::Ready(output)
    }
}
