//! The figures of a simulation, beside the published ones where the scenario has them.

use serde::Serialize;
use trimtab_sim::{Figures, Totals};

use super::comparison::Comparison;
use crate::text;

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    first: Option<Run<'a>>,
    seed: u64,
    /// The other policies and scenarios.
    compared: Vec<Run<'a>>,
}

#[derive(Serialize)]
struct Run<'a> {
    scenario: &'a str,
    policy: String,
    overall: Row<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    totals: Option<Totals>,
    functions: Vec<Row<'a>>,
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    #[serde(flatten)]
    figures: Figures,
    #[serde(skip_serializing_if = "Option::is_none")]
    published: Option<Figures>,
}

fn runs(comparison: &Comparison) -> impl Iterator<Item = Run<'_>> {
    comparison.outcomes.iter().map(|(policy, outcome)| {
        let row = |name, figures| Row { name, figures, published: comparison.scenario.published(*policy, name) };
        Run {
            scenario: &comparison.name,
            policy: policy.to_string(),
            overall: row(None, outcome.overall),
            totals: outcome.totals,
            functions: outcome.functions.iter().map(|each| row(Some(&each.name), each.figures)).collect(),
        }
    })
}

pub fn json(comparisons: &[Comparison], seed: u64) -> serde_json::Result<String> {
    let mut runs = comparisons.iter().flat_map(runs);
    serde_json::to_string_pretty(&Report { first: runs.next(), seed, compared: runs.collect() })
}

/// A table of each scenario's functions, and last the overall rows of them all.
pub fn text(comparisons: &[Comparison]) -> String {
    let compared: Vec<Vec<Run>> = comparisons.iter().map(|comparison| runs(comparison).collect()).collect();
    let mut tables = Vec::new();
    for runs in &compared {
        let Some(first) = runs.first() else { continue };
        let rows = (0..first.functions.len()).flat_map(|at| runs.iter().map(move |run| (run, &run.functions[at])));
        tables.push(format!("{}\n{}", text::sanitize(first.scenario), table("FUNCTION", rows.collect())));
    }
    let overall = compared.iter().flatten().map(|run| (run, &run.overall));
    tables.push(format!("overall\n{}", table("SCENARIO", overall.collect())));
    let totals: Vec<_> = compared.iter().flatten().filter_map(totals).collect();
    if !totals.is_empty() {
        tables.push(format!("totals\n{}", text::table(&TOTALS, totals)));
    }
    tables.join("\n\n")
}

const TOTALS: [&str; 8] =
    ["SCENARIO", "POLICY", ">CORES", ">USED", ">LATENCY/LIMIT", ">MISSED WINDOWS", ">RUNS MET", ">WRITES/S"];

fn totals(run: &Run) -> Option<Vec<String>> {
    let totals = run.totals?;
    Some(vec![
        run.scenario.to_owned(),
        run.policy.clone(),
        format!("{:.2}", totals.quota_cpus),
        format!("{:.2}", totals.usage_cpus),
        totals.latency_percent.map_or("-".into(), |percent| format!("{percent:.0}%")),
        format!("{:.0}%", totals.missed_windows_percent),
        format!("{:.0}%", totals.met_percent),
        format!("{:.3}", totals.writes_per_second),
    ])
}

fn table(subject: &str, rows: Vec<(&Run, &Row)>) -> String {
    let has_published = rows.iter().any(|(_, row)| row.published.is_some());
    let mut headings = vec![subject, "POLICY"];
    for heading in [">RESPONSE MS", ">VIOLATIONS %", ">MILLICORES"] {
        headings.push(heading);
        headings.extend(has_published.then_some(">PUBLISHED"));
    }
    let cells = |(run, row): (&Run, &Row)| {
        let mut cells = vec![row.name.unwrap_or(run.scenario).to_owned(), run.policy.clone()];
        for (own, published) in columns(Some(row.figures)).into_iter().zip(columns(row.published)) {
            cells.push(own);
            cells.extend(has_published.then_some(published));
        }
        cells
    };
    text::table(&headings, rows.into_iter().map(cells))
}

fn columns(figures: Option<Figures>) -> [String; 3] {
    let show = |value: Option<f64>, decimals: usize| value.map_or("-".into(), |value| format!("{value:.decimals$}"));
    [
        show(figures.map(|each| each.response_ms), 1),
        show(figures.and_then(|each| each.violations_percent), 1),
        show(figures.map(|each| each.millicores), 0),
    ]
}
