//! Improves an annealed placement by iterated local search.
//!
//! Services that call each other are worth more together than apart, so annealing, which moves an instance or two at a
//! time, seldom moves such a group once it has formed. Here a whole group is changed at once, a short annealing mends
//! the damage, and the result is kept or taken back.

use std::time::Instant;

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::{MOVES_PER_ROUND, Search, between, progress};
use crate::Placement;

const ATTEMPTS_PER_SITE: usize = 10;
/// Rounds of annealing: on the nodes that were changed, on all, and on all again if the attempt shows promise.
const ROUNDS: [usize; 3] = [3, 4, 20];
/// It shows promise within this share of the delay that would be accepted.
const PROMISING: f64 = 0.03;
/// At the start and at the end of each annealing, in what one instance saves.
const TEMPERATURE: [f64; 2] = [0.05, 0.005];
const PRICE_STEP: f64 = 0.005;
/// The mean share by which an accepted attempt may be worse. It falls to nothing by the end.
const TOLERANCE: f64 = 0.05;
/// Prices settle over so many rounds, with steps that fall from the first to the last of these.
const SETTLING_ROUNDS: usize = 200;
const SETTLING_STEP: [f64; 2] = [0.02, 0.001];
const PROPOSALS: usize = 3;

/// What an attempt starts from.
struct Accepted {
    delay: f64,
    is_open: Vec<bool>,
    prices: Vec<f64>,
}

impl Search<'_> {
    /// The best placements that it comes by, the best first.
    pub(super) fn iterate(&mut self, deadline: Instant) -> Vec<Placement> {
        let (delay, mut best) = (self.settled_delay(f64::INFINITY), Vec::<(f64, Placement)>::new());
        let mut accepted = self.accept(delay);
        for done in progress(self.movable.len() * ATTEMPTS_PER_SITE, deadline) {
            let tolerance = -TOLERANCE * (1.0 - done) * (1.0 - self.random.random::<f64>()).ln();
            let Some(delay) = self.attempt(&accepted, accepted.delay + tolerance * accepted.delay.abs()) else {
                self.return_to(&accepted);
                continue;
            };
            accepted = self.accept(delay);
            let placement = self.placement();
            if best.iter().all(|(_, known)| *known != placement) {
                best.insert(best.partition_point(|(known, _)| *known <= delay), (delay, placement));
                best.truncate(PROPOSALS);
            }
        }
        best.into_iter().map(|(_, placement)| placement).collect()
    }

    /// The delay that it comes to, if that is below `limit`.
    fn attempt(&mut self, from: &Accepted, limit: f64) -> Option<f64> {
        let nodes = self.perturb()?;
        if self.estimate.is_open == from.is_open {
            return None;
        }
        let changed: Vec<_> = nodes.into_iter().flat_map(|node| self.on_node[node].clone()).collect();
        let all = self.movable.clone();
        self.anneal(&changed, ROUNDS[0], [TEMPERATURE[1]; 2]);
        self.anneal(&all, ROUNDS[1], TEMPERATURE);
        if self.estimate.delay() < limit + PROMISING * limit.abs() {
            self.anneal(&all, ROUNDS[2], TEMPERATURE);
        }
        Some(self.settled_delay(limit)).filter(|&delay| delay < limit)
    }

    /// Copies, swaps, opens or closes a group of services, and returns the nodes that this changes.
    fn perturb(&mut self) -> Option<Vec<usize>> {
        let group = self.choose_group()?;
        let [node, other] = [(); 2].map(|()| self.random.random_range(0..self.on_node.len()));
        let (kind, mut nodes) = (self.random.random_range(0..4), vec![node]);
        nodes.extend((kind == 1).then_some(other));
        self.flipped.clear();
        for &service in &group {
            let sites = [node, other].map(|node| self.site_of(service, node));
            let [here, there] = sites.map(|site| site.is_some_and(|site| self.estimate.is_open[site]));
            let wanted = [[there, there], [there, here], [true, there], [false, there]][kind];
            for (site, is_wanted) in sites.into_iter().zip(wanted).take(nodes.len()) {
                site.filter(|&site| self.estimate.is_open[site] != is_wanted).into_iter().for_each(|it| self.flip(it));
            }
        }
        self.estimate.refresh(&self.flipped);
        nodes.iter().try_for_each(|&node| self.make_room(node, &group))?;
        Some(nodes)
    }

    /// All services, or one with everything that it calls in the end.
    fn choose_group(&mut self) -> Option<Vec<usize>> {
        let services = &self.community.problem.services;
        if self.random.random_ratio(1, 3) {
            return Some((0..services.len()).collect());
        }
        let callers: Vec<_> = (0..services.len()).filter(|&it| !services[it].calls.is_empty()).collect();
        Some(self.estimate.downstream(*callers.choose(&mut self.random)?))
    }

    /// Closes what saves the least delay for its memory, and those of `group` last, until the rest fits.
    fn make_room(&mut self, node: usize, group: &[usize]) -> Option<()> {
        while let Some(kind) = self.free[node].iter().position(|&bytes| bytes < 0) {
            let (before, mut least) = (self.estimate.delay(), None);
            for site in self.on_node[node].clone() {
                let instance = self.estimate.sites[site].instance;
                let bytes = self.community.problem.memory(instance)[kind].0;
                if self.estimate.is_open[site] && bytes > 0 {
                    self.flip(site);
                    self.estimate.refresh(&[site]);
                    let worth = (group.contains(&instance.service), (self.estimate.delay() - before) / bytes as f64);
                    self.estimate.undo();
                    self.flip(site);
                    least = least.filter(|(known, _)| *known <= worth).or(Some((worth, site)));
                }
            }
            let (_, site) = least?;
            self.flip(site);
            self.estimate.refresh(&[site]);
        }
        Some(())
    }

    fn anneal(&mut self, sites: &[usize], rounds: usize, temperature: [f64; 2]) {
        for round in 0..rounds {
            self.estimate.reprice(PRICE_STEP);
            let temperature = self.estimate.unit * between(temperature, round as f64 / rounds as f64);
            (0..MOVES_PER_ROUND).for_each(|_| self.step(sites, temperature, |it| it.estimate.delay()));
        }
    }

    /// At any prices the estimate is at most the true delay. So the highest is the best, and one at `limit` is enough.
    fn settled_delay(&mut self, limit: f64) -> f64 {
        let mut highest = f64::MIN;
        for round in 0..SETTLING_ROUNDS {
            self.estimate.reprice(between(SETTLING_STEP, round as f64 / SETTLING_ROUNDS as f64));
            highest = highest.max(self.estimate.delay());
            if highest >= limit {
                break;
            }
        }
        highest
    }

    fn accept(&self, delay: f64) -> Accepted {
        Accepted { delay, is_open: self.estimate.is_open.clone(), prices: self.estimate.prices.clone() }
    }

    fn return_to(&mut self, accepted: &Accepted) {
        for (site, &was_open) in accepted.is_open.iter().enumerate() {
            if self.estimate.is_open[site] != was_open {
                self.flip(site);
            }
        }
        self.estimate.prices.clone_from(&accepted.prices);
        self.estimate.reprice(0.0);
    }
}
