//! Every second of a simulation, as CSV and as a plot.

use trimtab_sim::plot::{Chart, Panel};
use trimtab_sim::{Function, Outcome, Point};

use super::comparison::Comparison;
use crate::text::sanitize;

pub fn csv(comparisons: &[Comparison]) -> String {
    let mut csv = String::from("scenario,policy,function,second,requests,response_ms,quota_cpus,usage_cpus\n");
    for comparison in comparisons {
        for (policy, outcome) in &comparison.outcomes {
            for function in &outcome.functions {
                let names = format!("{},{policy},{}", field(&comparison.name), field(&function.name));
                for (second, Point { requests, response_ms, quota, usage }) in function.series.iter().enumerate() {
                    let response = response_ms.map(|ms| format!("{ms:.3}")).unwrap_or_default();
                    csv += &format!("{names},{second},{requests:.3},{response},{quota:.4},{usage:.4}\n");
                }
            }
        }
    }
    csv
}

/// A name may have come from a span, and a spreadsheet must not run it as a formula.
fn field(text: &str) -> String {
    let text = if text.starts_with(['=', '+', '-', '@']) { format!("'{}", sanitize(text)) } else { sanitize(text) };
    if text.contains([',', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

/// The load and the cores of the whole application, and the response time at its first entry point.
pub fn chart(comparison: &Comparison) -> Chart {
    let outcomes = || comparison.outcomes.iter().map(|(_, outcome)| outcome);
    let load = Panel {
        title: "Calls a second, all services".into(),
        lines: outcomes().take(1).map(|outcome| total(outcome, |point| point.requests)).collect(),
        is_shared: true,
        rule: None,
    };
    // The limits that containers start with would flatten the rest.
    let warm_up = comparison.scenario.warm_up.0.as_secs() as usize;
    let scored = |mut line: Vec<Option<f64>>| {
        line[..warm_up].fill(None);
        line
    };
    let cores = Panel {
        title: "Cores allocated, all services".into(),
        lines: outcomes().map(|outcome| scored(total(outcome, |point| point.quota))).collect(),
        is_shared: false,
        rule: None,
    };
    let entries: Vec<&Function> = outcomes().filter_map(|outcome| outcome.functions.first()).collect();
    let response = entries.first().map(|entry| Panel {
        title: format!("Mean response time of {}, ms", entry.name),
        lines: entries.iter().map(|entry| entry.series.iter().map(|point| point.response_ms).collect()).collect(),
        is_shared: false,
        rule: entry.limit.map(|limit| (limit.as_secs_f64() * 1e3, "the objective's limit".into())),
    });
    Chart {
        title: comparison.name.clone(),
        legend: comparison.outcomes.iter().map(|(policy, _)| policy.to_string()).collect(),
        panels: [load, cores].into_iter().chain(response).collect(),
    }
}

fn total(outcome: &Outcome, value: fn(&Point) -> f64) -> Vec<Option<f64>> {
    let seconds = outcome.functions.first().map_or(0, |function| function.series.len());
    let at = |second: usize| Some(outcome.functions.iter().map(|function| value(&function.series[second])).sum());
    (0..seconds).map(at).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_stays_text_in_a_spreadsheet() {
        assert_eq!(super::field("=SUM(1,\"2\")\n"), r#""'=SUM(1,""2"")\n""#);
    }
}
