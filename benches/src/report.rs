//! The tables, and their place in `docs/performance.md`.

use std::path::Path;

use anyhow::{Context, Result};

use crate::measure::{Bar, Bench, Case};

pub type Section = fn(&mut Bench) -> Result<String>;

const BEGIN: &str = "<!-- written by benches/run.sh -->\n";
const END: &str = "<!-- end of what is written -->\n";

fn time(nanos: f64) -> String {
    match nanos {
        ..100.0 => format!("{nanos:.1} ns"),
        ..1_000.0 => format!("{nanos:.0} ns"),
        _ => format!("{:.1} µs", nanos / 1e3),
    }
}

pub fn comparisons(cases: &[Case]) -> String {
    let row = |case: &Case| {
        let (peer, peer_time) = case.peer();
        let others: Vec<_> = case.others.iter().map(|(name, nanos)| format!("{name}: {}", time(*nanos))).collect();
        let (name, ours, speed) = (case.name, time(case.ours), peer_time / case.ours);
        format!("| {name} | {ours} | {peer}: {} | {speed:.2}× | {} |\n", time(peer_time), others.join("; "))
    };
    let rows: String = cases.iter().map(row).collect();
    format!("| case | bedeck | peer | speed | for scale |\n| --- | --- | --- | --- | --- |\n{rows}")
}

/// The cases that fall short of what we aim for. They are printed, and not published.
pub fn misses(cases: &[Case]) -> String {
    let line = |case: &Case| {
        let bar = match case.bar {
            Bar::TimesAsFast(factor) => format!("{factor}×"),
            Bar::TimesAsSlow(factor) => format!("{:.2}×", 1.0 / factor),
            Bar::NanosMore(nanos) => format!("+{nanos} ns"),
        };
        format!("Missed: {}, whose bar is {bar}.\n", case.name)
    };
    cases.iter().filter(|case| !case.meets_bar()).map(line).collect()
}

fn machine() -> Result<String> {
    let processors = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = processors
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
        .map_or("a processor", |(_, name)| name);
    let rustc = String::from_utf8(std::process::Command::new("rustc").arg("-V").output()?.stdout)?;
    let (cores, version) = (std::thread::available_parallelism()?, rustc.split(' ').nth(1).unwrap_or_default());
    Ok(format!(
        "Measured on {cores} cores of {model}, {} {}, with Rust {version}.",
        std::env::consts::ARCH,
        std::env::consts::OS
    ))
}

pub fn publish(tables: &str, chart: &str) -> Result<()> {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs");
    let page = std::fs::read_to_string(docs.join("performance.md"))?;
    let (before, rest) = page.split_once(BEGIN).context("the page has lost its first marker")?;
    let (_, after) = rest.split_once(END).context("the page has lost its last marker")?;
    std::fs::write(docs.join("performance.md"), format!("{before}{BEGIN}\n{}\n\n{tables}\n{END}{after}", machine()?))?;
    Ok(std::fs::write(docs.join("performance.svg"), chart)?)
}
