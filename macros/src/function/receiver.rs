use proc_macro2::Ident;
use syn::{Lifetime, Type};

use crate::syntax::types;

pub struct Receiver {
    /// The user's own `self`, which alone has the hygiene to name it.
    pub token: Ident,
    pub kind: ReceiverKind,
    pub lifetime: Option<Lifetime>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReceiverKind {
    /// `&self`, `self: &Arc<Self>`
    Shared,
    /// `&mut self`
    Exclusive,
    /// `self: Pin<&mut Self>`
    Pinned,
    /// `self: Arc<Self>`, `self: Rc<Self>`
    Counted,
    /// `self`, `self: Box<Self>`
    Owned,
}

impl Receiver {
    pub fn of(receiver: &syn::Receiver) -> Self {
        let (kind, lifetime) = match &receiver.kind {
            syn::ReceiverKind::Reference(_, lifetime, None) => (ReceiverKind::Shared, lifetime.clone()),
            syn::ReceiverKind::Reference(_, lifetime, Some(_)) => (ReceiverKind::Exclusive, lifetime.clone()),
            syn::ReceiverKind::Typed(_, ty) => Self::typed(ty),
            _ => (ReceiverKind::Owned, None),
        };
        Self { token: Ident::new("self", receiver.self_token.span), kind, lifetime }
    }

    fn typed(ty: &Type) -> (ReceiverKind, Option<Lifetime>) {
        let pinned = types::inside(ty, "Pin").and_then(types::reference);
        let reference = types::reference(ty).or(pinned);
        let kind = match reference.map(|reference| reference.mutability.is_some()) {
            Some(false) => ReceiverKind::Shared,
            Some(true) if pinned.is_some() => ReceiverKind::Pinned,
            Some(true) => ReceiverKind::Exclusive,
            None if types::inside(ty, "Arc").or(types::inside(ty, "Rc")).is_some() => ReceiverKind::Counted,
            None => ReceiverKind::Owned,
        };
        (kind, reference.and_then(|reference| reference.lifetime.clone()))
    }

    pub fn is_exclusive(&self) -> bool {
        matches!(self.kind, ReceiverKind::Exclusive | ReceiverKind::Pinned)
    }
}
