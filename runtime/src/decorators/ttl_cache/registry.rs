//! Every cache that is alive, in the process or in the thread's sandbox.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use super::{Family, Stats};
use crate::expansion::{Site, State};
use crate::foundation::sync::Unpoisoned;

/// A cache's memory, whatever its types.
pub(crate) trait AnyCache: Send + Sync {
    fn name(&self) -> &str;
    fn links(&self) -> &Links;
    fn invalidate(&self, key: &dyn Any);
    fn clear(&self);
    fn stats(&self) -> Stats;
}

/// What ties an attribute's own cache to things outside it.
#[derive(Default)]
pub(crate) struct Links {
    pub(super) family: Option<Family>,
    pub(super) tier: Option<Box<dyn SecondTier>>,
}

/// Where a cache looks between its memory and the body. An integration supplies it, and makes the loads.
pub trait SecondTier: Send + Sync + 'static {
    /// Starts to empty it, and logs a failure.
    fn clear_detached(&self);
    fn as_any(&self) -> &dyn Any;
}

/// By address.
#[derive(Default)]
struct Registry(Mutex<BTreeMap<usize, Weak<dyn AnyCache>>>);

impl State for Registry {}

fn registry() -> &'static Registry {
    static SITE: Site = Site::new();
    SITE.state((), Registry::default)
}

/// A cache's place in the registry, until it is dropped.
pub(super) struct Registration {
    registry: &'static Registry,
    address: usize,
}

impl Registration {
    pub(super) fn new(cache: Weak<dyn AnyCache>) -> Self {
        let (registry, address) = (registry(), cache.as_ptr().addr());
        registry.0.lock().unpoisoned().insert(address, cache);
        Self { registry, address }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.registry.0.lock().unpoisoned().remove(&self.address);
    }
}

/// A copy, because acting on a cache runs the user's `Drop`, which may make or drop another.
pub(super) fn all() -> impl Iterator<Item = Arc<dyn AnyCache>> {
    let caches: Vec<_> = registry().0.lock().unpoisoned().values().cloned().collect();
    caches.into_iter().filter_map(|cache| cache.upgrade())
}
