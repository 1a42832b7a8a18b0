//! Most of this only has to compile. What runs checks the defaults.

#![allow(dead_code)]

/// Compiles only if the type has these traits.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: () = {
            const fn check<T: $($bounds)+>() {}
            check::<$type>();
        };
    };
}

mod attributes;
mod defaults;
mod items;

#[cfg(feature = "integrations")]
mod integrations {
    mod databases;
    mod protobuf;
    mod redis;
    mod servers;
}

fn main() {
    defaults::check();
    println!("The released defaults hold.");
}
