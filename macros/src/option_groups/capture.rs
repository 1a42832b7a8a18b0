use proc_macro2::TokenStream;
use syn::{LitStr, Result};

use crate::pipeline::Layer;

/// The options of `#[capture_span]` and `#[capture_transaction]`.
#[derive(Clone, Copy)]
pub struct Capture<'a> {
    pub name: Option<&'a LitStr>,
    pub op: Option<&'a LitStr>,
    pub description: Option<&'a LitStr>,
}

#[derive(Clone, Copy)]
pub enum Position {
    Child,
    Transaction,
}

impl Capture<'_> {
    pub fn wrap(self, layer: &mut Layer<'_>, position: Position) -> Result<TokenStream> {
        let (runtime, function, output) = (layer.runtime, layer.function.name(), &layer.function.output);
        let name = self.name.map_or_else(|| function.clone(), LitStr::value);
        let op = self.op.map_or_else(|| "function".to_owned(), LitStr::value);
        let description = self.description.into_iter();
        let (start, parent) = match position {
            Position::Child => (code!(child), code!()),
            Position::Transaction => (code!(transaction), code!(parent: __fields.parent,)),
        };
        let (kind, inner) = (layer.kind(), layer.deferred()?);
        let run = if layer.function.is_async() { code!(run_async(#inner).await) } else { code!(run(#inner)) };
        Ok(code!({
            let __capture = #runtime::capture::#start(#name, #op, |__fields| {
                #runtime::capture::span!(__fields, [#parent], #name, function = #function, op = #op, #(description = #description,)*)
            });
            let __returned: #output = __capture.#run;
            __capture.finish(#kind, __returned)
        }))
    }
}
