//! Reading the user's code, and writing ours. Nothing here knows about decorators.

#[macro_use]
pub mod code;
pub mod rename;
pub mod tokens;
pub mod types;
