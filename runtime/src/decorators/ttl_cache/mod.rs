//! `#[ttl_cache]`.

pub(crate) mod cache;
pub(crate) mod handle;
mod identity;
pub(crate) mod load;
mod lru;
#[cfg(all(test, bedeck_loom))]
mod models;
pub(crate) mod named;
pub(crate) mod registry;
mod shape;

#[cfg(feature = "redis")]
pub use crate::integrations::redis::cache::Tier;
pub use cache::{Cache, Config};
pub use identity::Family;
#[cfg(feature = "redis")]
pub(crate) use identity::is_generic;
pub use load::{Keep, Miss};
use named::Stats;
pub use shape::*;

use crate::expansion::{Declared, Impossible, Kind, Lookup, Met, Site, Unmet};

#[cfg(not(feature = "redis"))]
pub enum Tier {}

#[diagnostic::on_unimplemented(
    message = "make `{Self}` `Clone + Send + Sync`, or return an `Arc` of it: each hit gets a clone of the cached value",
    label = "this is cached"
)]
pub trait Cacheable<Bounds, Is> {
    /// `Is` itself.
    type Checked;

    fn check(kind: Is) -> Self::Checked;
}

impl<V: Clone + Send + Sync + 'static, Is> Cacheable<Met, Is> for V {
    type Checked = Is;

    #[inline(always)]
    fn check(kind: Is) -> Is {
        kind
    }
}

impl<V: Impossible, Is> Cacheable<Unmet, Is> for V {
    type Checked = ();

    fn check(_: Is) {}
}

/// Gives `kind` back, if its values can be cached.
#[inline(always)]
pub fn cacheable<R, Is, Bounds, Checked>(_: &Declared<R>, kind: Is) -> Checked
where
    Is: Kind<R, Value: Cacheable<Bounds, Is, Checked = Checked>>,
{
    Is::Value::check(kind)
}

/// The output for a stored value, or what it takes to load one.
#[inline]
pub fn lookup<R, V: Clone + Send + Sync + 'static, Tag, L: Lookup>(
    (site, tag): (&'static Site, Tag),
    config: impl FnOnce() -> Config,
    (_, kind): (&Declared<R>, impl Kind<R, Value = V>),
    key: L,
) -> Result<R, Miss<'static, L::Owned, V>> {
    match site.state(tag, || Cache::new(config(), std::any::type_name::<Tag>())).get(&key) {
        Ok(value) => Ok(kind.success(value)),
        Err(miss) => Err(miss),
    }
}
