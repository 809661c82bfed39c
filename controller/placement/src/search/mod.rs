//! Good placements for the solver to start from, by simulated annealing.
//!
//! Left alone, a solver may take minutes to find any placement where memory is short, or a good one where there are
//! calls. Nothing here is trusted: each proposal is routed by the solver before it counts.

mod estimate;
mod iterated;

use std::time::Instant;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use self::estimate::Estimate;
use crate::Placement;
use crate::community::Community;

const MOVES_PER_SITE: usize = 2_000;
const MOVES_PER_ROUND: usize = 50;
/// At the start and at the end, in what one instance saves.
const TEMPERATURE: [f64; 2] = [0.25, 0.01];
/// The same for what an overload of 100% adds to a price, in a usual delay for a usual request.
const PRICE_STEP: [f64; 2] = [0.02, 0.003];
/// The last part of the search is cut into intervals, each of which proposes its best placement.
const PROPOSALS: usize = 12;
const PROPOSING_SHARE: f64 = 0.4;
/// A migration weighs as much as this many instances.
const MIGRATION_COST: f64 = 5.0;
/// The most of the time that annealing gets if iterated local search follows.
const ANNEALING_SHARE: f64 = 0.3;

/// Asks for the least disruption within a delay, in place of the least delay.
#[derive(Clone, Copy)]
pub struct DisruptionGoal<'a> {
    pub current: &'a Placement,
    pub max_delay: f64,
}

struct Search<'a> {
    community: &'a Community<'a>,
    estimate: Estimate<'a>,
    random: Xoshiro256PlusPlus,
    /// The sites that are not pinned, and the same by node.
    movable: Vec<usize>,
    on_node: Vec<Vec<usize>>,
    /// By node: the bytes that are free there, and on its GPU.
    free: Vec<[i128; 2]>,
    /// The sites that the move under way has opened or closed.
    flipped: Vec<usize>,
    /// By site: whether it is in the current placement. Then how many open ones are not, and are.
    is_current: Vec<bool>,
    open: [usize; 2],
}

/// Proposals, the most promising first. The same seed gives the same ones, unless time runs out.
pub fn propose(community: &Community, goal: Option<DisruptionGoal>, seed: u64, deadline: Instant) -> Vec<Placement> {
    let (mut search, now) = (Search::new(community, goal, seed), Instant::now());
    if goal.is_some() || !community.problem.has_calls() {
        return anneal(&mut search, goal, deadline);
    }
    let annealed = anneal(&mut search, None, now + deadline.saturating_duration_since(now).mul_f64(ANNEALING_SHARE));
    search.iterate(deadline).into_iter().chain(annealed).collect()
}

/// For each round, the share of the rounds or of the time that is gone, whichever is more. It ends with either.
fn progress(rounds: usize, deadline: Instant) -> impl Iterator<Item = f64> {
    let began = Instant::now();
    let of_time = move || began.elapsed().div_duration_f64(deadline.saturating_duration_since(began));
    (0..rounds).map(move |round| (round as f64 / rounds as f64).max(of_time())).take_while(|&done| done < 1.0)
}

/// On a geometric scale.
fn between([first, last]: [f64; 2], share: f64) -> f64 {
    first * (last / first).powf(share)
}

/// Proposals, the last first.
fn anneal(search: &mut Search, goal: Option<DisruptionGoal>, deadline: Instant) -> Vec<Placement> {
    let (rounds, unit) = (search.movable.len() * MOVES_PER_SITE / MOVES_PER_ROUND, search.estimate.unit);
    let (mut proposals, mut penalty) = (vec![None; PROPOSALS], if goal.is_some() { 0.1 * unit } else { 0.0 });
    let disruption = |search: &Search| {
        let ([added, kept], current) = (search.open, goal.map_or(0, |goal| goal.current.len()));
        MIGRATION_COST * added.min(current - kept) as f64 + (added + kept) as f64
    };
    let movable = search.movable.clone();
    for progress in progress(rounds, deadline) {
        search.estimate.reprice(between(PRICE_STEP, progress));
        let temperature = unit * between(TEMPERATURE, progress);
        (0..MOVES_PER_ROUND)
            .for_each(|_| search.step(&movable, temperature, |it| it.estimate.delay() + penalty * disruption(it)));

        let delay = search.estimate.delay();
        let is_too_slow = goal.is_some_and(|goal| delay > 0.99 * goal.max_delay + 1e-6 * unit);
        // The penalty on disruption settles where the delay is just within its bound.
        penalty = (penalty * if is_too_slow { 0.998 } else { 1.002 }).clamp(1e-2 * penalty.min(unit), 10.0 * unit);
        if progress > 1.0 - PROPOSING_SHARE && !is_too_slow {
            let score = if goal.is_some() { disruption(search) } else { delay };
            let best: &mut Option<(f64, _)> =
                &mut proposals[((1.0 - progress) / PROPOSING_SHARE * PROPOSALS as f64) as usize % PROPOSALS];
            if best.as_ref().is_none_or(|(least, _)| score < *least) {
                *best = Some((score, search.placement()));
            }
        }
    }
    let mut proposals: Vec<_> = proposals.into_iter().flatten().map(|(_, placement)| placement).collect();
    proposals.dedup();
    proposals
}

impl<'a> Search<'a> {
    fn new(community: &'a Community, goal: Option<DisruptionGoal>, seed: u64) -> Self {
        let estimate = Estimate::new(community);
        let (sites, nodes) = (&estimate.sites, community.nodes.iter());
        let (pinned, movable): (Vec<_>, Vec<_>) =
            (0..sites.len()).partition(|&at| community.is_pinned(sites[at].instance));
        let on_node = |node| movable.iter().copied().filter(|&at| sites[at].node == node).collect();
        let mut search = Self {
            community,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            on_node: (0..nodes.len()).map(on_node).collect(),
            free: nodes.map(|&node| community.problem.room(node).map(|bytes| bytes.0.into())).collect(),
            flipped: Vec::new(),
            is_current: sites.iter().map(|site| goal.is_some_and(|it| it.current.contains(&site.instance))).collect(),
            open: [0, 0],
            movable,
            estimate,
        };
        pinned.into_iter().for_each(|site| search.flip(site));
        search
    }

    fn placement(&self) -> Placement {
        let sites = self.estimate.sites.iter().zip(&self.estimate.is_open);
        sites.filter(|(_, is_open)| **is_open).map(|(site, _)| site.instance).collect()
    }

    /// Tries a move that begins at one of `sites`.
    fn step(&mut self, sites: &[usize], temperature: f64, cost: impl Fn(&Self) -> f64) {
        let before = cost(self);
        self.flipped.clear();
        self.make_move(sites);
        let is_overfull = self.flipped.iter().any(|&site| self.is_overfull(self.estimate.sites[site].node));
        if !is_overfull {
            self.estimate.refresh(&self.flipped);
            let rise = cost(self) - before;
            if rise <= 0.0 || self.random.random::<f64>() < (-rise / temperature).exp() {
                return;
            }
            self.estimate.undo();
        }
        (0..self.flipped.len()).for_each(|at| self.flip(self.flipped[at]));
    }

    /// Opens or closes an instance, and often one or two that have to do with it.
    fn make_move(&mut self, sites: &[usize]) -> Option<()> {
        let site = *sites.choose(&mut self.random)?;
        let (node, service) = (self.estimate.sites[site].node, self.estimate.sites[site].instance.service);
        if !self.estimate.is_open[site] {
            self.force(site);
        } else {
            self.flip(site);
            if self.random.random() {
                // It moves, and what it displaces takes its place.
                let (other, done) = (*self.estimate.sites_of[service].choose(&mut self.random)?, self.flipped.len());
                self.force(other);
                let displaced = self.estimate.sites[*self.flipped.get(done + 1)?].instance.service;
                return self.site_of(displaced, node).map(|site| self.force(site));
            }
        }
        let companion = match self.random.random_range(0..4) {
            0 => *self.on_node[node].choose(&mut self.random)?,
            1 => self.community.problem.services[service]
                .calls
                .choose(&mut self.random)
                .and_then(|it| self.site_of(it.to, node))?,
            _ => return None,
        };
        self.force(companion);
        Some(())
    }

    fn site_of(&self, service: usize, node: usize) -> Option<usize> {
        self.on_node[node].iter().copied().find(|&at| self.estimate.sites[at].instance.service == service)
    }

    /// Opens a site, and closes others on its node until it fits.
    fn force(&mut self, site: usize) {
        let node = self.estimate.sites[site].node;
        if self.estimate.is_open[site] {
            return;
        }
        self.flip(site);
        for _ in 0..4 * self.on_node[node].len() {
            if !self.is_overfull(node) {
                break;
            }
            let other = self.on_node[node].choose(&mut self.random).copied();
            other.filter(|&it| it != site && self.estimate.is_open[it]).into_iter().for_each(|it| self.flip(it));
        }
    }

    fn is_overfull(&self, node: usize) -> bool {
        self.free[node].iter().any(|&bytes| bytes < 0)
    }

    fn flip(&mut self, at: usize) {
        let (site, is_open) = (&self.estimate.sites[at], &mut self.estimate.is_open[at]);
        *is_open = !*is_open;
        for (free, bytes) in self.free[site.node].iter_mut().zip(self.community.problem.memory(site.instance)) {
            *free += i128::from(bytes.0) * if *is_open { -1 } else { 1 };
        }
        let count = &mut self.open[usize::from(self.is_current[at])];
        *count = if *is_open { *count + 1 } else { *count - 1 };
        self.flipped.push(at);
    }
}
