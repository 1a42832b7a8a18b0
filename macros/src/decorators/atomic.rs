use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::{Expr, Result};

use crate::syntax::code::optional;
use crate::option_groups::Failure;
use crate::function::Function;
use crate::options::{self, Choice, Flag, Hook, OneOf};
use crate::pipeline::{Decorator, Layer, Lent, Origin};
use crate::syntax::types;

options! {
    pub struct Atomic {
        db: Expr,
        isolation: OneOf<Isolation>,
        read_only: Flag,
        durable: Flag,
        savepoint: bool,
        error: Hook,
        panic: Flag,
    }
}

#[derive(Clone, Copy)]
pub enum Isolation {
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

impl Choice for Isolation {
    const CHOICES: &[(&str, Self)] = &[
        ("serializable", Self::Serializable),
        ("repeatable read", Self::RepeatableRead),
        ("read committed", Self::ReadCommitted),
    ];
}

impl Atomic {
    fn failure(&self) -> Failure<'_> {
        Failure { error: &self.error, panic: &self.panic }
    }

    fn handle(&self, layer: &Layer<'_>) -> Result<TokenStream> {
        match (self.db.as_deref(), layer.function.parameters.first()) {
            (Some(db), _) => Ok(db.to_token_stream()),
            // rustc gives a trait's own message only for a receiver that is not a reference.
            (None, Some(first)) if !first.is_pattern() && types::reference(&first.ty).is_some() => {
                let (name, span) = (&first.name, first.name.span());
                Ok(code!(span=> *#name))
            }
            (None, Some(first)) => Ok(match types::bindings(&first.pattern).as_slice() {
                [only] => only.ident.to_token_stream(),
                _ => first.name.to_token_stream(),
            }),
            (None, None) if layer.origin.is_block() => refuse!(
                layer.function.ident(),
                "exempt this method with `#[atomic(skip)]`, or name the handle with `db = ..`: it takes none"
            ),
            (None, None) => layer.refuse("pass the database handle as the first parameter, or name it with `db = ..`"),
        }
    }

    fn options(&self, layer: &Layer<'_>) -> TokenStream {
        let (runtime, function) = (layer.runtime, layer.function.name());
        let isolation = optional(self.isolation.as_ref().map(|isolation| match isolation.value.0 {
            Isolation::ReadCommitted => code!(#runtime::atomic::Isolation::ReadCommitted),
            Isolation::RepeatableRead => code!(#runtime::atomic::Isolation::RepeatableRead),
            Isolation::Serializable => code!(#runtime::atomic::Isolation::Serializable),
        }));
        let (read_only, durable) = (self.read_only.is_some(), self.durable.is_some());
        let savepoint = self.savepoint.as_ref().is_none_or(|savepoint| savepoint.value);
        code!(#runtime::atomic::Options {
            function: #function,
            isolation: #isolation,
            read_only: #read_only,
            durable: #durable,
            savepoint: #savepoint,
        })
    }

    fn wrap_async(&self, layer: &mut Layer<'_>, handle: &TokenStream) -> Result<TokenStream> {
        if !cfg!(feature = "sqlx") {
            return layer.refuse("turn on bedeck's feature `sqlx-sqlite`, `sqlx-postgres` or `sqlx-mysql`: an async `#[atomic]` runs on sqlx");
        }
        let (runtime, declared, span) = (layer.runtime, layer.declared(), types::start(handle));
        let wrapped = layer.at(span, &code!(atomic::wrapped));
        let db = layer.early(code!(span=> {
            #[allow(unused_imports)]
            use #runtime::atomic::AsyncHandle as _;
            #wrapped((#handle).bedeck_db())
        }));
        let (options, kind, inner) = (self.options(layer), layer.kind(), layer.deferred()?);
        let finished = self.failure().or_fail(layer, &code!(__finished));
        Ok(code!({
            let __db = ::core::clone::Clone::clone(&#db);
            let __ending = #runtime::databases::sqlx::call::ending(&#declared);
            let __finished = __ending.run(__db, #options, #kind, ::core::pin::pin!(#inner)).await;
            #finished
        }))
    }

    fn wrap_sync(&self, layer: &mut Layer<'_>, handle: &TokenStream) -> Result<TokenStream> {
        let (runtime, span, handle) = (layer.runtime, types::start(handle), layer.user_code(handle));
        let (options, kind) = (self.options(layer), layer.kind());
        let Lent { prepare, expression: ran } = layer.sparing(&handle, |layer| layer.deferred().map(|inner| code!(__call.run(#inner))))?;
        // In a statement of its own, so that rustc refuses a temporary such as a lock's guard, which
        // would leave the transaction unguarded while the body runs.
        let connection = code!(span=> let __connection = (#handle).bedeck_connection(););
        let finished = self.failure().or_fail(layer, &code!(__finished));
        let call = code!({
            let __ran = #ran;
            #connection
            let __finished = __call.finish(__connection, #kind, __ran, |__error| #runtime::atomic::searched(__error).kind());
            #finished
        });
        let begun = self.failure().then(layer, &code!(__begun), &code!(__call), &call);
        Ok(code!({
            #[allow(unused_imports)]
            use #runtime::atomic::SyncHandle as _;
            #prepare
            #connection
            let __begun = #runtime::atomic::begin(__connection, #options);
            #begun
        }))
    }
}

impl Decorator for Atomic {
    fn validate(&self, _: &Origin) -> Result<()> {
        options::exclusive(&self.durable, &self.savepoint, "a durable call never nests")?;
        self.failure().validate()
    }

    fn covers(&self, method: &Function, _: &Origin) -> bool {
        self.failure().covers(method)
    }

    fn uses_first_parameter(&self) -> bool {
        self.db.is_none()
    }

    fn commits(&self) -> bool {
        true
    }

    fn wrap(&self, layer: &mut Layer<'_>) -> Result<TokenStream> {
        let handle = self.handle(layer)?;
        if layer.function.is_async() { self.wrap_async(layer, &handle) } else { self.wrap_sync(layer, &handle) }
    }
}
