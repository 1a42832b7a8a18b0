//! Where a decorator keeps its state.

use std::any::TypeId;
use std::marker::PhantomData;
use std::sync::OnceLock;

use crate::foundation::sandbox;

/// A cache, a singleton's instances, a limiter or a breaker.
pub trait State: Send + Sync + 'static {
    /// Drops the user's values, when the sandbox that owns this state ends.
    fn discard(&self) {}
}

/// A `static` in a decorated function. All instantiations of a generic function share its statics,
/// so this holds one state for each of them, in a list that only grows.
#[derive(Default)]
pub struct Site(OnceLock<Node>);

struct Node {
    id: TypeId,
    state: &'static dyn State,
    next: Box<Site>,
}

/// Stands for one instantiation and for the type of its state, so that what follows is compiled once for each type.
struct Id<S>(TypeId, PhantomData<S>);

impl Site {
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }

    /// The state of one instantiation, or the sandbox's copy of it.
    ///
    /// `Tag` is the type of a closure written in the function, which differs for each instantiation
    /// of the function and of its impl. `build` holds the user's expressions, so it runs under no
    /// lock; threads that race for the first use may each run it, and one result is kept.
    #[inline]
    pub fn state<Tag, S: State>(&'static self, _: Tag, build: impl FnOnce() -> S) -> &'static S {
        let id = Id(typeid::of::<(Tag, S)>(), PhantomData);
        match self.find(&id) {
            Ok(state) => state,
            Err(end) => end.build(id, build),
        }
    }

    #[cold]
    #[inline(never)]
    fn build<S: State>(&'static self, id: Id<S>, build: impl FnOnce() -> S) -> &'static S {
        self.append(id, build())
    }

    /// The state, or the end of the list.
    #[inline]
    fn find<S: State>(&'static self, id: &Id<S>) -> Result<&'static S, &'static Self> {
        let mut site = sandbox::stand_in(self, Self::discard);
        while let Some(node) = site.0.get() {
            if let Some(state) = node.holding(id) {
                return Ok(state);
            }
            site = &node.next;
        }
        Err(site)
    }

    #[cold]
    fn append<S: State>(&'static self, id: Id<S>, built: S) -> &'static S {
        let mut built = Some(Box::new(built));
        let mut site = self;
        loop {
            let node = site.0.get_or_init(|| {
                let state: &'static S = Box::leak(built.take().expect("the loop ends once it is placed"));
                Node { id: id.0, state, next: Box::default() }
            });
            if let Some(state) = node.holding(&id) {
                return state;
            }
            site = &node.next;
        }
    }

    fn discard(&self) {
        std::iter::successors(self.0.get(), |node| node.next.0.get()).for_each(|node| node.state.discard());
    }
}

impl Node {
    /// `Any` would make a virtual call, which is a sixth of a cache hit.
    #[inline]
    #[allow(unsafe_code)]
    fn holding<S: State>(&self, id: &Id<S>) -> Option<&'static S> {
        // SAFETY: `append` makes every node, from a `&'static S` and an `Id<S>`, which is that of `(Tag, S)`.
        // It leaves out only lifetimes, and `S` has none but `'static`.
        (self.id == id.0).then(|| unsafe { &*std::ptr::from_ref(self.state).cast::<S>() })
    }
}
