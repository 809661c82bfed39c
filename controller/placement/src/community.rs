//! One community's part of a problem, and the load that its calls cause.

use std::collections::BTreeMap;

use crate::{Device, Error, Instance, Placement, Problem, Service};

/// Calls that still add load after so many steps go round in a circle that never ends.
const MAX_CALL_DEPTH: usize = 10_000;

#[derive(Clone)]
pub struct Community<'a> {
    pub problem: &'a Problem,
    pub nodes: &'a [usize],
    /// By node and service: the requests a second that follow from those that enter at that node.
    pub caused: BTreeMap<usize, Vec<f64>>,
}

impl<'a> Community<'a> {
    pub fn new(problem: &'a Problem, nodes: &'a [usize]) -> Result<Self, Error> {
        let caused = nodes.iter().map(|&node| Ok((node, follow_calls(problem, node)?))).collect::<Result<_, _>>()?;
        Ok(Self { problem, nodes, caused })
    }

    /// A service's requests a second, which no placement changes.
    pub fn rate(&self, service: usize) -> f64 {
        self.caused.values().map(|rates| rates[service]).sum()
    }

    /// All but those that belong elsewhere, and are not asked for here. One that may run nowhere counts in every
    /// community, so that it is refused: a plan without it would stop it.
    pub fn services(&self) -> impl Iterator<Item = usize> {
        let is_needed = |&service: &usize| {
            let Service { is_pinned, allowed, .. } = &self.problem.services[service];
            self.rate(service) > 0.0 || self.admitted(service).next().is_some() || (!is_pinned && allowed.is_empty())
        };
        (0..self.problem.services.len()).filter(is_needed)
    }

    pub fn admitted(&self, service: usize) -> impl Iterator<Item = Instance> {
        let on = move |&node| [Device::Cpu, Device::Gpu].map(|device| Instance { service, node, device });
        self.nodes.iter().flat_map(on).filter(|&instance| self.problem.admits(instance))
    }

    /// Every instance that a plan might have.
    pub fn candidates(&self) -> Placement {
        let all = self.services().flat_map(|service| self.admitted(service));
        all.filter(|&instance| self.is_pinned(instance) || self.problem.fits(instance)).collect()
    }

    pub fn is_pinned(&self, instance: Instance) -> bool {
        self.problem.services[instance.service].is_pinned
    }

    /// Nothing if no service that may move runs anywhere yet.
    pub fn current(&self) -> Option<Placement> {
        let current = self.problem.current.as_ref().filter(|all| all.iter().any(|&it| !self.is_pinned(it)))?;
        Some(current.iter().filter(|instance| self.nodes.contains(&instance.node)).copied().collect())
    }

    /// The nearest instance of `placement` that requests on `from` may go to.
    pub fn nearest(&self, placement: &Placement, service: usize, from: usize) -> Option<Instance> {
        let reached = placement.iter().filter(|it| it.service == service && self.problem.reaches(from, **it));
        reached.min_by_key(|it| self.problem.delays[from][it.node]).copied()
    }
}

fn follow_calls(problem: &Problem, node: usize) -> Result<Vec<f64>, Error> {
    let mut level: Vec<f64> = problem.services.iter().map(|service| service.load[node]).collect();
    let (mut rates, entering) = (level.clone(), level.iter().sum::<f64>());
    for _ in 0..MAX_CALL_DEPTH {
        let mut next = vec![0.0; level.len()];
        for (service, rate) in problem.services.iter().zip(&level) {
            service.calls.iter().for_each(|call| next[call.to] += rate * call.multiplier);
        }
        rates.iter_mut().zip(&next).for_each(|(rate, more)| *rate += more);
        level = next;
        if level.iter().all(|&rate| rate <= 1e-15 * entering) {
            return Ok(rates);
        }
        if level.iter().any(|&rate| rate > 1e12 * entering) {
            break;
        }
    }
    let busiest = (0..level.len()).max_by(|&one, &other| level[one].total_cmp(&level[other])).unwrap_or_default();
    Err(Error::EndlessCalls(problem.services[busiest].name.clone()))
}
