//! `#[around]`. The wrapper is simply called. All that is here makes one that doesn't fit a single
//! error, which shows the signature that it needs.

/// Declares `Wrapper`, with the error, and the functions that go through it.
///
/// `$gives` is the bound on what the wrapper returns, which is `Given`.
macro_rules! wrapper {
    ($(#[$diagnostic:meta])* Given: $($gives:tt)*) => {
        use crate::expansion::{Impossible, Met, Unmet};

        $(#[$diagnostic])*
        pub trait Wrapper<Arguments, R, Bounds> {
            type Given: $($gives)*;

            fn call(self, arguments: Arguments) -> Self::Given;
        }

        #[diagnostic::do_not_recommend]
        impl<W: Impossible, Arguments, R> Wrapper<Arguments, R, Unmet> for W {
            type Given = Unreachable<R>;

            fn call(self, _: Arguments) -> Self::Given {
                unreachable!("nothing is `Impossible`")
            }
        }

        wrapper!(@arities [$($gives)*] A a B b C c D d E e F f G g H h);

        #[inline(always)]
        pub fn apply<R, Arguments, W: Wrapper<Arguments, R, Bounds, Given = Given>, Given, Bounds>(wrapper: W, arguments: Arguments) -> Given {
            wrapper.call(arguments)
        }

        /// `accept((given,), same)` checks what a wrapper that was called directly has given.
        #[inline(always)]
        pub fn accept<R, Arguments, W: Wrapper<Arguments, R, Bounds, Given = Given>, Given, Bounds>(given: Arguments, same: W) -> Given {
            same.call(given)
        }

        pub use std::convert::identity as same;
    };
    (@arities $gives:tt) => {};
    (@arities [$($gives:tt)*] $First:ident $first:ident $($Rest:ident $rest:ident)*) => {
        #[diagnostic::do_not_recommend]
        impl<W, R, Given, $First, $($Rest),*> Wrapper<($First, $($Rest,)*), R, Met> for W
        where
            W: FnOnce($First, $($Rest),*) -> Given,
            Given: $($gives)*,
        {
            type Given = Given;

            #[inline(always)]
            fn call(self, ($first, $($rest,)*): ($First, $($Rest,)*)) -> Given {
                self($first, $($rest),*)
            }
        }

        wrapper!(@arities [$($gives)*] $($Rest $rest)*);
    };
}

/// For a sync function.
pub mod closure {
    pub trait Is<R> {}

    impl<R> Is<R> for R {}

    type Unreachable<R> = R;

    wrapper! {
        #[diagnostic::on_unimplemented(
            message = "give this wrapper the signature `fn(.., call: impl FnOnce() -> {R}) -> {R}`",
            label = "doesn't fit this sync function",
            note = "`..` stands for the arguments that the attribute gives",
            note = "on an impl block, `#[around(skip)]` exempts a method"
        )]
        Given: Is<R>
    }

    /// Hides the closure's type, so that rustc's own errors show what the wrapper must take.
    #[inline(always)]
    pub fn call<R, F: FnOnce() -> R>(call: F) -> impl FnOnce() -> R {
        call
    }
}

/// For an async function.
pub mod future {
    type Unreachable<R> = std::future::Pending<R>;

    wrapper! {
        #[diagnostic::on_unimplemented(
            message = "give this wrapper the signature `async fn(.., call: impl Future<Output = {R}>) -> {R}`",
            label = "doesn't fit this async function",
            note = "`..` stands for the arguments that the attribute gives",
            note = "on an impl block, `#[around(skip)]` exempts a method"
        )]
        Given: Future<Output = R>
    }

    /// Hides the async block's type, so that rustc's own errors show what the wrapper must take.
    #[inline(always)]
    pub fn call<R, F: Future<Output = R>>(call: F) -> impl Future<Output = R> {
        call
    }
}
