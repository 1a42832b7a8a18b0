//! The one place that wraps a body: in a closure or an async block, so that `return` and `?` end
//! the body and not the decorators around it.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::Result;

use super::decorate::Applied;
use super::layer::{Additions, Context, Layer, Scope};
use crate::function::{Passing, ReceiverKind, Shape, Variable};
use crate::syntax::code::{hidden, located};

/// The whole stack, as the statements that replace the body.
pub fn outermost(context: &Context<'_>, stack: &[Applied], additions: &mut Additions) -> Result<TokenStream> {
    let output = &context.function.output;
    let wrapped = expression(context, stack, Scope::default(), additions)?;
    let declared = declare_output(context);
    let wrapped = if output.is_never() { code!(match #wrapped {}) } else { wrapped };
    Ok(code!({
        #declared
        #wrapped
    }))
}

/// A type with `impl Trait` in it can't be written twice, so one variable stands for it.
pub fn declare_output(Context { function, runtime, .. }: &Context<'_>) -> Option<TokenStream> {
    let output = &function.output;
    output.has_impl_trait().then(|| {
        code! {
            let __declared = #runtime::Declared::<#output>::TYPE;
            if false {
                return __declared.never();
            }
        }
    })
}

pub fn expression(
    context: &Context<'_>,
    stack: &[Applied],
    scope: Scope,
    additions: &mut Additions,
) -> Result<TokenStream> {
    let Context { function, runtime, .. } = context;
    let Some((top, below)) = stack.split_first() else {
        if function.is_async() {
            return deferred(context, stack, scope, additions).map(|future| code!(#future.await));
        }
        if function.runs_in_place && !function.output.has_impl_trait() {
            let (output, bindings, block) = (&function.output, bindings(context, &scope), &function.body.block);
            return Ok(code!({
                #bindings
                let __returned: #output = #block;
                #[allow(unreachable_code)]
                __returned
            }));
        }
        return deferred(context, stack, scope, additions).map(|closure| code!(#runtime::run(#closure)));
    };
    let (origin, span) = (&top.origin, top.name.span());
    top.decorator.wrap(&mut Layer { function, runtime, origin, span, scope, additions, context, below })
}

pub fn deferred(
    context: &Context<'_>,
    stack: &[Applied],
    scope: Scope,
    additions: &mut Additions,
) -> Result<TokenStream> {
    let Context { function, runtime, .. } = context;
    let output = &function.output;
    // Unless it is repeated, a trailing block takes just the variables and fields that it would undecorated.
    let captures_itself = function.body.shape == Shape::Trailing && !scope.is_repeated;
    let code = if stack.is_empty() {
        let bindings = (!captures_itself).then(|| bindings(context, &scope));
        // With a label, rustc doesn't call the braces of a one-line body unneeded.
        let block = &function.body.block;
        let block = output.with_closure_signature(code!('__body: #block));
        code!(#bindings #block)
    } else {
        expression(context, stack, scope.clone(), additions)?
    };
    // A first `return` fixes the type, so that the body's own values coerce to it.
    let declared = if output.has_impl_trait() {
        Some(code!(__declared.never()))
    } else {
        let span = output.span;
        let runtime = located(runtime, span);
        function.is_async().then(|| code!(span=> #runtime::never::<#output>()))
    };
    let declared = declared.map(|value| code!(if false { return #value; }));
    if captures_itself {
        return Ok(code!((async move { #declared #code })));
    }
    if function.is_async() {
        return Ok(async_block(context, &scope, &code!(#declared), &code));
    }
    Ok(code!(|| -> #output { #declared #code }))
}

/// Binds the variables as the user wrote them.
fn bindings(context: &Context<'_>, scope: &Scope) -> TokenStream {
    let taken = context.function.variables.iter().filter(|variable| !scope.lent.contains(&variable.name));
    taken.map(binding).collect()
}

pub fn binding(Variable { name, pattern, attributes, .. }: &Variable) -> TokenStream {
    // `_` would drop the argument at once, or never take it.
    let pattern = if let syn::Pat::Wild(_) = pattern { code!(_unnamed) } else { pattern.to_token_stream() };
    let allowed = generated_use();
    code!(#(#attributes)* #allowed let #pattern = #name;)
}

/// For statements of ours that mention the user's variables, which lints take for the user's code.
pub fn generated_use() -> TokenStream {
    code!(#[allow(
        clippy::no_effect_underscore_binding,
        clippy::shadow_reuse,
        clippy::shadow_same,
        clippy::shadow_unrelated,
        clippy::toplevel_ref_arg,
        clippy::used_underscore_binding
    )])
}

/// An async block that owns what the undecorated future would own. Left to itself it would borrow
/// what it only reads, and a borrow is `Send` only if the value is `Sync`.
fn async_block(context: &Context<'_>, scope: &Scope, declared: &TokenStream, code: &TokenStream) -> TokenStream {
    let Context { function, runtime, .. } = context;
    let (mut outside, mut inside) = (TokenStream::new(), TokenStream::new());
    let allowed = generated_use();
    for (index, Variable { name, passing, .. }) in function.variables.iter().enumerate() {
        let reborrow = match passing {
            _ if scope.lent.contains(name) => continue,
            Passing::Shared => continue,
            Passing::Exclusive => Some(code!(&mut *)),
            _ => None,
        };
        let moved = TokenTree::from(hidden(&format!("__moved{index}")));
        outside.extend(code!(#allowed let #moved = #runtime::Moved(#reborrow #name);));
        inside.extend(code!(#allowed let #name = #moved.take();));
    }
    if let Some(receiver) = function.receiver_in(code) {
        let this = &receiver.token;
        inside.extend(match receiver.kind {
            ReceiverKind::Shared => TokenStream::new(),
            ReceiverKind::Exclusive => code!(let _ = &mut *#this;),
            _ if scope.receiver_is_lent => TokenStream::new(),
            _ => code!(if false { let _moved = #this; return #runtime::never(); }),
        });
    }
    code!(({ #outside async { #declared #inside #code } }))
}
