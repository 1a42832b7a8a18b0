//! How long a user's crate takes to build, in the debug profile.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::measure::{Bench, median};

pub fn measure(_: &mut Bench) -> Result<String> {
    let bedeck = format!("bedeck.path = {:?}", Path::new(env!("CARGO_MANIFEST_DIR")).join("../runtime"));
    let [ours_clean, ours_many] = times(&bedeck, "#[bedeck::ttl_cache(ttl = \"1m\", max_size = 100)]")?;
    let [peer_clean, peer_many] =
        times("cached = \"4.1\"", "#[cached::macros::cached(ttl_secs = 60, max_size = 100)]")?;
    let checks = check_times(&bedeck)?;
    Ok(format!(
        "\n## Build time\n\n| debug build | bedeck | `cached` |\n| --- | --- | --- |\n\
         | clean, with one cached function | {ours_clean:.1} s | {peer_clean:.1} s |\n\
         | a crate of 500 cached functions, without its dependencies | {ours_many:.1} s | {peer_many:.1} s |\n{checks}"
    ))
}

fn times(dependency: &str, attribute: &str) -> Result<[f64; 2]> {
    let user = Crate::new(dependency)?;
    let build = |functions: usize| {
        let definitions: String =
            (0..functions).map(|n| format!("{attribute}\nfn f{n}(key: u64) -> u64 {{ key + {n} }}\n")).collect();
        let calls: String = (0..functions).map(|n| format!("    f{n}(1);\n")).collect();
        user.time("build", &format!("{definitions}fn main() {{\n{calls}}}\n"))
    };
    Ok([build(1)?, median((0..3).map(|_| build(500)).collect::<Result<_>>()?)])
}

const PEER: &str = "tracing::instrument(skip_all)";

const ATTRIBUTES: &[&str] = &[
    "around(wrapper)",
    "atomic(begin = begin(), bind = _tx)",
    "capture_span",
    "circuit_breaker",
    "concurrency_limit(8)",
    "deprecated_warning",
    "rate_limit(calls = 100, per = \"1s\")",
    "retry",
    "timeout(\"1s\")",
    "timing",
    "ttl_cache",
];

/// What the attributes name, for sync functions and for async ones.
const KINDS: [(&str, &str); 2] = [
    ("", "fn wrapper<R>(call: impl FnOnce() -> R) -> R { call() }"),
    ("async", "async fn wrapper<R>(call: impl Future<Output = R>) -> R { call.await }"),
];

/// A table of `cargo check` with one attribute on each of 300 functions, beside `tracing::instrument`.
fn check_times(bedeck: &str) -> Result<String> {
    let user = Crate::new(&format!("{bedeck}\ntracing = \"0.1\""))?;
    user.time("check", "fn main() {}")?;
    let check = |attribute: &str, (kind, wrapper): (&str, &str)| {
        let function = |n| {
            format!(
                "#[{attribute}]\n{kind} fn f{n}(id: u64, path: &str) -> Result<u64> {{\n\
                 let bytes = std::fs::read(path)?;\nOk(id + bytes.len() as u64 + {n})\n}}\n"
            )
        };
        let functions: String = (0..300).map(function).collect();
        let source = format!(
            "#![allow(dead_code)]\nuse std::io::Result;\n{wrapper}\nstruct Tx;\n{kind} fn begin() -> Result<Tx> {{ Ok(Tx) }}\n\
             impl Tx {{ {kind} fn commit(self) -> Result<()> {{ Ok(()) }} {kind} fn rollback(self) -> Result<()> {{ Ok(()) }} }}\n\
             {functions}fn main() {{}}\n"
        );
        (0..3).map(|_| user.time("check", &source)).collect::<Result<_>>().map(median)
    };
    let both = |attribute: &str| Ok::<_, anyhow::Error>([check(attribute, KINDS[0])?, check(attribute, KINDS[1])?]);
    let row = |attribute: &str, [sync, asynchronous]: [f64; 2], peer: [f64; 2]| {
        let shares = [sync / peer[0], asynchronous / peer[1]];
        format!("| `#[{attribute}]` | {sync:.2} s | {:.2}× | {asynchronous:.2} s | {:.2}× |\n", shares[0], shares[1])
    };

    let peer = both(PEER)?;
    let mut table = "\n| `cargo check` of 300 functions | sync | of the peer's time | async | of the peer's time |\n\
                     | --- | --- | --- | --- | --- |\n"
        .to_owned();
    table += &row(PEER, peer, peer);
    for attribute in ATTRIBUTES {
        table += &row(attribute, both(&format!("bedeck::{attribute}"))?, peer);
    }
    Ok(table)
}

/// A user's crate, in a folder of its own.
struct Crate(tempfile::TempDir);

impl Crate {
    fn new(dependencies: &str) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let root = folder.path();
        std::fs::create_dir(root.join("src"))?;
        std::fs::write(
            root.join("Cargo.toml"),
            format!("[package]\nname = \"user\"\nedition = \"2024\"\n[dependencies]\n{dependencies}\n"),
        )?;
        std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("Cargo.lock"), root.join("Cargo.lock"))?;
        Ok(Self(folder))
    }

    /// The seconds that a cargo `command` takes once the program is `source`.
    fn time(&self, command: &str, source: &str) -> Result<f64> {
        std::fs::write(self.0.path().join("src/main.rs"), source)?;
        let start = Instant::now();
        let mut cargo = Command::new("cargo");
        cargo.args([command, "--quiet", "--offline", "--target-dir", "target"]).env("CARGO_INCREMENTAL", "0");
        ensure!(cargo.current_dir(self.0.path()).status()?.success(), "the build failed");
        Ok(start.elapsed().as_secs_f64())
    }
}
