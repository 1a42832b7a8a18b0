//! `#[around]`. The wrapper is simply called. All that is here makes one that doesn't fit a single
//! error, which shows the signature that it needs.

/// Implements `$wrapper` for the functions of up to eight parameters whose result has the bound `$gives`.
macro_rules! wrappers {
    ($wrapper:ident, Given: $gives:path) => {
        #[diagnostic::do_not_recommend]
        impl<W: crate::expansion::Impossible, Arguments, R, Given> $wrapper<Arguments, R, Given, crate::expansion::Unmet> for W {
            fn call(self, _: Arguments) -> Given {
                unreachable!("nothing is `Impossible`")
            }
        }

        wrappers!($wrapper, $gives, A a B b C c D d E e F f G g H h);
    };
    ($wrapper:ident, $gives:path,) => {};
    ($wrapper:ident, $gives:path, $First:ident $first:ident $($Rest:ident $rest:ident)*) => {
        #[diagnostic::do_not_recommend]
        impl<W, R, Given: $gives, $First, $($Rest),*> $wrapper<($First, $($Rest,)*), R, Given, crate::expansion::Met> for W
        where
            W: FnOnce($First, $($Rest),*) -> Given,
        {
            #[inline(always)]
            fn call(self, ($first, $($rest,)*): ($First, $($Rest,)*)) -> Given {
                self($first, $($rest),*)
            }
        }

        wrappers!($wrapper, $gives, $($Rest $rest)*);
    };
}

pub trait Is<R> {}

impl<R> Is<R> for R {}

/// For a sync function.
pub mod closure {
    pub use std::convert::identity as same;

    #[diagnostic::on_unimplemented(
        message = "give this wrapper the signature `fn(.., call: impl FnOnce() -> {R}) -> {R}`",
        label = "doesn't fit this sync function",
        note = "`..` stands for the arguments that the attribute gives",
        note = "on an impl block, `#[around(skip)]` exempts a method"
    )]
    pub trait Wrapper<Arguments, R, Given, Bounds> {
        fn call(self, arguments: Arguments) -> Given;
    }

    wrappers!(Wrapper, Given: super::Is<R>);

    #[inline(always)]
    pub fn apply<R, Arguments, Given, Bounds>(
        wrapper: impl Wrapper<Arguments, R, Given, Bounds>,
        arguments: Arguments,
    ) -> Given {
        wrapper.call(arguments)
    }

    /// `accept((given,), same)` checks what a wrapper that was called directly has given.
    #[inline(always)]
    pub fn accept<R, Arguments, Given, Bounds>(
        given: Arguments,
        same: impl Wrapper<Arguments, R, Given, Bounds>,
    ) -> Given {
        same.call(given)
    }

    /// Hides the closure's type, so that rustc's own errors show what the wrapper must take.
    #[inline(always)]
    pub fn call<R>(call: impl FnOnce() -> R) -> impl FnOnce() -> R {
        call
    }
}

/// For an async function.
pub mod future {
    pub use std::convert::identity as same;

    #[diagnostic::on_unimplemented(
        message = "give this wrapper the signature `async fn(.., call: impl Future<Output = {R}>) -> {R}`",
        label = "doesn't fit this async function",
        note = "`..` stands for the arguments that the attribute gives",
        note = "on an impl block, `#[around(skip)]` exempts a method"
    )]
    pub trait AsyncWrapper<Arguments, R, Given, Bounds> {
        fn call(self, arguments: Arguments) -> Given;
    }

    wrappers!(AsyncWrapper, Given: Future<Output = R>);

    #[inline(always)]
    pub fn apply<R, Arguments, Given, Bounds>(
        wrapper: impl AsyncWrapper<Arguments, R, Given, Bounds>,
        arguments: Arguments,
    ) -> Given {
        wrapper.call(arguments)
    }

    /// `accept((given,), same)` checks what a wrapper that was called directly has given.
    #[inline(always)]
    pub fn accept<R, Arguments, Given, Bounds>(
        given: Arguments,
        same: impl AsyncWrapper<Arguments, R, Given, Bounds>,
    ) -> Given {
        same.call(given)
    }

    /// Hides the async block's type, so that rustc's own errors show what the wrapper must take.
    #[inline(always)]
    pub fn call<R>(call: impl Future<Output = R>) -> impl Future<Output = R> {
        call
    }
}
