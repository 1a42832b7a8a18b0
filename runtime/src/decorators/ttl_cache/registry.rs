//! Every cache that has been used, in the process or in the thread's sandbox.

use std::any::Any;
use std::sync::RwLock;

use super::Stats;
use super::identity::Identity;
use crate::expansion::{Site, State};
use crate::foundation::sync::Unpoisoned;

/// A cache's memory, whatever its types.
pub(crate) trait AnyCache: Send + Sync {
    fn identity(&self) -> &Identity;
    #[cfg(feature = "redis")]
    fn tier(&self) -> Option<&super::Tier>;
    fn invalidate(&self, key: &dyn Any);
    fn clear(&self);
    fn stats(&self) -> Stats;
}

#[derive(Default)]
struct Registry(RwLock<Vec<&'static dyn AnyCache>>);

impl State for Registry {}

fn registry() -> &'static Registry {
    static SITE: Site = Site::new();
    SITE.state((), Registry::default)
}

pub(super) fn add(cache: &'static dyn AnyCache) {
    registry().0.write().unpoisoned().push(cache);
}

/// A copy, because acting on a cache runs the user's `Drop`, which may use a new cache.
pub(crate) fn select(wanted: impl Fn(&Identity) -> bool) -> Vec<&'static dyn AnyCache> {
    registry().0.read().unpoisoned().iter().copied().filter(|cache| wanted(cache.identity())).collect()
}
