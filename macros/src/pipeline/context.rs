//! What all the layers of one function share.

use proc_macro2::{Ident, TokenStream};

use crate::function::{FnItem, Function};

pub struct Context<'a> {
    pub function: &'a Function,
    pub runtime: TokenStream,
}

/// What the layers above have settled about the variables.
#[derive(Clone, Default)]
pub struct Scope {
    /// These stay in an outer layer, and the body borrows them.
    pub lent: Vec<Ident>,
    pub receiver_is_lent: bool,
    pub is_repeated: bool,
}

/// What layers add outside the wrapped expression.
pub struct Additions {
    /// The function to emit. A layer may add attributes and bounds.
    pub item: FnItem,
    /// Runs when the function is called, ahead of everything.
    pub prologue: TokenStream,
    /// Items beside the function.
    pub companions: TokenStream,
    pub(super) hoisted: usize,
}

impl Additions {
    pub fn new(function: &Function) -> Self {
        let (item, prologue) = (function.item.clone(), function.prologue.clone());
        Self { item, prologue, companions: TokenStream::new(), hoisted: 0 }
    }
}
