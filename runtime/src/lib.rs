#![doc = include_str!("lib.md")]

pub mod cache;
pub mod db;
pub mod deadline;
#[cfg(feature = "prost")]
pub mod dto;
#[cfg(feature = "tonic")]
pub mod grpc;
#[cfg(feature = "testing")]
pub mod testing;
pub mod workers;

#[cfg(feature = "axum")]
mod axum;
mod clock;
mod context;
mod decorators;
mod error;
mod glue;
mod loading;
#[cfg(feature = "redis")]
mod redis;
mod sandbox;
mod store;
mod sync;
mod telemetry;

#[cfg(feature = "redis")]
pub use self::redis::Redis;
#[doc(inline)]
pub use bedeck_macros::*;
#[cfg(feature = "__sqlx")]
pub use db::pooled::Db;
pub use error::{Error, InitError};

/// What generated code calls. It changes in any release, which is why the macros are pinned.
#[doc(hidden)]
pub mod __private {
    pub use crate::decorators::*;
    pub use crate::glue::*;
    pub use bedeck_macros::__decorate as decorate;
    pub use tracing;

    pub use crate::InitError;
    #[cfg(feature = "redis")]
    pub use crate::Redis;
    pub use crate::cache;
    #[cfg(feature = "prost")]
    pub use crate::dto::convert as dto;
}
