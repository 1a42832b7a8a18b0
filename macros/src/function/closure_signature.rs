//! Keeps type inference working for a function that returns a closure.

use proc_macro2::TokenStream;
use syn::visit_mut::{self, VisitMut};
use syn::{PathArguments, Type, TypeParamBound};

use super::Output;
use crate::syntax::types;

impl Output {
    /// For `-> impl Fn(&A) -> B`, passes the body through a function with that bound. A closure
    /// takes its signature from there, as it would from the return type.
    pub fn with_closure_signature(&self, body: TokenStream) -> TokenStream {
        let Type::ImplTrait(opaque) = types::bare(&self.written) else { return body };
        let callable = opaque.bounds.iter().find_map(|bound| match bound {
            TypeParamBound::Trait(bound) if bound.lifetimes.is_none() => {
                matches!(bound.path.segments.last()?.arguments, PathArguments::Parenthesized(_)).then(|| bound.clone())
            }
            _ => None,
        });
        let Some(mut callable) = callable else { return body };
        let mut lifted = Lift::default();
        lifted.visit_trait_bound_mut(&mut callable);
        let Lift { parameters, arguments } = lifted;
        code!({
            fn __with_signature<#(#parameters,)* F: #callable>(closure: F) -> F {
                closure
            }
            __with_signature::<#(#arguments,)* _>(#body)
        })
    }
}

/// A nested function can't name the outer one's generics, so each type becomes a parameter of its
/// own. Elided lifetimes stay, since they make the bound higher-ranked.
#[derive(Default)]
struct Lift {
    parameters: Vec<TokenStream>,
    arguments: Vec<Type>,
}

impl Lift {
    fn lift(&mut self, ty: &mut Type, bound: &TokenStream) {
        if types::borrows(ty).iter().any(|lifetime| lifetime.ident == "_") {
            return match ty {
                Type::Reference(reference) => self.lift(&mut reference.elem, &code!(?::core::marker::Sized)),
                _ => visit_mut::visit_type_mut(self, ty),
            };
        }
        let name = quote::format_ident!("__Lifted{}", self.parameters.len());
        self.parameters.push(code!(#name: #bound));
        let lifted = std::mem::replace(ty, syn::parse_quote!(#name));
        self.arguments.push(types::without_impl_trait(&lifted).unwrap_or(lifted));
    }
}

impl VisitMut for Lift {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        self.lift(ty, &TokenStream::new());
    }
}
