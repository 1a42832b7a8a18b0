//! `#[around]`.
