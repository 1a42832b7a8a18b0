//! The last step: the whole stack wraps the body, the top attribute outermost.

use proc_macro2::{Ident, TokenStream};
use syn::parse::Parser;
use syn::{FnArg, PatType, Result};

use super::context::{Additions, Context, Scope};
use super::entry::{Entry, rejected};
use super::layer::{self, Applied};
use super::stack::{self, Origin, Record};
use super::{conditional, inner};
use crate::function::{FnItem, Function, Shape, Variable};
use crate::options;
use crate::syntax::{tokens, types};

pub fn decorate(entries: &[Entry], records: TokenStream, item: TokenStream) -> TokenStream {
    let read = |stack: Vec<Record>| stack.into_iter().map(|record| apply(entries, record)).collect::<Result<Vec<_>>>();
    let (stack, function) = match (stack::parse.parse2(records.clone()).and_then(read), syn::parse2(item.clone())) {
        (Ok(stack), Ok(function)) => (stack, function),
        (Err(error), _) | (_, Err(error)) => {
            return rejected(&error, &item, &options::runtime(None), std::iter::empty());
        }
    };
    let runtime = options::runtime(stack.iter().find_map(|applied| applied.common.crate_path()));

    if let Some(mut variants) = conditional::split(&function) {
        for variant in &mut variants {
            stack::push(variant, &records, &runtime);
        }
        return code!(#(#variants)*);
    }

    let mut function = Function::new(function);
    let stack = in_effect(stack, &function);
    if stack.is_empty() {
        return item;
    }
    // The body binds every variable again, and rustc can't see that an option used the first binding.
    for (index, variable) in function.variables.iter_mut().enumerate() {
        let uses = |applied: &Applied| {
            (index == 0 && applied.decorator.uses_first_parameter())
                || types::bindings(&variable.pattern).iter().any(|bound| applied.uses(&bound.ident))
        };
        if stack.iter().any(uses) {
            variable.attributes.push(syn::parse_quote!(#[allow(unused_variables)]));
        }
    }
    expand(&function, &stack, runtime.clone()).unwrap_or_else(|error| {
        rejected(&error, &item, &runtime, stack.iter().filter_map(|applied| applied.decorator.companion()))
    })
}

fn apply(entries: &[Entry], Record { name, options, origin }: Record) -> Result<Applied> {
    let Some(entry) = entries.iter().find(|entry| name == entry.name) else {
        refuse!(name, "use bedeck's own attributes: this one is not for users");
    };
    let expressions = options::expressions(options.clone());
    let parsed = (entry.parse)(options);
    parsed.outcome?;
    Ok(Applied { name, origin, decorator: parsed.decorator, common: parsed.common, expressions })
}

/// Drops what the method exempts itself from or replaces, and what isn't meant for a method like it.
fn in_effect(mut stack: Vec<Applied>, function: &Function) -> Vec<Applied> {
    let own: Vec<_> = stack.iter().filter(|applied| !applied.origin.is_block()).map(|own| own.name.clone()).collect();
    let is_const = function.item.signature.constness.is_some();
    stack.retain(|applied| match applied.origin {
        Origin::Function => applied.common.skip.is_none(),
        Origin::Block { .. } => {
            let can_apply =
                !is_const && (function.receiver.is_some() || !applied.uses(&Ident::new("self", applied.name.span())));
            can_apply && !own.contains(&applied.name) && applied.decorator.covers(function, &applied.origin)
        }
    });
    stack
}

fn expand(function: &Function, stack: &[Applied], runtime: TokenStream) -> Result<TokenStream> {
    function.validate()?;
    let context = Context { function, runtime };
    let mut additions = Additions::new(function);
    let wrapped = inner::outermost(&context, layer::wrap(&context, stack, 0, Scope::default(), &mut additions)?);

    let Additions { mut item, prologue, companions, .. } = additions;
    // The body binds each parameter again as the user wrote it, so that it is dropped and linted as
    // it would be undecorated. A trailing async block has no need, unless the prologue uses one whole.
    let is_trailing = function.body.shape == Shape::Trailing;
    let mut taken_apart = TokenStream::new();
    for (input, parameter) in typed_inputs(&mut item).zip(&function.parameters) {
        let name = &parameter.name;
        if is_trailing {
            if !(parameter.is_pattern() && tokens::mentions(prologue.clone(), name)) {
                continue;
            }
            let mut variable = Variable::of(parameter);
            variable.attributes.push(syn::parse_quote!(#[allow(unused_variables)]));
            taken_apart.extend(inner::binding(&variable));
        }
        input.attrs.clear();
        *input.pat = syn::parse_quote!(#name);
    }
    let statements = function.body.rebuild(&wrapped);
    item.set_statements(code!(#prologue #taken_apart #statements));
    Ok(code!(#item #companions))
}

fn typed_inputs(item: &mut FnItem) -> impl Iterator<Item = &mut PatType> {
    item.signature.inputs.iter_mut().filter_map(|input| match input {
        FnArg::Typed(input) => Some(input),
        FnArg::Receiver(_) => None,
    })
}
