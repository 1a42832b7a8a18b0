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
    Ok(format!(
        "\n## Build time\n\n| debug build | bedeck | `cached` |\n| --- | --- | --- |\n\
         | clean, with one cached function | {ours_clean:.1} s | {peer_clean:.1} s |\n\
         | a crate of 500 cached functions, without its dependencies | {ours_many:.1} s | {peer_many:.1} s |\n"
    ))
}

fn times(dependency: &str, attribute: &str) -> Result<[f64; 2]> {
    let folder = tempfile::tempdir()?;
    let root = folder.path();
    std::fs::create_dir(root.join("src"))?;
    std::fs::write(
        root.join("Cargo.toml"),
        format!("[package]\nname = \"user\"\nedition = \"2024\"\n[dependencies]\n{dependency}\n"),
    )?;
    std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("Cargo.lock"), root.join("Cargo.lock"))?;
    let build = |functions: usize| -> Result<f64> {
        let definitions: String =
            (0..functions).map(|n| format!("{attribute}\nfn f{n}(key: u64) -> u64 {{ key + {n} }}\n")).collect();
        let calls: String = (0..functions).map(|n| format!("    f{n}(1);\n")).collect();
        std::fs::write(root.join("src/main.rs"), format!("{definitions}fn main() {{\n{calls}}}\n"))?;
        let start = Instant::now();
        let mut cargo = Command::new("cargo");
        cargo.args(["build", "--quiet", "--offline", "--target-dir", "target"]).env("CARGO_INCREMENTAL", "0");
        ensure!(cargo.current_dir(root).status()?.success(), "the build failed");
        Ok(start.elapsed().as_secs_f64())
    };
    Ok([build(1)?, median((0..3).map(|_| build(500)).collect::<Result<_>>()?)])
}
