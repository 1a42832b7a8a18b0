//! The outage benchmark. It rewrites the tables and the chart of `docs/outages.md`.

mod chart;
mod clients;
mod run;
mod tables;

use std::path::Path;
use std::{fs, io};

use clients::Client;
use run::{FAULTS, Run};

fn through_each_fault(clients: &[Client]) -> [(&'static str, Vec<Run>); FAULTS.len()] {
    FAULTS.map(|(name, fault)| (name, clients.iter().map(|client| Run::of(client, fault)).collect()))
}

/// Replaces what stands between the page's two comments for `part`.
fn fill(page: &str, part: &str, text: &str) -> io::Result<String> {
    let (start, end) = (format!("<!-- {part}, written by the benchmark -->\n"), format!("<!-- end of {part} -->"));
    let around = page.split_once(&start).and_then(|(before, rest)| Some((before, rest.split_once(&end)?.1)));
    let (before, after) = around.ok_or_else(|| io::Error::other(format!("the page has no place for the {part}")))?;
    Ok(format!("{before}{start}\n{text}\n{end}{after}"))
}

fn main() -> io::Result<()> {
    if !outages::clock::IS_SUPPORTED {
        return Err(io::Error::other("the virtual clock needs Linux"));
    }
    let (compared, changes) = (through_each_fault(&clients::COMPARED), through_each_fault(&clients::ONE_CHANGE));
    let (results, changes) = (tables::in_full(&compared), tables::in_brief(&changes));
    println!("{results}\n{changes}");

    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs");
    let page = fs::read_to_string(docs.join("outages.md"))?;
    fs::write(docs.join("outages.md"), fill(&fill(&page, "results", &results)?, "changes", &changes)?)?;
    fs::write(docs.join("outages.svg"), chart::draw(&compared))
}
