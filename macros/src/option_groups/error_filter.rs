use proc_macro2::TokenStream;

use crate::options::{Given, Hook, Pattern};

/// The options `on`, `ignore` and `when`, which choose the errors that a decorator acts on.
pub struct ErrorFilter<'a> {
    pub on: &'a Option<Given<Pattern>>,
    pub ignore: &'a Option<Given<Pattern>>,
    pub when: &'a Option<Given<Hook>>,
}

impl ErrorFilter<'_> {
    /// Whether `error`, a reference, passes every option that is given.
    pub fn test(&self, runtime: &TokenStream, error: &TokenStream) -> TokenStream {
        let ignore = self.ignore.iter().map(|pattern| pattern.test(error));
        let on = self.on.iter().map(|pattern| pattern.test(error));
        let when = self.when.iter().map(|predicate| predicate.closure(1));
        code!(true #(&& !#ignore)* #(&& #on)* #(&& #runtime::ask::<_, bool>(#error, #when))*)
    }
}
