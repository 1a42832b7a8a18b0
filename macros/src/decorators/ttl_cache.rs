use proc_macro2::{Ident, TokenStream};
use quote::ToTokens;
use syn::{Expr, LitStr, Result, Type};

use crate::syntax::code::optional;
use crate::option_groups::{Key, Sharing};
use crate::function::{Function, Parameter};
use crate::options::{self, Count, Duration, Flag, Hook, Names};
use crate::pipeline::{Decorator, Layer, Origin};
use crate::syntax::{tokens, types};

options! {
    pub struct TtlCache {
        ttl: Duration,
        max_size: Count,
        skip: Names,
        key: Expr,
        key_type: Type,
        when: Hook,
        ttl_from: Hook,
        stale_if_error: Duration,
        refresh_after: Duration,
        in_transaction: Flag,
        handle: Ident,
        name: LitStr,
        redis: Expr,
    }
}

impl Decorator for TtlCache {
    fn validate(&self, origin: &Origin) -> Result<()> {
        options::exclusive(&self.key, &self.skip, "`key` alone decides the key")?;
        options::exclusive(&self.ttl, &self.ttl_from, "either one sets an entry's life")?;
        options::requires(&self.key_type, &self.key, "key = ..")?;
        if let Some(handle) = self.handle.as_ref().filter(|_| origin.is_block()) {
            refuse!(handle.name, "move `handle` to a method's own `#[ttl_cache]`: each method has its own cache");
        }
        let literal = |duration: &Option<options::Given<Duration>>| duration.as_ref().and_then(|given| given.literal());
        if let (Some(given), Some(refresh), Some(ttl)) = (&self.refresh_after, literal(&self.refresh_after), literal(&self.ttl)) {
            if refresh >= ttl {
                refuse!(given.name, "make `refresh_after` shorter than `ttl`: the entry would expire first");
            }
        }
        self.sharing().validate(origin)
    }

    fn covers(&self, method: &Function, _: &Origin) -> bool {
        let output = &method.output;
        let value = types::last_segment(&output.written).map(|segment| types::type_arguments(segment).next());
        // `fmt::Result` has no argument, and no value either.
        let empty_result = value.flatten().map_or(output.is_spelled_result(), types::is_unit);
        !(method.receiver.as_ref().is_some_and(|receiver| receiver.is_exclusive())
            || types::is_unit(&output.written)
            || output.is_never()
            || empty_result)
    }

    fn companion(&self) -> Option<&Ident> {
        self.handle.as_deref()
    }

    fn wrap(&self, layer: &mut Layer<'_>) -> Result<TokenStream> {
        let (runtime, output) = (layer.runtime, &layer.function.output);
        if !types::borrows(&output.written).is_empty() {
            refuse!(output.written, "return an owned value: a cached one outlives the call, so it can't borrow");
        }
        // With `redis` it can still serve what other processes have stored.
        if layer.is_below_transaction() && self.in_transaction.is_none() && self.redis.is_none() {
            layer.warn(
                "cache_inside_a_transaction",
                "move `#[ttl_cache]` above `#[atomic]`, exempt the method with `#[atomic(skip)]`, or add `in_transaction`: this cache would never store a value",
            );
        }
        let skipped = layer.named(self.skip.as_ref())?;
        let in_key = |parameter: &&Parameter| !skipped.iter().any(|skipped| skipped.name == parameter.name);
        let parameters: Vec<_> = layer.function.parameters.iter().filter(in_key).collect();
        let mut key = match self.key.as_deref() {
            Some(key) => Key::of_expression(key),
            // A handle takes the key as the function does.
            None if self.handle.is_some() => Key::of_parameters(parameters.iter().copied())?,
            None => Key::of_parameters_or_fields(&parameters, runtime)?,
        }
        .lookup_in(layer);
        if let Some(handle) = self.handle.as_deref() {
            self.add_handle(layer, handle, &parameters)?;
        }
        if let Some(named) = self.key_type.as_deref() {
            let (span, shape) = (types::start(named), shape(runtime, named));
            let check = layer.at(span, &code!(ttl_cache::keyed_by));
            key = code!(span=> #check::<#shape, _>(#key));
        }

        let declared = layer.declared();
        let (site, kind, config, keep) = (layer.site(), layer.kind(), self.config(layer)?, self.keep(layer));
        let (span, cacheable) = (output.span, layer.at_output(&code!(ttl_cache::cacheable)));
        let kind = code!(span=> #cacheable::<#output, _, _, _>(&#declared, #kind));
        let (inner, span) = (layer.deferred()?, self.redis.as_ref().map_or(span, |redis| redis.name.span()));
        let wraps_atomic = layer.is_above_transaction();
        let load = match (layer.function.is_async(), self.redis.is_some()) {
            (false, false) => code!(__miss.load(__kind, #inner, #keep)),
            (false, true) => code!(span=> __miss.load_shared(__kind, #inner, #keep)),
            (true, false) => code!(__miss.load_async(__kind, ::core::pin::pin!(#inner), #keep).await),
            (true, true) => code!(span=> __miss.load_shared_async(__kind, ::core::pin::pin!(#inner), #keep, #wraps_atomic).await),
        };
        Ok(code!(('__cached: {
            let __kind = #kind;
            // The output ends with this statement, so one that isn't `Send` stays out of the future.
            let __miss = match #runtime::ttl_cache::lookup((#site, || ()), || #config, (&#declared, __kind), #key) {
                ::core::result::Result::Ok(__hit) => break '__cached __hit,
                ::core::result::Result::Err(__miss) => __miss,
            };
            #load
        })))
    }
}

impl TtlCache {
    fn sharing(&self) -> Sharing<'_> {
        Sharing { redis: &self.redis, name: &self.name }
    }

    fn config(&self, layer: &mut Layer<'_>) -> Result<TokenStream> {
        let (runtime, function, in_transaction) = (layer.runtime, layer.function.name(), self.in_transaction.is_some());
        let (name, handle) = (optional(self.name.as_deref()), optional(self.handle.as_deref().map(Ident::to_string)));
        let (max_size, is_from_block) = (layer.option(&self.max_size), layer.origin.is_block());
        let [ttl, stale_if_error, refresh_after] =
            [&self.ttl, &self.stale_if_error, &self.refresh_after].map(|duration| layer.option(duration));
        let server = self.sharing().server(layer)?;
        let redis = optional(server.map(|(redis, name)| code!(#runtime::ttl_cache::Tier::new(|| (), #redis, #name))));
        Ok(code!(#runtime::ttl_cache::Config {
            function: #function,
            name: #name,
            handle: #handle,
            ttl: #ttl,
            max_size: #max_size,
            stale_if_error: #stale_if_error,
            refresh_after: #refresh_after,
            in_transaction: #in_transaction,
            is_from_block: #is_from_block,
            redis: #redis,
        }))
    }

    /// A closure that says how long to keep a value.
    fn keep(&self, layer: &Layer<'_>) -> TokenStream {
        let runtime = layer.runtime;
        let ask = |hook: &Hook| {
            let closure = layer.user_code(&hook.closure(1));
            code!(#runtime::ask(__value, #closure))
        };
        let life = match self.ttl_from.as_deref().map(ask) {
            Some(ttl) => code!(#runtime::ttl_cache::Keep::For(#ttl)),
            None => code!(#runtime::ttl_cache::Keep::ForTtl),
        };
        match self.when.as_deref().map(ask) {
            Some(wanted) => code!(|__value| if #wanted { #life } else { #runtime::ttl_cache::Keep::No }),
            None => code!(|__value| #life),
        }
    }

    fn add_handle(&self, layer: &mut Layer<'_>, handle: &Ident, parameters: &[&Parameter]) -> Result<()> {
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
                (kind, Some(code!(#runtime::ttl_cache::Tier::new(|| (), &#redis, #name))))
            }
            _ => (code!(Handle), None),
        };
        let (visibility, mut generics) = (&function.item.visibility, function.item.signature.generics.clone());
        // This may be a trait's default method, and the trait must still work as `dyn`.
        if function.receiver.is_some() && matches!(visibility, syn::Visibility::Inherited) {
            generics.make_where_clause().predicates.push(syn::parse_quote!(Self: ::core::marker::Sized));
        }
        let (where_clause, name) = (&generics.where_clause, handle.to_string());
        let doc = format!("The cache of `{}`.", function.name());
        layer.additions.companions.extend(code! {
            #[doc = #doc]
            #[must_use]
            #visibility fn #handle #generics() -> #runtime::cache::#kind<#key> #where_clause {
                #runtime::cache::#kind::__new(#runtime::ttl_cache::Family::of(|| (), #name), #tier)
            }
        });
        Ok(())
    }
}

/// Describes one part of a key to a handle, without its lifetimes.
fn shape(runtime: &TokenStream, ty: &Type) -> TokenStream {
    let target = |ty: &Type| types::reference(ty).map(|reference| reference.elem.to_token_stream());
    if let Some(target) = target(ty).or_else(|| types::inside(ty, "Cow").map(ToTokens::to_token_stream)) {
        return code!(#runtime::ttl_cache::ByRef<#target>);
    }
    match types::inside(ty, "Option").and_then(target) {
        Some(target) => code!(::core::option::Option<#runtime::ttl_cache::ByRef<#target>>),
        None => code!(#runtime::ttl_cache::ByValue<#ty>),
    }
}
