//! The type that a body gives.

use proc_macro2::{Span, TokenStream};
use quote::ToTokens;
use syn::punctuated::Punctuated;
use syn::{GenericArgument, ReturnType, Signature, Token, Type, TypeParamBound};

use super::Shape;
use crate::syntax::types;

pub struct Output {
    pub written: Type,
    /// `written`, with `_` for each `impl Trait`, if it has any.
    erased: Option<Type>,
    pub span: Span,
}

impl Output {
    pub fn of(signature: &Signature, shape: Shape) -> Self {
        let declared = match &signature.output {
            ReturnType::Type(_, ty) => (**ty).clone(),
            ReturnType::Default => syn::parse_quote_spanned!(signature.ident.span()=> ()),
        };
        let written = match shape {
            Shape::Sync | Shape::Async | Shape::Runtime => declared,
            Shape::AsyncTrait | Shape::Trailing => match future_output(&declared) {
                Some(output) => output,
                None if types::without_impl_trait(&declared).is_some() => syn::parse_quote!(impl ::core::marker::Sized),
                None => {
                    syn::parse_quote_spanned!(types::start(&declared)=> <#declared as ::core::future::Future>::Output)
                }
            },
        };
        Self { erased: types::without_impl_trait(&written), span: types::start(&written), written }
    }

    pub fn is_future(&self) -> bool {
        future_output(&self.written).is_some()
    }

    /// Whether only rustc can tell that the type is no future. A constructor is meant to cover only the making.
    pub fn may_name_future(&self) -> bool {
        #[rustfmt::skip]
        const PLAIN: &[&str] = &[
            "Self", "Result", "Option", "Vec", "String", "Arc", "Rc", "Cow", "Poll", "Duration", "bool", "char", "f32", "f64",
            "i8", "i16", "i32", "i64", "i128", "isize", "u8", "u16", "u32", "u64", "u128", "usize",
        ];
        let is_unknown = |segment: &syn::PathSegment| !PLAIN.contains(&segment.ident.to_string().as_str());
        !self.has_impl_trait() && types::last_segment(&self.written).is_some_and(is_unknown)
    }

    pub fn is_never(&self) -> bool {
        matches!(types::bare(&self.written), Type::Never(_))
    }

    pub fn has_impl_trait(&self) -> bool {
        self.erased.is_some()
    }

    /// Whether nothing but inference knows the type, so that it can't be taken for a `Result`.
    pub fn is_opaque(&self) -> bool {
        matches!(types::bare(&self.written), Type::ImplTrait(_))
    }

    /// Whether the type is spelled `…Result`, which is all that an impl block's attribute can go by.
    pub fn is_spelled_result(&self) -> bool {
        types::last_segment(&self.written).is_some_and(|segment| segment.ident.to_string().ends_with("Result"))
    }
}

/// The type as it may be written inside the body. `!` may not, so an empty type stands in for it.
impl ToTokens for Output {
    fn to_tokens(&self, output: &mut TokenStream) {
        if self.is_never() {
            return output.extend(code!(::core::convert::Infallible));
        }
        self.erased.as_ref().unwrap_or(&self.written).to_tokens(output);
    }
}

/// Whether the return type is spelled as a future, or could be an alias of one.
pub fn may_be_future(signature: &Signature) -> bool {
    let ReturnType::Type(_, ty) = &signature.output else { return false };
    future_output(ty).is_some() || matches!(types::bare(ty), Type::Path(_) | Type::ImplTrait(_))
}

/// The `T` of `impl Future<Output = T>`, `Pin<Box<dyn Future<Output = T>>>` or `BoxFuture<'_, T>`.
fn future_output(ty: &Type) -> Option<Type> {
    if let Type::ImplTrait(opaque) = types::bare(ty) {
        return output_in(&opaque.bounds);
    }
    if let Some(pinned) = types::inside(ty, "Pin").and_then(|pointer| types::inside(pointer, "Box")) {
        return match types::bare(pinned) {
            Type::TraitObject(object) => output_in(&object.bounds),
            Type::ImplTrait(opaque) => output_in(&opaque.bounds),
            _ => None,
        };
    }
    types::inside(ty, "BoxFuture").or_else(|| types::inside(ty, "LocalBoxFuture")).cloned()
}

fn output_in(bounds: &Punctuated<TypeParamBound, Token![+]>) -> Option<Type> {
    let future = bounds.iter().find_map(|bound| match bound {
        TypeParamBound::Trait(bound) => bound.path.segments.last().filter(|segment| segment.ident == "Future"),
        _ => None,
    })?;
    let output = types::arguments(future).find_map(|argument| match argument {
        GenericArgument::AssocType(output) => Some(output.ty.clone()),
        _ => None,
    });
    Some(output.unwrap_or_else(|| syn::parse_quote!(impl ::core::marker::Sized)))
}
