//! One good error for a value that can't be cached.

use crate::expansion::{Declared, Impossible, Kind, Met, Unmet};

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
