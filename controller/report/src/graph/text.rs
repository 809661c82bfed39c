//! The graph report for a terminal: the call trees, then where the time goes.

use std::collections::BTreeMap;

use super::figures::Report;
use super::tree::{self, Line, shorten};
use crate::numbers::{counted, short, time, times};
use crate::text::{sanitize, table};

const KEY: &str = "Times are means in ms. LOCAL leaves out calls to others; ×n is calls per visit of the caller.";
const BAR_WIDTH: f64 = 20.0;

pub fn render(report: &Report) -> String {
    let mut sections = Vec::new();
    if report.traces > 0 {
        let counts = [(report.traces, "trace"), (report.spans, "span"), (report.services.len() as u64, "service")];
        let counts = counts.map(|(count, noun)| counted(count, noun)).join(", ");
        sections.push(format!("{counts}\n{KEY}"));
    } else {
        sections.push(KEY.into());
    }
    if report.operations.is_empty() {
        sections.push("No request to show.".into());
    } else {
        sections.push(call_trees(report));
    }
    if report.services.iter().any(|service| service.visits > 0) {
        sections.push(time_spent(report));
    }
    sections.push(objectives(report));
    let warnings = report.warnings.iter().map(|warning| format!("warning: {}", sanitize(&warning.message)));
    sections.push(warnings.collect::<Vec<_>>().join("\n"));
    sections.retain(|section| !section.is_empty());
    sections.join("\n\n")
}

fn call_trees(report: &Report) -> String {
    let row = |line: &Line| {
        let Line { label, edge, operation } = line;
        let calls = match (edge, operation) {
            (Some(edge), _) => Some(times(edge.multiplier)),
            (None, operation) => operation.filter(|each| each.visits > 0).map(|each| each.visits.to_string()),
        };
        [
            Some(label.clone()),
            calls,
            operation.and_then(|each| each.rate).map(short),
            operation.map(|each| each.response_ms).or(edge.map(|edge| edge.call_ms)).map(time),
            operation.map(|each| time(each.local_ms)),
            operation.map(|each| each.wait_ms).filter(|wait| *wait > 0.0).map(time),
            operation.and_then(|each| each.set_point_ms).map(time),
            operation.and_then(|each| each.local_set_point_ms).map(time),
        ]
    };
    let trees = tree::trees(report);
    let mut rows = Vec::new();
    for (at, lines) in trees.iter().enumerate() {
        // Operations that call nothing stand together.
        if at > 0 && (lines.len() > 1 || trees[at - 1].len() > 1) {
            rows.push(Default::default());
        }
        rows.extend(lines.iter().map(row));
    }
    sparse_table(["CALL TREE", ">VISITS", ">REQ/S", ">RESPONSE", ">LOCAL", ">WAIT", ">SET POINT", ">BUDGET"], &rows)
}

/// Local time and wait in all visits of each service, beside the time spent on each external.
fn time_spent(report: &Report) -> String {
    let mut parts = Vec::new();
    for each in &report.services {
        let figures = [Some(each.local_ms), Some(each.wait_ms).filter(|wait| *wait > 0.0), each.local_set_point_ms];
        parts.push((shorten(&each.name), each.visits, figures, each.requests * (each.local_ms + each.wait_ms)));
    }
    let requests: BTreeMap<_, _> = report.operations.iter().map(|it| ((&it.service, &it.name), it.requests)).collect();
    let mut externals: BTreeMap<_, (u64, f64, f64)> = BTreeMap::new();
    for edge in report.edges.iter().filter(|edge| edge.external && !edge.asynchronous && edge.calls > 0) {
        let (seen, calls, total) = externals.entry(&edge.to).or_default();
        let made = edge.multiplier * requests.get(&(&edge.from, &edge.from_operation)).unwrap_or(&0.0);
        (*seen, *calls, *total) = (*seen + edge.calls, *calls + made, *total + made * edge.call_ms);
    }
    for (name, (seen, calls, total)) in externals {
        parts.push((format!("{} (external)", shorten(name)), seen, [Some(total / calls), None, None], total));
    }
    parts.sort_by(|a, b| b.3.total_cmp(&a.3));

    let whole = parts.iter().map(|part| part.3).sum::<f64>().max(f64::MIN_POSITIVE);
    let row = |(name, visits, figures, total): (String, u64, [Option<f64>; 3], f64)| {
        let [local, wait, budget] = figures.map(|figure| figure.map(time));
        let share = format!("{:.1}%", 100.0 * total / whole);
        let bar = "█".repeat((BAR_WIDTH * total / whole).round() as usize);
        [Some(name), Some(visits.to_string()), local, wait, budget, Some(share), Some(bar)]
    };
    let rows: Vec<_> = parts.into_iter().map(row).collect();
    sparse_table(["WHERE THE TIME GOES", ">VISITS", ">LOCAL", ">WAIT", ">BUDGET", ">SHARE", ""], &rows)
}

/// What the budgets come from, or how to get some.
fn objectives(report: &Report) -> String {
    let mut given: Vec<_> = (report.operations.iter())
        .filter_map(|each| Some(format!("{} at {}", each.objective?, sanitize(&each.service))))
        .collect();
    given.dedup();
    if !given.is_empty() {
        let meaning = "SET POINT is the response time to aim at, and BUDGET the part of it that is the service's own.";
        return format!("Objective: {}.\n{meaning}", given.join(", "));
    }
    let entries = report.operations.iter().filter(|each| each.direct > 0);
    entries.max_by_key(|each| each.direct).map_or_else(String::new, |entry| {
        let is_plain = entry.service.chars().all(|c| c.is_alphanumeric() || "-_.:".contains(c));
        let service = if is_plain { &*entry.service } else { "SERVICE" };
        let roomy = (3.0 * entry.response_ms).max(1.0);
        let step = 10_f64.powf(roomy.log10().floor());
        format!("For budgets, add an objective, such as --sla {service}={}ms", (roomy / step).ceil() * step)
    })
}

/// Leaves out the columns that have no figure.
fn sparse_table<const N: usize>(headings: [&str; N], rows: &[[Option<String>; N]]) -> String {
    let used: Vec<_> = (0..N).filter(|&at| rows.iter().any(|row| row[at].is_some())).collect();
    let cells = |row: &[Option<String>; N]| used.iter().map(|&at| row[at].clone().unwrap_or_default()).collect();
    table(&used.iter().map(|&at| headings[at]).collect::<Vec<_>>(), rows.iter().map(cells))
}
