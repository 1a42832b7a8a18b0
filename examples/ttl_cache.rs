//! A lookup that runs once for each name, until it is invalidated.

#[bedeck::ttl_cache(ttl = "1m", max_size = 1_000, handle = profiles)]
fn profile(name: &str) -> String {
    println!("loading {name}");
    format!("the profile of {name}")
}

fn main() {
    for name in ["ada", "ada", "bob", "ada"] {
        println!("got {}", profile(name));
    }
    profiles().invalidate("ada");
    profile("ada");
    let stats = profiles().stats();
    println!("{stats:?}");
    assert_eq!((stats.hits, stats.misses), (2, 3));
}
