//! The span of one decorated function.
