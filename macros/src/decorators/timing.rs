use proc_macro2::TokenStream;
use syn::Result;

use crate::options::{Choice, Duration, OneOf};
use crate::pipeline::{Decorator, Layer};

options! {
    pub struct Timing {
        level: OneOf<Level>,
        slow: Duration,
    }
}

#[derive(Clone, Copy)]
pub enum Level {
    Trace,
    Debug,
    Info,
    Warn,
    Error,
}

impl Choice for Level {
    const CHOICES: &[(&str, Self)] = &[
        ("info", Self::Info),
        ("trace", Self::Trace),
        ("debug", Self::Debug),
        ("warn", Self::Warn),
        ("error", Self::Error),
    ];
}

impl Decorator for Timing {
    fn wrap(&self, layer: &mut Layer<'_>) -> Result<TokenStream> {
        let (default_level, message) = if self.slow.is_some() { (Level::Warn, "slow call") } else { (Level::Debug, "call") };
        let level = match self.level.as_ref().map_or(default_level, |level| level.value.0) {
            Level::Trace => code!(TRACE),
            Level::Debug => code!(DEBUG),
            Level::Info => code!(INFO),
            Level::Warn => code!(WARN),
            Level::Error => code!(ERROR),
        };
        let (runtime, name, output) = (layer.runtime, layer.function.name(), &layer.function.output);
        let (clock, kind, slow, inner) = (layer.clock(), layer.kind(), layer.option(&self.slow), layer.inner()?);
        Ok(code!({
            let __timing = #runtime::timing::Timing::start(#name, #clock, #slow, #runtime::timing::log!(#level, #message));
            let __returned: #output = #inner;
            __timing.finish(#kind, __returned)
        }))
    }
}
