//! `#[track_caller]`, whose location doesn't pass into a closure on stable Rust.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};

use crate::syntax::tokens::{self, as_group, is_punct, is_word};

/// Macros that are known not to hide a `return`.
const STRAIGHT_MACROS: &[&str] = &[
    "assert",
    "assert_eq",
    "assert_ne",
    "cfg",
    "concat",
    "dbg",
    "debug_assert",
    "debug_assert_eq",
    "debug_assert_ne",
    "eprint",
    "eprintln",
    "file",
    "format",
    "format_args",
    "line",
    "matches",
    "panic",
    "print",
    "println",
    "stringify",
    "todo",
    "unimplemented",
    "unreachable",
    "vec",
    "write",
    "writeln",
];

/// Whether the body needs a closure to catch a `return` or a `?`.
pub fn may_exit_early(block: &Group) -> bool {
    let may_exit = |place: tokens::Place<'_>| {
        let calls_macro = is_punct(place.at(1), '!') && matches!(place.at(2), Some(TokenTree::Group(_)));
        let unknown =
            matches!(place.token(), TokenTree::Ident(name) if !STRAIGHT_MACROS.iter().any(|known| name == known));
        is_word(place.at(0), "return") || is_punct(place.at(0), '?') || (calls_macro && unknown)
    };
    tokens::find(block.stream(), may_exit).is_some()
}

/// Makes `Location::caller()` in the body give the function's caller, wherever the body runs.
///
/// ```text
/// Location::caller()
/// // becomes, keeping the path so that its import is still used,
/// (Location::caller, __caller).1
/// ```
pub fn carry_location(block: &Group) -> Option<Group> {
    fn replace(tokens: TokenStream, found: &mut bool) -> TokenStream {
        let mut done: Vec<TokenTree> = Vec::new();
        for token in tokens {
            let back = |steps: usize| done.get(done.len().checked_sub(steps)?);
            let is_call = as_group(Some(&token), Delimiter::Parenthesis).is_some()
                && is_word(back(1), "caller")
                && is_word(back(4), "Location");
            if is_call {
                let mut length = 4;
                while is_punct(back(length + 1), ':') && is_punct(back(length + 2), ':') {
                    let named = ["std", "core", "panic"].iter().any(|name| is_word(back(length + 3), name));
                    length += if named { 3 } else { 2 };
                }
                let path = done.split_off(done.len() - length);
                done.extend(code!((#(#path)*, __caller).1));
                *found = true;
            } else if let (TokenTree::Group(inner), false) = (&token, is_nested_function(&done, &token)) {
                done.push(tokens::group(inner.delimiter(), inner.span(), replace(inner.stream(), found)).into());
            } else {
                done.push(token);
            }
        }
        done.into_iter().collect()
    }

    let mut found = false;
    let replaced = replace(block.stream(), &mut found);
    found.then(|| tokens::group(Delimiter::Brace, block.span(), replaced))
}

fn is_nested_function(before: &[TokenTree], token: &TokenTree) -> bool {
    let ends_item = |token: &TokenTree| is_punct(Some(token), ';') || as_group(Some(token), Delimiter::Brace).is_some();
    ends_item(token)
        && before.iter().rev().take_while(|token| !ends_item(token)).any(|token| is_word(Some(token), "fn"))
}
