use proc_macro2::TokenStream;
use syn::{Expr, LitStr, Result};

use crate::option_groups::{Failure, Key, Sharing};
use crate::function::Function;
use crate::options::{self, Count, Duration, Flag, Hook};
use crate::pipeline::{Decorator, Layer, Origin};

options! {
    pub struct RateLimit {
        calls: Count,
        per: Duration,
        key: Expr,
        wait: Flag,
        redis: Expr,
        name: LitStr,
        fail_open: Flag,
        error: Hook,
        panic: Flag,
    }
}

impl RateLimit {
    fn failure(&self) -> Failure<'_> {
        Failure { error: &self.error, panic: &self.panic }
    }

    fn sharing(&self) -> Sharing<'_> {
        Sharing { redis: &self.redis, name: &self.name }
    }

    fn quota(&self) -> Result<(&Count, &Duration)> {
        let quota = self.calls.as_deref().zip(self.per.as_deref());
        quota.ok_or_else(|| options::missing("give `calls` and `per`, as in `#[rate_limit(calls = 100, per = \"1m\")]`"))
    }
}

impl Decorator for RateLimit {
    fn validate(&self, origin: &Origin) -> Result<()> {
        self.quota()?;
        if let Some(per) = self.per.as_ref().filter(|per| per.literal().is_some_and(|per| per.is_zero())) {
            refuse!(per.name, "make `per` longer than zero: an empty window limits nothing");
        }
        options::requires(&self.name, &self.redis, "redis = ..")?;
        options::requires(&self.fail_open, &self.redis, "redis = ..")?;
        self.sharing().validate(origin)?;
        self.failure().validate()
    }

    fn covers(&self, method: &Function, _: &Origin) -> bool {
        self.failure().covers(method)
    }

    fn wrap(&self, layer: &mut Layer<'_>) -> Result<TokenStream> {
        let (runtime, function, site, wait) = (layer.runtime, layer.function.name(), layer.site(), self.wait.is_some());
        let (calls, per) = self.quota()?;
        let (calls, per) = (layer.value(calls), layer.value(per));
        let quota = code!(|| #runtime::rate_limit::Quota { calls: #calls, per: #per });
        let limit = code!((#runtime::rate_limit::Limit { function: #function, wait: #wait }));
        let key = self.key.as_deref().map_or_else(|| code!(()), |key| Key::of_expression(key).lookup_in(layer));

        let server = self.sharing().server(layer)?;
        let awaits = layer.function.is_async() && (wait || server.is_some());
        if awaits {
            layer.require_async_timers()?;
        }
        let (admit, awaited) = if awaits { (code!(admit_async), code!(.await)) } else { (code!(admit), code!()) };
        let admitted = if let Some((redis, name)) = server {
            let fail_open = self.fail_open.is_some();
            let key = code!(&#runtime::Lookup::to_key(&#key));
            code!({
                let __shared = #limit.shared((#site, || ()), #quota, #key, #redis, #name, #fail_open);
                __shared.#admit() #awaited
            })
        } else {
            let windows = if self.key.is_some() { code!(Keyed<_>) } else { code!(Single) };
            code!(match &#key {
                __key => {
                    let __windows: &#runtime::rate_limit::#windows = #runtime::rate_limit::windows(#site, || (), __key, #quota);
                    #limit.#admit(__windows, __key) #awaited
                }
            })
        };
        let inner = layer.inner()?;
        let next = self.failure().then(layer, &code!(__admitted), &code!(()), &inner);
        Ok(code!({
            let __admitted = #admitted;
            #next
        }))
    }
}
