//! Lets an option use the names that parameter patterns bind. Only the body takes such a parameter
//! apart, so in an option each name stands for a place inside the whole.
//!
//! With `Path(id): Path<u32>`, `id + 1` becomes `(*match id_arg { Path(ref part) => part }) + 1`.

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::ToTokens;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Macro};

use super::Parameter;
use crate::tokens::{self, Place, is_punct};
use crate::types;

/// `expression`, with a place for each such name. One that is half-typed stays as it is.
pub fn substitute(parameters: &[Parameter], expression: &TokenStream) -> TokenStream {
    let mut visible = Vec::new();
    for parameter in parameters.iter().filter(|parameter| parameter.is_pattern()) {
        let names = types::bindings(&parameter.pattern).into_iter().map(|binding| binding.ident);
        let used = names.filter(|name| tokens::mentions(expression.clone(), name));
        visible.extend(used.map(|name| (parameter.place_of(&name), name)));
    }
    if visible.is_empty() {
        return expression.clone();
    }
    let Ok(mut parsed) = syn::parse2(expression.clone()) else { return expression.clone() };
    Places(visible).visit_expr_mut(&mut parsed);
    parsed.into_token_stream()
}

/// The places and their names, less those that the option's own code has bound anew.
#[derive(Clone)]
struct Places(Vec<(TokenStream, Ident)>);

impl Places {
    fn of(&self, expr: &Expr) -> Option<&TokenStream> {
        let Expr::Path(path) = expr else { return None };
        self.0.iter().find(|(_, name)| path.path.is_ident(name)).map(|(place, _)| place)
    }

    /// A format string or a log field needs a variable of that very name, so it gets a reference.
    fn in_macro(&self, call: &Macro) -> TokenStream {
        let is_text = |token| matches!(token, TokenTree::Literal(text) if text.to_string().ends_with(['"', '#']));
        let formats = call.tokens.clone().into_iter().any(is_text);
        let mut call = call.clone();
        for (place, name) in &self.0 {
            let mut replace =
                |at: Place<'_>| (at.is_variable(name) && !(formats && is_field(at))).then(|| place.clone());
            call.tokens = tokens::rewrite(call.tokens, &mut replace);
        }
        let still_named = self.0.iter().filter(|(_, name)| formats && tokens::mentions(call.tokens.clone(), name));
        let (places, names): (Vec<_>, Vec<_>) = still_named.cloned().unzip();
        if names.is_empty() {
            return call.into_token_stream();
        }
        code!((match (#(&#places,)*) { #[allow(unused_variables)] (#(#names,)*) => #call }))
    }
}

/// Whether the token is a whole argument, or names one: `id`, `%id`, `?id` or `id = ..`.
fn is_field(at: Place<'_>) -> bool {
    let is_edge = |token: Option<&TokenTree>| token.is_none() || is_punct(token, ',');
    let has_sigil = is_punct(at.at(-1), '%') || is_punct(at.at(-1), '?');
    let is_assigned = is_punct(at.at(1), '=') && !is_punct(at.at(2), '=');
    is_edge(at.at(-1 - isize::from(has_sigil))) && (is_edge(at.at(1)) || is_assigned)
}

/// A pattern hides its names from what is visited after it, so each scope is visited by a copy.
impl VisitMut for Places {
    fn visit_pat_ident_mut(&mut self, binding: &mut syn::PatIdent) {
        self.0.retain(|(_, name)| *name != binding.ident);
        visit_mut::visit_pat_ident_mut(self, binding);
    }

    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if let Some(place) = self.of(expr) {
            *expr = Expr::Verbatim(place.clone());
            return;
        }
        match expr {
            Expr::Macro(call) => *expr = Expr::Verbatim(self.in_macro(&call.mac)),
            Expr::Closure(_) | Expr::While(_) => visit_mut::visit_expr_mut(&mut self.clone(), expr),
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_stmt_mut(&mut self, statement: &mut syn::Stmt) {
        match statement {
            syn::Stmt::Macro(call) => {
                *statement = syn::Stmt::Expr(Expr::Verbatim(self.in_macro(&call.mac)), call.semi_token);
            }
            syn::Stmt::Local(local) => {
                local.init.iter_mut().for_each(|init| self.visit_local_init_mut(init));
                self.visit_pat_mut(&mut local.pat);
            }
            syn::Stmt::Expr(expr, _) => self.visit_expr_mut(expr),
            _ => {}
        }
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        visit_mut::visit_block_mut(&mut self.clone(), block);
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        visit_mut::visit_arm_mut(&mut self.clone(), arm);
    }

    fn visit_expr_let_mut(&mut self, test: &mut syn::ExprLet) {
        self.visit_expr_mut(&mut test.expr);
        self.visit_pat_mut(&mut test.pat);
    }

    fn visit_expr_if_mut(&mut self, branch: &mut syn::ExprIf) {
        let mut inside = self.clone();
        inside.visit_expr_mut(&mut branch.cond);
        inside.visit_block_mut(&mut branch.then_branch);
        branch.else_branch.iter_mut().for_each(|(_, otherwise)| self.visit_expr_mut(otherwise));
    }

    fn visit_expr_for_loop_mut(&mut self, each: &mut syn::ExprForLoop) {
        self.visit_expr_mut(&mut each.expr);
        let mut inside = self.clone();
        inside.visit_pat_mut(&mut each.pat);
        inside.visit_block_mut(&mut each.body);
    }

    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        if self.of(&field.expr).is_some() {
            field.colon_token.get_or_insert_default();
        }
        self.visit_expr_mut(&mut field.expr);
    }
}
