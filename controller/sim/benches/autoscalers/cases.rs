//! The applications, loads and objectives.

use std::time::Duration;

use anyhow::{Context, Result};
use trimtab_core::HumanDuration;
use trimtab_sim::{Cfs, Load, Scenario};

pub const LOADS: [&str; 4] = ["constant", "steps", "diurnal", "bursty"];
/// Factors on the scenario's objectives: tight and loose.
pub const OBJECTIVES: [f64; 2] = [1.0, 2.5];
pub const CONSTANT_RATE: f64 = 50.0;
pub const PEAK_RATE: f64 = 120.0;

pub struct Application {
    pub name: String,
    /// The factor on every request rate.
    pub rate: f64,
    scenario: Scenario,
}

#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub application: &'a Application,
    pub load: &'static str,
    pub objective: f64,
}

impl Application {
    pub fn read(name: &str, rate: f64) -> Result<Self> {
        let path = format!("{}/../../examples/scenarios/{name}.yaml", env!("CARGO_MANIFEST_DIR"));
        let text = std::fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
        Ok(Self { name: name.to_owned(), rate, scenario: serde_yaml::from_str(&text)? })
    }

    pub fn cases(&self, objective: f64) -> [Case<'_>; 4] {
        LOADS.map(|load| Case { application: self, load, objective })
    }
}

impl Case<'_> {
    pub fn scenario(self) -> Result<Scenario> {
        let mut scenario = self.application.scenario.clone();
        scenario.loads.values_mut().for_each(|load| *load = self.load());
        let objectives = plant(&mut scenario)?.services.values_mut().filter_map(|service| service.sla.as_mut());
        objectives.for_each(|objective| objective.limit = objective.limit.mul_f64(self.objective));
        Ok(scenario)
    }

    fn load(self) -> Load {
        let (rate, seconds) = (self.application.rate, |count| HumanDuration(Duration::from_secs(count)));
        let (low, high) = (20.0 * rate, PEAK_RATE * rate);
        match self.load {
            "steps" => Load::RandomSteps { low, high, each: seconds(50) },
            "diurnal" => Load::Wave { low, high, period: seconds(600) },
            "bursty" => Load::Bursts { low: 40.0 * rate, high, each: seconds(10), chance: 0.125 },
            _ => Load::Constant { rate: CONSTANT_RATE * rate },
        }
    }
}

pub fn plant(scenario: &mut Scenario) -> Result<&mut Cfs> {
    scenario.cfs.as_mut().context("the benchmark needs a cfs plant")
}
