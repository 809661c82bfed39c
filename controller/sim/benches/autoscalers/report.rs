//! Runs every contender on every case, and sets the results out.

use anyhow::Result;
use trimtab_core::{Part as TrimPart, PolicyKind};
use trimtab_sim::Contender;
use trimtab_sim::plot::Bars;

use crate::Part;
use crate::cases::{Application, LOADS, OBJECTIVES};
use crate::runs::{Runs, Score};
use crate::tuning::{self, Ladder, Setting};

const FIGURES: &str = "Cores | Used | Latency / limit | Missed windows | Writes/s | Runs met";

/// What a contender made of one application: for each objective and then each load, if any setting counted.
type Cells = Vec<Option<(Setting, Score)>>;

struct Row {
    name: String,
    is_tuned_per_load: bool,
    applications: Vec<Cells>,
}

pub struct Results {
    applications: Vec<String>,
    rows: Vec<Row>,
}

impl Results {
    pub fn measure(applications: &[Application], parts: &[Part], runs: &mut Runs) -> Result<Self> {
        let defaults = |contender| (vec![vec![Setting::Default(contender)]], false);
        let mut contenders = Vec::new();
        for part in parts {
            match part {
                Part::Trim => contenders.push(defaults(PolicyKind::Trim.into())),
                Part::Ablation => contenders.extend(
                    [TrimPart::Graph, TrimPart::LocalBudgets, TrimPart::SlowLoop]
                        .map(Contender::TrimWithout)
                        .map(defaults),
                ),
                Part::Baselines => {
                    contenders
                        .extend(tuning::baselines().into_iter().flat_map(|each| [(each.clone(), true), (each, false)]));
                }
            }
        }
        let mut rows = Vec::new();
        for (ladders, is_tuned_per_load) in contenders {
            let first = ladders[0][0];
            let name = match first {
                Setting::Default(contender) => contender.to_string(),
                _ => format!("{}, {}", first.contender(), if is_tuned_per_load { "per load" } else { "one setting" }),
            };
            eprintln!("running {name}");
            let cells = applications.iter().map(|application| cells(application, &ladders, is_tuned_per_load, runs));
            rows.push(Row { name, is_tuned_per_load, applications: cells.collect::<Result<_>>()? });
        }
        Ok(Self { applications: applications.iter().map(|each| each.name.clone()).collect(), rows })
    }

    pub fn tables(&self) -> String {
        let mut lines = vec![format!("| Policy | {} | {FIGURES} |", self.applications.join(" | "))];
        lines.push(rule(7 + self.applications.len()));
        for row in &self.rows {
            let cores = row.cores().map(|cores| cores.map_or("misses".into(), |cores| format!("{cores:.2}")));
            let figures = figures(mean(row.applications.iter().flatten()));
            lines.push(format!("| {} | {} | {figures} |", row.name, cores.collect::<Vec<_>>().join(" | ")));
        }

        lines.extend([format!("\n| Policy | Load | {FIGURES} |"), rule(8)]);
        for row in &self.rows {
            for (at, load) in LOADS.iter().enumerate() {
                let cells = row.applications.iter().flat_map(|cells| cells.iter().skip(at).step_by(LOADS.len()));
                lines.push(format!("| {} | {load} | {} |", row.name, figures(mean(cells))));
            }
        }

        lines.extend([format!("\n| Application | Objective | Load | Policy | Setting | {FIGURES} |"), rule(11)]);
        for (index, application) in self.applications.iter().enumerate() {
            let cases = OBJECTIVES.iter().flat_map(|objective| LOADS.map(|load| (objective, load)));
            for (at, (objective, load)) in cases.enumerate() {
                for row in &self.rows {
                    let (setting, score) = row.applications[index][at].unzip();
                    let setting = setting.map_or("none".into(), |setting| setting.to_string());
                    let case = format!("{application} | x{objective} | {load}");
                    lines.push(format!("| {case} | {} | {setting} | {} |", row.name, figures(score)));
                }
            }
        }
        lines.join("\n") + "\n"
    }

    /// What has one setting for all loads, but for the ablation and for the paper's controller, which is off the scale.
    pub fn bars(&self) -> Bars {
        let is_left_out = |row: &Row| ["without", "neptune"].iter().any(|word| row.name.contains(word));
        let rows = || self.rows.iter().filter(|row| !row.is_tuned_per_load && !is_left_out(row));
        let group = |(at, name): (usize, &String)| (name.clone(), rows().map(|row| row.cores().nth(at)?).collect());
        Bars {
            title: "Cores allocated to hold the objective, over four loads and two objectives".into(),
            labels: rows().map(|row| row.name.clone()).collect(),
            groups: self.applications.iter().enumerate().map(group).collect(),
        }
    }
}

impl Row {
    fn cores(&self) -> impl Iterator<Item = Option<f64>> {
        self.applications.iter().map(|cells| mean(cells.iter()).map(Score::cores))
    }
}

fn cells(application: &Application, ladders: &[Ladder], is_tuned_per_load: bool, runs: &mut Runs) -> Result<Cells> {
    let (mut cells, seeds) = (Vec::new(), runs.seeds.clone());
    for cases in OBJECTIVES.map(|objective| application.cases(objective)) {
        for cases in cases.chunks(if is_tuned_per_load { 1 } else { LOADS.len() }) {
            let setting = match ladders[0][0] {
                setting @ Setting::Default(_) => Some(setting),
                _ => tuning::best(ladders, cases, runs)?,
            };
            for &case in cases {
                let score =
                    setting.map(|setting| runs.mean(&[case], setting, &seeds, usize::MAX)).transpose()?.flatten();
                cells.push(setting.zip(score));
            }
        }
    }
    Ok(cells)
}

fn mean<'a>(cells: impl Iterator<Item = &'a Option<(Setting, Score)>>) -> Option<Score> {
    let scores: Vec<Score> = cells.map(|cell| cell.map(|(_, score)| score)).collect::<Option<_>>()?;
    Some(Score::mean(&scores))
}

fn figures(score: Option<Score>) -> String {
    score.map_or("misses | | | | |".into(), Score::cells)
}

fn rule(columns: usize) -> String {
    "|---".repeat(columns) + "|"
}
