use std::net::SocketAddr;

use axum::Router;
use axum::extract::{ConnectInfo, Query, State};
use axum::routing::get;
use bedeck::{Redis, rate_limit, timeout};

#[derive(serde::Deserialize)]
struct Search {
    team: String,
    index: String,
    q: String,
}

/// Each address gets five searches a minute for a team and an index, whatever it searches for.
#[timeout("2s")]
#[rate_limit(calls = 5, per = "1m", key = (client.ip(), search.team, search.index), redis = redis, name = "search")]
async fn search(
    State(redis): State<Redis>,
    ConnectInfo(client): ConnectInfo<SocketAddr>,
    Query(search): Query<Search>,
) -> Result<String, bedeck::Error> {
    Ok(format!("nothing in {} matches {:?}\n", search.index, search.q))
}

pub fn router(redis: Redis) -> Router {
    Router::new().route("/search", get(search)).with_state(redis)
}
