//! A `tracing` callsite that belongs to the user's function, so that its module is the target.
//!
//! `tracing`'s macros would expand to a page of code in every decorated function. With this, a
//! function has one `static`, and the code that fills in the fields is compiled once.

use tracing::callsite::{Callsite as _, DefaultCallsite, Identifier};
use tracing::field::{FieldSet, Value, ValueSet};
use tracing::level_filters::{LevelFilter, STATIC_MAX_LEVEL};
use tracing::metadata::Kind;
use tracing::{Level, Metadata, dispatcher};

/// Where the attribute is written: `module_path!()`, `file!()` and `line!()`.
pub type Source = (&'static str, &'static str, u32);

pub(crate) struct Callsite {
    metadata: Metadata<'static>,
    registration: DefaultCallsite,
}

impl Callsite {
    /// `home` is the place of the result: the metadata and its registration point at each other.
    pub(crate) const fn new(
        home: &'static Self,
        kind: Kind,
        name: &'static str,
        level: Level,
        fields: &'static [&'static str],
        (module, file, line): Source,
    ) -> Self {
        let fields = FieldSet::new(fields, Identifier(&home.registration));
        Self {
            metadata: Metadata::new(name, module, level, Some(file), Some(line), Some(module), fields, kind),
            registration: DefaultCallsite::new(&home.metadata),
        }
    }

    pub(crate) fn metadata(&'static self) -> &'static Metadata<'static> {
        &self.metadata
    }

    /// Whether a subscriber wants this. `level` is its own, given again so that it is a constant here.
    #[inline]
    pub(crate) fn is_enabled(&'static self, level: Level) -> bool {
        level <= STATIC_MAX_LEVEL && level <= LevelFilter::current() && self.is_of_interest()
    }

    fn is_of_interest(&'static self) -> bool {
        let interest = self.registration.interest();
        interest.is_always()
            || (interest.is_sometimes()
                && dispatcher::get_default(|current| current.enabled(self.registration.metadata())))
    }

    /// Calls `record` with `values` as those of the first fields.
    pub(crate) fn with_values<const N: usize, R>(
        &self,
        values: [&dyn Value; N],
        record: impl FnOnce(&ValueSet<'_>) -> R,
    ) -> R {
        let fields = self.metadata.fields();
        let mut names = fields.iter();
        let named = values.map(|value| (names.next().expect("each value has a field"), value));
        record(&fields.value_set(&named.each_ref().map(|(field, value)| (field, Some(*value)))))
    }
}
