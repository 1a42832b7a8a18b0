use proc_macro2::{Ident, TokenStream};
use syn::{LitStr, Result};

use crate::syntax::code::optional;
use crate::option_groups::{ErrorFilter, Failure};
use crate::function::Function;
use crate::options::{self, Count, Duration, Flag, Hook, Names, Number, Pattern};
use crate::pipeline::{Decorator, Layer, Lent, Origin};
use crate::syntax::types;

options! {
    pub struct Retry {
        attempts: Count,
        delay: Duration,
        backoff: Number,
        max_delay: Duration,
        jitter: Flag,
        on: Pattern,
        ignore: Pattern,
        when: Hook,
        delay_from: Hook,
        max_elapsed: Duration,
        on_retry: Hook,
        resource: LitStr,
        keep: Names,
        error: Hook,
        panic: Flag,
    }
}

impl Retry {
    fn failure(&self) -> Failure<'_> {
        Failure { error: &self.error, panic: &self.panic }
    }

    fn policy(&self, layer: &mut Layer<'_>) -> TokenStream {
        let (runtime, name, clock, jitter) = (layer.runtime, layer.function.name(), layer.clock(), self.jitter.is_some());
        let (attempts, backoff) = (layer.option(&self.attempts), layer.option(&self.backoff));
        let [delay, max_delay, max_elapsed] = [&self.delay, &self.max_delay, &self.max_elapsed].map(|d| layer.option(d));
        code!(#runtime::retry::Policy {
            function: #name,
            clock: #clock,
            attempts: #attempts,
            delay: #delay,
            backoff: #backoff,
            max_delay: #max_delay,
            max_elapsed: #max_elapsed,
            jitter: #jitter,
        })
    }

    /// What the caller gets when attempts or time run out.
    fn exhausted(&self, layer: &Layer<'_>) -> TokenStream {
        let Some(resource) = self.resource.as_deref() else { return code!(__result) };
        let (span, output) = (layer.function.output.span, &layer.function.output);
        self.failure().or_fail(layer, &code!(span=> __retry.exhausted::<#output>(#resource, __result)))
    }
}

impl Decorator for Retry {
    fn validate(&self, _: &Origin) -> Result<()> {
        options::requires(&self.error, &self.resource, "resource = \"..\"")?;
        options::requires(&self.panic, &self.resource, "resource = \"..\"")?;
        self.failure().validate()
    }

    fn covers(&self, method: &Function, _: &Origin) -> bool {
        method.output.is_spelled_result()
    }

    fn wrap(&self, layer: &mut Layer<'_>) -> Result<TokenStream> {
        layer.require_async_timers()?;
        let (runtime, output) = (layer.runtime, &layer.function.output);
        if let Some(resource) = self.resource.as_ref().filter(|_| types::inside(&output.written, "Option").is_some()) {
            refuse!(resource.name, "remove `resource`, or return a `Result`: an `Option` has no place for `Error::Exhausted`");
        }
        let policy = self.policy(layer);
        let kept: Vec<&Ident> = layer.named(self.keep.as_ref())?.iter().map(|parameter| &parameter.name).collect();
        let (Lent { prepare, expression: attempt }, sleep) = if layer.function.is_async() {
            (layer.repeated(&kept, |layer| layer.deferred().map(|inner| code!(__retry.attempt(#inner).await)))?, code!(sleep_async().await))
        } else {
            (layer.repeated(&kept, Layer::inner)?, code!(sleep()))
        };

        let span = output.span;
        let failure = layer.at_output(&code!(retry::failure));
        let failure = code!(span=> #failure::<#output, _>(&__result));
        let filter = ErrorFilter { on: &self.on, ignore: &self.ignore, when: &self.when };
        let retryable = layer.user_code(&filter.test(runtime, &code!(__failure)));
        let hook = |hook: &Hook, arity| layer.user_code(&hook.closure(arity));
        let asked_wait = match self.delay_from.as_deref().map(|delay_from| hook(delay_from, 1)) {
            Some(delay_from) => code!(#runtime::ask(__failure, #delay_from)),
            None => optional(None::<TokenStream>),
        };
        let on_retry = self.on_retry.iter().map(|on_retry| hook(on_retry, 3));
        let exhausted = self.exhausted(layer);
        // The result's scope ends before the wait, so an error that isn't `Send` stays out of the future.
        Ok(code!({
            let mut __retry = #runtime::retry::Retry::new(#policy);
            #prepare
            loop {
                let __wait = {
                    let __result: #output = #attempt;
                    let ::core::option::Option::Some(__failure) = #failure else { break __result };
                    if !(#retryable) {
                        break __result;
                    }
                    match __retry.failed(#runtime::show(__failure).shown(), #asked_wait) {
                        #runtime::retry::Next::Wait(__wait) => {
                            #(__wait.announce(__failure, #on_retry);)*
                            __wait
                        }
                        #runtime::retry::Next::Exhausted => break #exhausted,
                        #runtime::retry::Next::Stop => break __result,
                    }
                };
                __wait.#sleep;
            }
        }))
    }
}
