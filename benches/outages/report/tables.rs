//! The figures as Markdown.

use crate::run::{OUTAGE, Run, TRAFFIC};

fn row(run: &Run) -> String {
    let (all, during) = (run.figures(OUTAGE.start..TRAFFIC.length), run.figures(OUTAGE));
    let recovery = run.time_to_recover().map_or("never".into(), |time| format!("{:.1} s", time.as_secs_f64()));
    format!(
        "| {} | {:.1}% | {:.1}% | {:.1} s | {:.0}/s | {recovery} |\n",
        run.client,
        all.failed_percent,
        all.stale_percent,
        all.slowest.as_secs_f64(),
        during.requests_per_second,
    )
}

/// One table for each fault.
pub fn in_full(faults: &[(&str, Vec<Run>)]) -> String {
    let table = |(fault, runs): &(&str, Vec<Run>)| {
        let rows: String = runs.iter().map(row).collect();
        format!(
            "| the backend {fault} | failed | stale | slowest call | load | recovery |\n|{}\n{rows}",
            " --- |".repeat(6)
        )
    };
    faults.iter().map(table).collect::<Vec<_>>().join("\n")
}

/// One table, with a column for each fault.
pub fn in_brief(faults: &[(&str, Vec<Run>)]) -> String {
    let cell = |run: &Run| {
        let (all, during) = (run.figures(OUTAGE.start..TRAFFIC.length), run.figures(OUTAGE));
        let recovery = run.time_to_recover().map_or("never".into(), |time| format!("{:.0} s", time.as_secs_f64()));
        format!(" {:.0}%, {:.0}/s, {recovery} |", all.failed_percent, during.requests_per_second)
    };
    let row = |(index, first): (usize, &Run)| {
        format!("| {} |{}\n", first.client, faults.iter().map(|(_, runs)| cell(&runs[index])).collect::<String>())
    };
    let heads: String = faults.iter().map(|(fault, _)| format!(" it {fault} |")).collect();
    let rows: String = faults[0].1.iter().enumerate().map(row).collect();
    format!("| change |{heads}\n|{}\n{rows}", " --- |".repeat(faults.len() + 1))
}
