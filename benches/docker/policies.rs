//! `trim` against the baselines.

use trimtab_sim::plot::{Chart, Panel};

use crate::harness::Shop;
use crate::results::{Results, millis};
use crate::traffic::{self, BASE, BURSTY, DIURNAL, STEPS};
use crate::trial::{Setup, Trial, warm_up};

const SECONDS_EACH: usize = 180;

pub fn run(results: &Results, rival: Option<&str>) {
    // The round is the seed, so all policies of one round see the same requests at the same times.
    let trial = |setup: &Setup, round: u64| {
        let name = format!("{}-{round}", setup.policy);
        let trial = results.trial(&name, || {
            let shop = setup.start(results);
            warm_up(&shop, BASE);
            Trial::measure(&shop, traffic::rates(&[BASE, STEPS, DIURNAL, BURSTY], SECONDS_EACH, round), round)
        });
        Some((setup.clone(), round, trial?))
    };
    let trim = Setup::of("trim");
    let mut trials: Vec<_> =
        [&trim].into_iter().chain(&Setup::baselines()).filter_map(|setup| trial(setup, 1)).collect();
    let rivals = trials.iter().filter(|(setup, _, trial)| setup.policy != trim.policy && trial.is_met());
    let best = rivals.min_by(|one, other| one.2.score().total_cmp(&other.2.score())).map(|(setup, ..)| setup.clone());
    let best = rival.map_or(best, |rival| Setup::baselines().into_iter().find(|setup| setup.policy == rival));
    trials.extend([&trim].into_iter().chain(&best).filter_map(|setup| trial(setup, 2)));

    let headings = [
        "Policy",
        "Round",
        "Met",
        "Score",
        "Quotas",
        "Sidecar",
        "Engine",
        "Used",
        "p95 ms",
        "Missed windows",
        "Writes/s",
    ];
    let row = |(setup, round, trial): &(Setup, u64, Trial)| {
        let mut row = vec![setup.policy.clone(), round.to_string(), if trial.is_met() { "yes" } else { "no" }.into()];
        row.extend(
            [trial.score(), trial.quota, trial.sidecar, trial.engine, trial.usage].map(|cpu| format!("{cpu:.3}")),
        );
        let missed = trial.latency().missed_windows_percent(Shop::OBJECTIVE);
        row.extend([millis(trial.p95_ms), format!("{missed:.0}%"), format!("{:.2}", trial.writes)]);
        row
    };
    results.table("policies", &headings, trials.iter().map(row));
    for round in [1, 2] {
        let of_round = trials.iter().filter(|trial| trial.1 == round).map(|(setup, _, trial)| (&*setup.policy, trial));
        plot(results, &format!("policies-{round}"), "The shop on Docker", &of_round.collect::<Vec<_>>());
    }
}

/// Plots trials that had the same traffic.
pub fn plot(results: &Results, name: &str, title: &str, trials: &[(&str, &Trial)]) {
    let Some((_, first)) = trials.first() else { return };
    let panel = |title: &str, line: fn(&Trial) -> &Vec<Option<f64>>, rule| Panel {
        title: title.into(),
        lines: trials.iter().map(|(_, trial)| line(trial).clone()).collect(),
        is_shared: false,
        rule,
    };
    let rates = first.rates.iter().copied().map(Some).collect();
    let objective = (Shop::OBJECTIVE.as_secs_f64() * 1e3, "objective".into());
    let panels = vec![
        Panel { title: "Requests a second".into(), lines: vec![rates], is_shared: true, rule: None },
        panel("Sum of quotas, cores", |trial| &trial.plotted_quota, None),
        panel("p95 over 10 s, ms", |trial| &trial.plotted_p95_ms, Some(objective)),
    ];
    let legend = trials.iter().map(|(name, _)| (*name).into()).collect();
    results.save(&format!("{name}.svg"), &Chart { title: title.into(), legend, panels }.svg());
}
