mod begun;
mod handle;

use proc_macro2::{Ident, TokenStream};
use syn::{Expr, Result};

use crate::function::Function;
use crate::option_groups::Failure;
use crate::options::{self, Choice, Flag, Hook, OneOf};
use crate::pipeline::{Decorator, Layer, Origin};

options! {
    pub struct Atomic {
        db: Expr,
        begin: Expr,
        bind: Ident,
        nested: Flag,
        refused: Hook,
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
}

/// A closure that gives the `ErrorKind` of the body's error, if it has one.
fn classifier(layer: &Layer<'_>) -> TokenStream {
    let runtime = layer.runtime;
    code!(|__error| #runtime::atomic::searched(__error).kind())
}

impl Decorator for Atomic {
    fn validate(&self, _: &Origin) -> Result<()> {
        options::exclusive(&self.durable, &self.savepoint, "a durable call never nests")?;
        options::requires(&self.bind, &self.begin, "begin = pool.begin()")?;
        options::requires(&self.nested, &self.begin, "begin = conn.begin()")?;
        options::requires(&self.refused, &self.begin, "begin = pool.begin()")?;
        options::exclusive(&self.begin, &self.db, "`begin` names the connection itself")?;
        let in_begin = "ask the driver for it in `begin`, as in `pool.begin_with(\"BEGIN ..\")`";
        options::exclusive(&self.begin, &self.isolation, in_begin)?;
        options::exclusive(&self.begin, &self.read_only, in_begin)?;
        let by_driver = "with `begin`, the driver decides how a call nests";
        options::exclusive(&self.begin, &self.durable, by_driver)?;
        options::exclusive(&self.begin, &self.savepoint, by_driver)?;
        self.failure().validate()
    }

    fn covers(&self, method: &Function, _: &Origin) -> bool {
        // The driver's errors need a `Result`, whatever becomes of ours.
        if self.begin.is_some() { method.output.is_spelled_result() } else { self.failure().covers(method) }
    }

    fn uses_first_parameter(&self) -> bool {
        self.db.is_none() && self.begin.is_none()
    }

    fn commits(&self) -> bool {
        true
    }

    fn wrap(&self, layer: &mut Layer<'_>) -> Result<TokenStream> {
        match self.begin.as_deref() {
            Some(begin) => self.wrap_begun(layer, begin),
            None => self.wrap_handle(layer),
        }
    }
}
