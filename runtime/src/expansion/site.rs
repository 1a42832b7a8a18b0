//! Where a decorator keeps its state.

use std::any::TypeId;
use std::marker::PhantomData;
use std::sync::OnceLock;

/// A cache, a singleton's instances, a limiter or a breaker.
pub trait State: Send + Sync + 'static {
    /// Called once, when the state has its place and before anybody can use it.
    fn placed(&'static self) {}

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

/// Names one instantiation's state, and with it that state's type.
struct Id<S>(TypeId, PhantomData<S>);

impl<S: State> Id<S> {
    #[inline]
    fn of<Tag>() -> Self {
        Self(typeid::of::<(Tag, S)>(), PhantomData)
    }
}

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
        let id = Id::of::<Tag>();
        match self.find(&id) {
            Ok(state) => state,
            Err(end) => end.build(id, build),
        }
    }

    #[cold]
    fn build<S: State>(&'static self, id: Id<S>, build: impl FnOnce() -> S) -> &'static S {
        self.append(id, build())
    }

    /// The state, or the end of the list.
    #[inline]
    fn find<S: State>(&'static self, id: &Id<S>) -> Result<&'static S, &'static Self> {
        let mut site = self;
        #[cfg(feature = "testing")]
        if let Some(world) = crate::foundation::sandbox::World::current() {
            site = world.site(self);
        }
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
                state.placed();
                Node::new(&id, state)
            });
            if let Some(state) = node.holding(&id) {
                return state;
            }
            site = &node.next;
        }
    }

    #[cfg(feature = "testing")]
    pub(crate) fn discard(&self) {
        std::iter::successors(self.0.get(), |node| node.next.0.get()).for_each(|node| node.state.discard());
    }
}

impl Node {
    fn new<S: State>(id: &Id<S>, state: &'static S) -> Self {
        Self { id: id.0, state, next: Box::default() }
    }

    /// `downcast_ref` would ask the state for its type again, which was a tenth of a cache hit.
    #[inline]
    #[allow(unsafe_code)]
    fn holding<S: State>(&self, id: &Id<S>) -> Option<&'static S> {
        // SAFETY: `new` pairs a state with an `Id` of its type, and equal ids have equal types. They
        // leave out lifetimes, but a `State` has only `'static`.
        (self.id == id.0).then(|| unsafe { &*std::ptr::from_ref(self.state).cast::<S>() })
    }
}
