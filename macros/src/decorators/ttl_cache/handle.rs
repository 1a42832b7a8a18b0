//! The function that `handle` adds.

use proc_macro2::{Ident, TokenStream};
use quote::ToTokens;
use syn::{Result, Type};

use super::TtlCache;
use crate::function::Parameter;
use crate::option_groups::Key;
use crate::pipeline::Layer;
use crate::syntax::{tokens, types};

impl TtlCache {
    pub(super) fn add_handle(&self, layer: &mut Layer<'_>, handle: &Ident, parameters: &[&Parameter]) -> Result<()> {
        let (runtime, function) = (layer.runtime, layer.function);
        let key = match (&self.key, self.key_type.as_deref()) {
            (_, Some(named)) => shape(runtime, named),
            (Some(_), None) => code!(#runtime::ttl_cache::Unnamed),
            (None, None) => {
                if let Some(opaque) = parameters.iter().find(|p| types::without_impl_trait(&p.ty).is_some()) {
                    refuse!(opaque.ty, "use a named type parameter: `handle` needs to name the key's type");
                }
                Key::nest(parameters.iter().map(|parameter| shape(runtime, &parameter.ty)).collect())
            }
        };
        let (kind, tier) = match (self.redis.as_deref(), self.name.as_deref()) {
            (Some(redis), Some(name)) => {
                let uses = |name: &Ident| tokens::mentions(redis.to_token_stream(), name);
                if function.receiver_in(&redis.to_token_stream()).is_some() || function.parameters.iter().any(|p| uses(&p.name)) {
                    refuse!(redis, "take `redis` from a static or a singleton: the handle has no `self` or parameters");
                }
                let kind = if function.is_async() { code!(AsyncSharedHandle) } else { code!(SharedHandle) };
                (kind, Some(code!(#runtime::redis::cache::Tier::new(|| (), &#redis, #name))))
            }
            _ => (code!(Handle), None),
        };
        let (visibility, mut generics) = (&function.item.visibility, function.item.signature.generics.clone());
        // This may be a trait's default method, and the trait must still work as `dyn`.
        if function.receiver.is_some() && matches!(visibility, syn::Visibility::Inherited) {
            generics.make_where_clause().predicates.push(syn::parse_quote!(Self: ::core::marker::Sized));
        }
        let (where_clause, family) = (&generics.where_clause, family(layer, handle));
        let doc = format!("The cache of `{}`.", function.name());
        layer.additions.companions.extend(code! {
            #[doc = #doc]
            #[must_use]
            #visibility fn #handle #generics() -> #runtime::cache::#kind<#key> #where_clause {
                #runtime::cache::#kind::__new(#family, #tier)
            }
        });
        Ok(())
    }
}

/// Describes one part of a key to a handle, without its lifetimes.
pub(super) fn shape(runtime: &TokenStream, ty: &Type) -> TokenStream {
    let target = |ty: &Type| types::reference(ty).map(|reference| reference.elem.to_token_stream());
    if let Some(target) = target(ty).or_else(|| types::inside(ty, "Cow").map(ToTokens::to_token_stream)) {
        return code!(#runtime::ttl_cache::ByRef<#target>);
    }
    match types::inside(ty, "Option").and_then(target) {
        Some(target) => code!(::core::option::Option<#runtime::ttl_cache::ByRef<#target>>),
        None => code!(#runtime::ttl_cache::ByValue<#ty>),
    }
}

/// What the function and its handle both say, to find each other.
pub(super) fn family(layer: &Layer<'_>, handle: &Ident) -> TokenStream {
    let (runtime, generics, name) = (layer.runtime, &layer.function.item.signature.generics, handle.to_string());
    let types = generics.type_params().map(|parameter| &parameter.ident);
    let constants = generics.const_params().map(|parameter| &parameter.ident);
    code!(#runtime::ttl_cache::Family::of::<(#(::core::marker::PhantomData<#types>,)*), _>(
        || (),
        ::core::concat!(::core::module_path!(), "::", #name),
        &[#(#constants as u128),*],
    ))
}
