//! Tunes each baseline with hindsight, on the very runs that score it.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use trimtab_core::{Cores, HumanDuration, PolicyKind};
use trimtab_sim::{Contender, Scenario};

use crate::cases::{CONSTANT_RATE, Case, PEAK_RATE, plant};
use crate::runs::{Runs, Score};

/// A setting counts if it meets the objective in 95% of its runs, as `trim` has to.
const MAX_MISSED: f64 = 0.05;

#[derive(Clone, Copy)]
pub enum Setting {
    Default(Contender),
    Clairvoyant {
        z: f64,
    },
    /// The clairvoyant quotas for one rate.
    Fixed {
        rate: f64,
        z: f64,
    },
    K8s {
        policy: PolicyKind,
        utilization: f64,
    },
    Captain {
        target: f64,
    },
    Vpa {
        percentile: f64,
        margin: f64,
    },
    /// A factor on both default gains.
    NeptunePlus {
        gain: f64,
    },
}

/// Settings from the cheapest to the most generous.
pub type Ladder = Vec<Setting>;

/// Each baseline's ladders. Where generosity has no order, each setting is a ladder of its own.
pub fn baselines() -> Vec<Vec<Ladder>> {
    let steps = |count: u8, step: f64| (1..=count).map(move |at| f64::from(at) * step);
    let fixed = |rate| steps(31, 0.15).map(|z| Setting::Fixed { rate, z: z - 0.3 }).collect();
    let k8s = |policy| vec![steps(20, 0.05).rev().map(|utilization| Setting::K8s { policy, utilization }).collect()];
    let vpa = |percentile| {
        steps(31, 1.0).map(|at| Setting::Vpa { percentile, margin: 1.07_f64.powf(at - 1.0) - 1.0 }).collect()
    };
    vec![
        vec![steps(31, 0.1).map(|z| Setting::Clairvoyant { z }).collect()],
        vec![fixed(CONSTANT_RATE), fixed(PEAK_RATE)],
        k8s(PolicyKind::K8sCpu),
        k8s(PolicyKind::K8sCpuFast),
        [0.0, 0.02, 0.04, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3].map(|target| vec![Setting::Captain { target }]).into(),
        vec![vpa(90.0), vpa(95.0)],
        [0.01, 0.1, 1.0].map(|gain| vec![Setting::NeptunePlus { gain }]).into(),
    ]
}

/// The cheapest setting that counts. The first seed alone rules most settings out, which saves most of the runs.
pub fn best(ladders: &[Ladder], cases: &[Case], runs: &mut Runs) -> Result<Option<Setting>> {
    let seeds = runs.seeds.clone();
    let misses = (MAX_MISSED * (cases.len() * seeds.len()) as f64 + 1e-9) as usize;
    let mut candidates = Vec::new();
    for ladder in ladders {
        let (mut low, mut high, mut cores) = (0, ladder.len(), f64::INFINITY);
        while low < high {
            let middle = low.midpoint(high);
            match runs.mean(cases, ladder[middle], &seeds[..1], misses)? {
                Some(score) => (high, cores) = (middle, score.cores()),
                None => low = middle + 1,
            }
        }
        candidates.push((cores, &ladder[low..]));
    }
    // Climb the ladder whose next setting is the cheapest, until one holds on every seed.
    while let Some((cores, ladder)) = candidates.iter_mut().min_by(|one, other| one.0.total_cmp(&other.0))
        && let Some(&setting) = ladder.split_off_first()
    {
        if runs.mean(cases, setting, &seeds, misses)?.is_some() {
            return Ok(Some(setting));
        }
        let next = ladder.first().map(|&next| runs.mean(cases, next, &seeds[..1], usize::MAX)).transpose()?;
        *cores = next.flatten().map_or(f64::INFINITY, Score::cores);
    }
    Ok(None)
}

impl Setting {
    pub fn contender(self) -> Contender {
        match self {
            Self::Default(contender) => contender,
            Self::Clairvoyant { .. } => Contender::Clairvoyant,
            Self::Fixed { .. } => PolicyKind::Fixed.into(),
            Self::K8s { policy, .. } => policy.into(),
            Self::Captain { .. } => PolicyKind::Captain.into(),
            Self::Vpa { .. } => PolicyKind::Vpa.into(),
            Self::NeptunePlus { .. } => PolicyKind::NeptunePlus.into(),
        }
    }

    pub fn apply(self, case: Case) -> Result<Scenario> {
        let mut scenario = case.scenario()?;
        let (baselines, pi) = (&mut scenario.settings.baselines, &mut scenario.settings.pi);
        match self {
            Self::Default(_) => return Ok(scenario),
            Self::Clairvoyant { z } => plant(&mut scenario)?.clairvoyant_z = z,
            Self::Fixed { rate, z } => plant(&mut scenario)?.size_for(rate * case.application.rate, z)?,
            Self::K8s { utilization, .. } => baselines.utilization = utilization,
            Self::Captain { target } => baselines.throttle_target = target,
            Self::Vpa { percentile, margin } => {
                (baselines.vpa_percentile, baselines.vpa_margin) = (percentile, margin);
                baselines.vpa_interval = HumanDuration(Duration::from_secs(1));
            }
            Self::NeptunePlus { gain } => (pi.gain_p, pi.gain_i) = (pi.gain_p * gain, pi.gain_i * gain),
        }
        // The baselines get the floor that their authors use, which is lower than trimtab's.
        for name in plant(&mut scenario)?.services.keys().cloned().collect::<Vec<_>>() {
            scenario.settings.services.entry(name).or_default().min_cpus = Some(Cores::STEP);
        }
        Ok(scenario)
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.contender())?;
        match self {
            Self::Default(_) => Ok(()),
            Self::Clairvoyant { z } => write!(f, " z={z:.2}"),
            Self::Fixed { rate, z } => write!(f, " rate={rate} z={z:.2}"),
            Self::K8s { utilization, .. } => write!(f, " utilization={utilization:.2}"),
            Self::Captain { target } => write!(f, " throttle_target={target}"),
            Self::Vpa { percentile, margin } => write!(f, " vpa_percentile={percentile} vpa_margin={margin:.2}"),
            Self::NeptunePlus { gain } => write!(f, " gains x{gain}"),
        }
    }
}
