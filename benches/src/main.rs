//! Each decorator beside the crate it replaces, in one run. `run.sh` starts it.

mod around;
mod atomic;
mod build_time;
mod cache;
mod calls;
mod chart;
mod crowd;
mod footprint;
mod measure;
mod report;
mod scale;
mod traffic;

use measure::Bench;

fn main() -> anyhow::Result<()> {
    let filter = std::env::args().nth(1);
    let mut bench = Bench::new(filter.clone());
    cache::measure(&mut bench);
    calls::measure(&mut bench);
    around::measure(&mut bench);
    atomic::measure(&mut bench)?;

    let mut text = report::comparisons(&bench.cases);
    let sections: [(&str, report::Section); 4] = [
        ("scale", scale::measure),
        ("crowd", crowd::measure),
        ("footprint", footprint::measure),
        ("build", build_time::measure),
    ];
    for (name, section) in sections {
        if bench.wants(name) {
            text += &section(&mut bench)?;
        }
    }
    println!("\n{text}\n{}", report::misses(&bench.cases));
    if filter.is_none() {
        report::publish(&text, &chart::draw(&bench.cases))?;
    }
    Ok(())
}
