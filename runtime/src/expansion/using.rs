//! Checks the value that `using` names against what the function needs.

#[diagnostic::on_unimplemented(
    message = "give `using` a `{Needed}`, or change the function to suit it: this is a `{Self}`",
    label = "its type doesn't fit this function",
    note = "a key is stored in its owned form: `String` for `&str`, a tuple for several parts, and `()` for none"
)]
pub trait Fits<Needed> {
    fn fit(&self) -> &Needed;
}

#[diagnostic::do_not_recommend]
impl<State> Fits<State> for State {
    #[inline(always)]
    fn fit(&self) -> &State {
        self
    }
}

/// A limiter whose key type is `()` needs no table.
pub(crate) fn is_keyed<K: 'static>() -> bool {
    std::any::TypeId::of::<K>() != std::any::TypeId::of::<()>()
}
