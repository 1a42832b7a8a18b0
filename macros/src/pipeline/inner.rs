//! The one place that wraps a body: in a closure or an async block, so that `return` and `?` end
//! the body and not the decorators around it.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;

use super::context::{Context, Scope};
use crate::function::{Passing, ReceiverKind, Shape, Variable};
use crate::syntax::code::{hidden, located};

/// The whole stack, as the statements that replace the body.
pub fn outermost(context: &Context<'_>, wrapped: TokenStream) -> TokenStream {
    let declared = declare_output(context);
    let wrapped = if context.function.output.is_never() { code!(match #wrapped {}) } else { wrapped };
    code!({
        #declared
        #wrapped
    })
}

/// A type with `impl Trait` in it can't be written twice, so one variable stands for it.
pub fn declare_output(Context { function, runtime }: &Context<'_>) -> Option<TokenStream> {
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

/// The body, as an expression to evaluate in place.
pub fn body(context: &Context<'_>, scope: &Scope) -> TokenStream {
    let Context { function, runtime } = context;
    if function.runs_in_place && !function.output.has_impl_trait() {
        let (output, bindings, block) = (&function.output, bindings(context, scope), &function.body.block);
        return code!({
            #bindings
            let __returned: #output = #block;
            #[allow(unreachable_code)]
            __returned
        });
    }
    let deferred = deferred_body(context, scope);
    if function.is_async() { code!(#deferred.await) } else { code!(#runtime::run(#deferred)) }
}

/// The body, as a closure or a future.
pub fn deferred_body(context: &Context<'_>, scope: &Scope) -> TokenStream {
    let bindings = (!captures_itself(context, scope)).then(|| bindings(context, scope));
    // With a label, rustc doesn't call the braces of a one-line body unneeded.
    let block = &context.function.body.block;
    let block = context.function.output.with_closure_signature(code!('__body: #block));
    deferred(context, scope, &code!(#bindings #block))
}

/// Unless it is repeated, a trailing block takes just the variables and fields that it would undecorated.
fn captures_itself(context: &Context<'_>, scope: &Scope) -> bool {
    context.function.body.shape == Shape::Trailing && !scope.is_repeated
}

/// `code` as a closure, or as a future if the function is async.
pub fn deferred(context: &Context<'_>, scope: &Scope, code: &TokenStream) -> TokenStream {
    let Context { function, runtime } = context;
    let output = &function.output;
    // A first `return` fixes the type, so that the body's own values coerce to it.
    let declared = if output.has_impl_trait() {
        Some(code!(__declared.never()))
    } else {
        let span = output.span;
        let runtime = located(runtime, span);
        function.is_async().then(|| code!(span=> #runtime::never::<#output>()))
    };
    let declared = declared.map(|value| code!(if false { return #value; }));
    if captures_itself(context, scope) {
        return code!((async move { #declared #code }));
    }
    if function.is_async() {
        return async_block(context, scope, &code!(#declared), code);
    }
    code!(|| -> #output { #declared #code })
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
    let Context { function, runtime } = context;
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
