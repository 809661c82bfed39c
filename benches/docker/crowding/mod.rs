//! A crowded host under nothing, an expert's shares, fixed limits, `guard` and `trim`.

mod scene;
mod stage;

use std::cell::LazyCell;

use self::scene::{CROWD, Disturbance, SCENES, Scene};
use self::stage::{Arm, Outcome, Stage};
use crate::results::{Results, millis};

const POLICIES: [&str; 2] = ["guard", "trim"];
const TRIAL_SECONDS: u64 = 50;
const LIMITS: [Arm; 2] = [Arm::Limits { factor: 3.0, share: 0.75 }, Arm::Limits { factor: 3.0, share: 0.1 }];
/// The load rises by this factor, for this long, until two steps in a row miss.
const STEP: f64 = 1.05;
const STEP_SECONDS: u64 = 16;

/// What an expert would try: the usual ranking, the widest one, and both paths far above the rest.
fn candidate_shares(scene: &Scene) -> Vec<[u32; 3]> {
    let mut candidates = vec![[65_536, 1024, 2], [262_144, 8192, 2], [65_536, 65_536, 2]];
    // With one path, the first and the last are the same.
    candidates.truncate(scene.paths.len() + 1);
    candidates
}

/// The one that holds with the most batch work, or else the one that comes nearest. A scene with no jobs has only that.
fn best(scene: &Scene, tried: Vec<(String, Outcome)>) -> Option<(String, Outcome)> {
    let counts = |it: &Outcome| it.holds() && scene.disturbance == Disturbance::Jobs;
    let score = |it: &Outcome| if counts(it) { it.jobs_cores } else { -it.worst };
    tried.into_iter().max_by(|one, other| score(&one.1).total_cmp(&score(&other.1)))
}

pub fn compare(results: &Results) {
    let mut rows = Vec::new();
    for scene in &SCENES {
        let stage = LazyCell::new(|| Stage::up(*scene));
        let run = |label: String, file: &str, arm: Arm| {
            let name = format!("{}-{file}", scene.name);
            let outcome = results.trial(&name, || {
                stage.prepare(arm, 1.0);
                let outcome = stage.trial(TRIAL_SECONDS);
                results.save(&format!("{name}.log"), &stage.sidecar_logs());
                outcome
            });
            outcome.map(|outcome| (label, outcome))
        };
        let policies = POLICIES.map(|policy| run(format!("`{policy}`"), policy, Arm::Policy(policy)));
        let shares = candidate_shares(scene).into_iter().filter_map(|shares @ [first, second, rest]| {
            run(format!("Shares {first}, {second}, {rest}"), &format!("shares-{first}-{second}"), Arm::Shares(shares))
        });
        let shares = best(scene, shares.collect());
        // The tighter limits can only do better where the looser ones miss, and only where there are jobs to limit.
        let mut limits = Vec::from_iter(run("Fixed limits".into(), "limits", LIMITS[0]));
        if scene.disturbance != Disturbance::Runaway && limits.iter().any(|(_, outcome)| !outcome.holds()) {
            limits.extend(run("Fixed limits, tight".into(), "limits-tight", LIMITS[1]));
        }
        let arms =
            [run("Nothing".into(), "nothing", Arm::Nothing), shares, best(scene, limits)].into_iter().chain(policies);
        rows.extend(arms.flatten().map(|(label, outcome)| row(scene, label, &outcome)));
    }
    let headings = ["Scene", "Set-up", "Holds", "First p95, ms", "Second p95, ms", "Other work, cores", "Onset, s"];
    results.table("crowding", &headings, rows);
}

fn row(scene: &Scene, label: String, outcome: &Outcome) -> Vec<String> {
    let worse = |[one, other]: &[Option<f64>; 2]| millis(one.zip(*other).map(|(one, other)| one.max(other)));
    let [first, second] = [0, 1].map(|at| outcome.p95_ms.get(at).map_or(String::new(), worse));
    let has_jobs = scene.disturbance != Disturbance::Runaway;
    let jobs = if has_jobs { format!("{:.2}", outcome.jobs_cores) } else { String::new() };
    let holds = if outcome.holds() { "yes" } else { "**no**" };
    vec![scene.name.into(), label, holds.into(), first, second, jobs, format!("{:.1}", outcome.onset_seconds)]
}

pub fn capacity(results: &Results) {
    let stage = LazyCell::new(|| Stage::up(CROWD));
    let shares = Arm::Shares([262_144, 8192, 2]);
    let arms =
        [("no-jobs", shares), ("shares", shares), ("guard", Arm::Policy("guard")), ("trim", Arm::Policy("trim"))];
    let row = |(name, arm): (&str, Arm)| {
        let steps: Vec<(f64, Outcome)> = results.trial(&format!("capacity-{name}"), || {
            let steps = climb(&stage, arm, name != "no-jobs");
            results.save(&format!("capacity-{name}.log"), &stage.sidecar_logs());
            steps
        })?;
        let (scale, highest) = steps.iter().rfind(|(_, outcome)| outcome.holds())?;
        let missed = steps.iter().filter(|(below, outcome)| below < scale && !outcome.holds()).count();
        let figures = [*scale, highest.services_cores, highest.jobs_cores].map(|figure| format!("{figure:.2}"));
        Some([name.to_owned()].into_iter().chain(figures).chain([missed.to_string()]).collect())
    };
    let headings = ["Set-up", "Highest load", "Services there, cores", "Jobs there, cores", "Steps missed below it"];
    results.table("capacity", &headings, arms.into_iter().filter_map(row));
}

fn climb(stage: &Stage, arm: Arm, has_jobs: bool) -> Vec<(f64, Outcome)> {
    stage.prepare(arm, 1.0);
    if has_jobs {
        stage.disturb(0);
    }
    let mut steps: Vec<(f64, Outcome)> = Vec::new();
    while steps.last_chunk::<2>().is_none_or(|last| last.iter().any(|(_, outcome)| outcome.holds())) {
        let scale = STEP.powi(steps.len() as i32);
        steps.push((scale, stage.measure(scale, STEP_SECONDS, 1)));
    }
    stage.calm();
    steps
}
