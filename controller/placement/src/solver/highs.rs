//! HiGHS, as a process of its own: linking it would take CMake and a C++ compiler to build trimtab.

use std::fs;
use std::process::Command;
use std::time::Instant;

use super::task::{Outcome, Task};
use crate::programme::{Domain, Relation};

pub fn solve(task: &Task) -> Result<Outcome, String> {
    let folder = tempfile::tempdir().map_err(|cause| format!("cannot make a folder for highs: {cause}"))?;
    let mut options = format!("mip_rel_gap = {}\nthreads = 1\nsolution_file = solution\n", task.gap());
    options += "write_solution_to_file = true\n";
    if let Some(deadline) = task.deadline {
        options += &format!("time_limit = {}\n", deadline.saturating_duration_since(Instant::now()).as_secs_f64());
    }
    let mut files = vec![("model.lp", model(task))];
    if let Some(start) = &task.start {
        options += "read_solution_file = start\n";
        let values: String = start.iter().map(|(it, value)| format!("x{0} {value} {0}\n", it.0)).collect();
        let head = "Model status\nUnknown\n\n# Primal solution values\nFeasible\nObjective 0\n# Columns -";
        files.push(("start", format!("{head}{}\n{values}", start.len())));
    }
    for (name, text) in files.into_iter().chain([("options", options)]) {
        fs::write(folder.path().join(name), text).map_err(|cause| format!("cannot write a file for highs: {cause}"))?;
    }
    let output = Command::new("highs").args(["--options_file", "options", "model.lp"]).current_dir(&folder).output();
    let output =
        output.map_err(|cause| format!("cannot run highs: {cause}. Install HiGHS, or use --solver built-in"))?;
    let (log, solution) = (String::from_utf8_lossy(&output.stdout), fs::read_to_string(folder.path().join("solution")));
    let outcome = solution.ok().and_then(|solution| read(&solution, &log, task.programme.domains.len()));
    outcome.ok_or_else(|| format!("highs ended with {}: {}", output.status, log.lines().last().unwrap_or_default()))
}

/// In the LP format. The objective names every variable, which fixes their order.
fn model(task: &Task) -> String {
    let term = |(at, factor): (usize, f64)| format!(" {factor:+e} x{at}\n");
    let mut text = format!("min\n{}st\n", task.costs().into_iter().enumerate().map(term).collect::<String>());
    for row in task.rows() {
        text.extend(row.sum.iter().map(|&(variable, factor)| term((variable.0, factor))));
        let relation = match row.relation {
            Relation::AtMost => "<=",
            Relation::Equal => "=",
            Relation::AtLeast => ">=",
        };
        text += &format!(" {relation} {:e}\n", row.limit);
    }
    let domains = || task.programme.domains.iter().enumerate();
    let bounds: String =
        domains().map(|(at, it)| format!(" {} <= x{at} <= 1\n", u8::from(*it == Domain::One))).collect();
    let binaries: String =
        domains().filter(|(_, it)| **it == Domain::Binary).map(|(at, _)| format!(" x{at}\n")).collect();
    format!("{text}bounds\n{bounds}binary\n{binaries}end\n")
}

fn read(solution: &str, log: &str, variables: usize) -> Option<Outcome> {
    let status = solution.lines().nth(1)?.to_lowercase();
    if status.contains("infeasible") {
        return Some(Outcome::Infeasible);
    }
    let bound = log.rsplit_once("Dual bound").and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
    let bound = bound.unwrap_or(f64::NEG_INFINITY);
    let Some((_, columns)) = solution.split_once("\nFeasible\n") else {
        return status.contains("time limit").then_some(Outcome::OutOfTime { bound });
    };
    let value = |(at, line): (usize, &str)| line.strip_prefix(&format!("x{at} "))?.parse().ok();
    let values: Vec<f64> = columns.lines().skip(2).take(variables).enumerate().map(value).collect::<Option<_>>()?;
    (values.len() == variables).then_some(Outcome::Solved { values, bound })
}
