//! A service as the simulation runs it. Times are in seconds.

use std::ops::Range;

use rand::RngExt;
use rand_distr::StandardNormal;
use trimtab_core::budget::{Dag, Link};

use super::spec;
use crate::wiring::Random;

/// The share of a caller's CPU that goes on its callees' answers. Each is one more chance to be throttled.
const ON_ANSWERS: f64 = 0.3;

#[derive(Clone, Copy)]
pub enum Target {
    Service(usize),
    External(f64),
}

#[derive(Clone, Copy)]
pub struct Call {
    pub target: Target,
    pub multiplier: f64,
    pub asynchronous: bool,
}

pub struct Service {
    pub cpu: f64,
    pub sleep: f64,
    /// Of the logarithm of the CPU time.
    deviation: f64,
    heavy: Option<spec::Heavy>,
    pub has_spans: bool,
    /// Groups run one after another, and the calls of one group side by side.
    pub groups: Vec<Vec<Call>>,
    answers: f64,
    pub containers: Range<usize>,
    /// Each replica's share of the visits. They add up to 1.
    pub shares: Vec<f64>,
}

impl Service {
    pub fn new(spec: &spec::Service, dag: &Dag, at: usize, first_container: usize) -> Self {
        let call = |Link { edge, to }: &Link| Call {
            target: to.map_or(Target::External(edge.call_time.as_secs_f64()), Target::Service),
            multiplier: edge.multiplier,
            asynchronous: edge.asynchronous,
        };
        let groups: Vec<Vec<Call>> = dag.groups(at).map(|group| group.iter().map(call).collect()).collect();
        let total: f64 = spec.replicas.iter().sum();
        Self {
            cpu: spec.cpu.0.as_secs_f64(),
            sleep: spec.sleep.0.as_secs_f64(),
            deviation: log_deviation(spec.spread),
            heavy: spec.heavy,
            has_spans: spec.traced,
            answers: groups.iter().flatten().filter(|call| !call.asynchronous).map(|call| call.multiplier).sum(),
            groups,
            containers: first_container..first_container + spec.replicas.len(),
            shares: spec.replicas.iter().map(|share| share / total).collect(),
        }
    }

    pub fn apply(&mut self, change: &spec::Change) {
        self.cpu = change.cpu.map_or(self.cpu, |time| time.0.as_secs_f64());
        self.sleep = change.sleep.map_or(self.sleep, |time| time.0.as_secs_f64());
        for call in self.groups.iter_mut().flatten() {
            if let (Target::External(time), Some(changed)) = (&mut call.target, change.external) {
                *time = changed.0.as_secs_f64();
            }
        }
    }

    pub fn pick_container(&self, random: &mut Random) -> usize {
        let mut left = if self.shares.len() > 1 { random.random::<f64>() } else { 0.0 };
        let replica = self.shares.iter().position(|share| {
            left -= share;
            left < 0.0
        });
        self.containers.start + replica.unwrap_or(0)
    }

    /// One visit's CPU, which is log-normal: the work before its calls, and the work on each answer.
    pub fn draw_work(&self, slowness: f64, random: &mut Random) -> (f64, f64) {
        let heavy = self.heavy.filter(|heavy| random.random_bool(heavy.share)).map_or(1.0, |heavy| heavy.factor);
        let cpu = self.cpu * slowness * heavy * draw_factor(self.deviation, random);
        let per_answer = cpu * ON_ANSWERS / self.answers.max(1.0);
        (cpu - per_answer * self.answers, per_answer)
    }
}

/// The standard deviation of a log-normal factor's logarithm, from that of the factor.
pub fn log_deviation(spread: f64) -> f64 {
    spread.powi(2).ln_1p().sqrt()
}

/// A log-normal factor with a mean of 1.
pub fn draw_factor(log_deviation: f64, random: &mut Random) -> f64 {
    let normal: f64 = random.sample(StandardNormal);
    (log_deviation * (normal - log_deviation / 2.0)).exp()
}
