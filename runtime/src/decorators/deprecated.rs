//! `#[deprecated_error]` and `#[deprecated_warning]`.

use std::collections::HashSet;
use std::panic::Location;
use std::sync::RwLock;

use crate::Error;
use crate::expansion::{Site, State};
use crate::foundation::sync::Unpoisoned;

pub struct Deprecation {
    pub function: &'static str,
    pub operation: &'static str,
    pub since: Option<&'static str>,
    pub note: Option<&'static str>,
    pub message: &'static str,
}

/// The call sites that have been warned. `None` stands for all callers that Rust doesn't track.
#[derive(Default)]
struct Warned(RwLock<HashSet<Option<&'static Location<'static>>>>);

impl State for Warned {}

impl Deprecation {
    /// Always `Err`. It is a `Result` so that the body stays reachable, and so is still checked.
    pub fn refuse(self) -> Result<(), Error> {
        let Self { operation, since, note, message, .. } = self;
        Err(Error::Deprecated { operation, since, note, message })
    }

    pub fn warn(self, site: &'static Site, caller: Option<&'static Location<'static>>) {
        let Warned(warned) = site.state((), Warned::default);
        let known = warned.read().unpoisoned().contains(&caller);
        if !known && warned.write().unpoisoned().insert(caller) {
            let caller = caller.map(tracing::field::display);
            tracing::warn!(target: "bedeck::deprecated", function = self.function, caller, "{}", self.message);
        }
    }
}

/// The bound that `compile` puts on a method. Nothing implements it. A method has no room beside
/// it for a trait that carries the note, so rustc shows the note as the place of the bound.
#[diagnostic::on_unimplemented(
    message = "remove this call: the function is deprecated, as the note below explains",
    label = "deprecated"
)]
pub trait Removed {}
