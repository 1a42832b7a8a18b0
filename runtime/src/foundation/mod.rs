//! What all decorators stand on. It uses nothing of bedeck's but the error type.

pub(crate) mod clock;
pub(crate) mod context;
pub(crate) mod loading;
pub(crate) mod metrics;
pub(crate) mod places;
pub(crate) mod queue;
pub(crate) mod sandbox;
pub(crate) mod scoped;
pub(crate) mod sync;
pub(crate) mod table;
pub(crate) mod trace;
pub(crate) mod waits;
pub(crate) mod yielding;
