//! The way from attributes to code, in two steps.
//!
//! rustc expands the top attribute first, so wrapping at once would make it the innermost. Each
//! attribute therefore only [`record`]s itself in one more attribute at the bottom, and that one
//! sees the whole stack and [`decorate`]s the function.

mod conditional;
mod decorate;
mod inner;
mod layer;
mod lend;
mod record;
mod send;
mod stack;

use proc_macro2::TokenStream;
use syn::Result;

pub use decorate::decorate;
pub use layer::Layer;
pub use lend::Lent;
pub use record::record;
pub use stack::Origin;

use crate::function::Function;
use crate::options::{self, Common, Options};

/// What the file of a decorator supplies, on the struct of its options.
pub trait Decorator {
    /// Refuses options that don't go together.
    fn validate(&self, _origin: &Origin) -> Result<()> {
        Ok(())
    }

    /// Whether an impl block's attribute applies to this method.
    fn covers(&self, _method: &Function, _origin: &Origin) -> bool {
        true
    }

    /// An expression of the function's output type, around one of `layer`'s forms of the inner code.
    fn wrap(&self, layer: &mut Layer<'_>) -> Result<TokenStream>;

    /// The name of a function that the decorator adds beside the user's.
    fn companion(&self) -> Option<&proc_macro2::Ident> {
        None
    }

    /// Whether the decorator uses the first parameter without being told its name.
    fn uses_first_parameter(&self) -> bool {
        false
    }

    /// Whether `Ok` from this layer means that a transaction was committed.
    fn commits(&self) -> bool {
        false
    }
}

/// A decorator's name, and how to read its options.
pub struct Entry {
    name: &'static str,
    parse: fn(TokenStream) -> Parsed,
}

/// Options as far as they could be read.
struct Parsed {
    decorator: Box<dyn Decorator>,
    common: Common,
    outcome: Result<()>,
}

impl Entry {
    pub const fn of<D: Decorator + Options + 'static>(name: &'static str) -> Self {
        Self {
            name,
            parse: |tokens| {
                let (mut decorator, mut common) = (D::default(), Common::default());
                let outcome = options::parse_into(&mut decorator, &mut common, tokens);
                Parsed { decorator: Box::new(decorator), common, outcome }
            },
        }
    }
}

/// The error, and the item as written so that editors keep working and nothing else breaks.
fn rejected<'a>(
    error: &syn::Error,
    item: &TokenStream,
    runtime: &TokenStream,
    companions: impl Iterator<Item = &'a proc_macro2::Ident>,
) -> TokenStream {
    let error = error.to_compile_error();
    let visibility = syn::parse2::<crate::function::FnItem>(item.clone()).ok().map(|function| function.visibility);
    let companions = companions.filter(|_| visibility.is_some());
    // A stand-in that takes any call, so that rustc says nothing more about the uses of a companion.
    code!(#error #item #(#visibility fn #companions() -> #runtime::ttl_cache::Refused { loop {} })*)
}
