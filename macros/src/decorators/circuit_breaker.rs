use proc_macro2::TokenStream;
use syn::{Expr, Result};

use crate::option_groups::{ErrorFilter, Failure, Key};
use crate::function::Function;
use crate::options::{self, Count, Duration, Flag, Hook, Number, Pattern};
use crate::pipeline::{Decorator, Layer, Origin};

options! {
    pub struct CircuitBreaker {
        failures: Count,
        failure_rate: Number,
        window: Count,
        cooldown: Duration,
        probes: Count,
        on: Pattern,
        ignore: Pattern,
        when: Hook,
        key: Expr,
        error: Hook,
        panic: Flag,
    }
}

impl CircuitBreaker {
    fn failure(&self) -> Failure<'_> {
        Failure { error: &self.error, panic: &self.panic }
    }
}

impl Decorator for CircuitBreaker {
    fn validate(&self, _: &Origin) -> Result<()> {
        options::exclusive(&self.failures, &self.failure_rate, "either one says when the circuit opens")?;
        options::requires(&self.window, &self.failure_rate, "failure_rate = 0.5")?;
        if let Some(rate) = self.failure_rate.as_ref().filter(|rate| rate.literal.is_some_and(|rate| rate > 1.0)) {
            refuse!(rate.expr, "make `failure_rate` a share of at most 1, such as 0.5 for half");
        }
        self.failure().validate()
    }

    fn covers(&self, method: &Function, _: &Origin) -> bool {
        self.failure().covers(method)
    }

    fn wrap(&self, layer: &mut Layer<'_>) -> Result<TokenStream> {
        let (runtime, function, output) = (layer.runtime, layer.function.name(), &layer.function.output);
        let [failures, window, probes] = [&self.failures, &self.window, &self.probes].map(|count| layer.option(count));
        let (failure_rate, cooldown) = (layer.option(&self.failure_rate), layer.option(&self.cooldown));
        let key = self.key.as_deref().map_or_else(|| code!(()), |key| Key::of_expression(key).lookup_in(layer));
        let (site, kind, keyed) = (layer.site(), layer.kind(), self.key.is_some());
        let filter = ErrorFilter { on: &self.on, ignore: &self.ignore, when: &self.when };
        let counts = layer.user_code(&filter.test(runtime, &code!(__failure)));
        let inner = layer.inner()?;
        let call = code!({
            let __returned: #output = #inner;
            __permit.finish(#kind, __returned, |__failure| #counts)
        });
        let next = self.failure().then(layer, &code!(__admitted), &code!(__permit), &call);
        Ok(code!({
            let __admitted = #runtime::circuit_breaker::admit(#site, || (), || #runtime::circuit_breaker::Config {
                function: #function,
                keyed: #keyed,
                failures: #failures,
                failure_rate: #failure_rate,
                window: #window,
                cooldown: #cooldown,
                probes: #probes,
            }, #key);
            #next
        }))
    }
}
