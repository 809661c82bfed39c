//! A placement's delay, estimated in well under a microsecond for each service that changed.
//!
//! It is a Lagrangian relaxation. Each device has a price for its time in place of a limit, so every request takes
//! its cheapest way down the calls. Prices rise where a device is overloaded. Once they have settled, the estimate is
//! the delay of the best routes.

use std::mem::replace;

use crate::community::Community;
use crate::{Device, Instance};

/// In longest delays: what a request gains on a GPU, and loses with no instance to go to.
const GPU_BONUS: f64 = 5.0;
const UNSERVED_PENALTY: f64 = 100.0;

/// An instance that a placement might have. Nodes count within the community.
pub struct Site {
    pub instance: Instance,
    pub node: usize,
    /// Its index among the prices.
    device: usize,
    /// The seconds that a request takes of it.
    work: f64,
    /// From each node, in ms. It is infinite beyond the service's limit.
    delays: Vec<f64>,
}

pub struct Estimate<'a> {
    community: &'a Community<'a>,
    pub sites: Vec<Site>,
    /// By service, as are the next three.
    pub sites_of: Vec<Vec<usize>>,
    /// Where it, and all that call it in the end, stand in `order`.
    upstream: Vec<Vec<usize>>,
    /// What a request costs from each node on, with all its calls.
    costs: Vec<Vec<f64>>,
    /// What the requests that enter at it cost, and its nodes that have no route.
    totals: Vec<f64>,
    /// Its costs and total before the last change, and the places in `order` that this touched.
    earlier: Vec<(Vec<f64>, f64)>,
    stale: Vec<usize>,
    /// Callees first. A call that closes a cycle is left out.
    order: Vec<usize>,
    calls: Vec<Vec<(usize, f64)>>,
    pub is_open: Vec<bool>,
    pub prices: Vec<f64>,
    capacities: Vec<f64>,
    /// The sum of price times capacity, which the Lagrangian relaxation subtracts.
    capacity_value: f64,
    price_steps: [f64; 2],
    unserved: f64,
    /// About the delay that one instance saves.
    pub unit: f64,
}

impl<'a> Estimate<'a> {
    pub fn new(community: &'a Community) -> Self {
        let (problem, nodes) = (community.problem, community.nodes);
        let pairs = || nodes.iter().flat_map(|&from| nodes.iter().map(move |&to| problem.delay_ms(from, to)));
        let (usual, longest) =
            ((pairs().sum::<f64>() / pairs().count() as f64).max(1e-6), pairs().fold(1e-6, f64::max));
        let site = |instance: Instance| {
            let (node, is_gpu) = (nodes.partition_point(|&node| node < instance.node), instance.device == Device::Gpu);
            let delay = |&from: &usize| match problem.reaches(from, instance) {
                true => problem.delay_ms(from, instance.node) - f64::from(is_gpu) * GPU_BONUS * longest,
                false => f64::INFINITY,
            };
            let (device, work) = (2 * node + usize::from(is_gpu), problem.work(instance));
            Site { instance, node, device, work, delays: nodes.iter().map(delay).collect() }
        };
        let sites: Vec<Site> = community.candidates().into_iter().map(site).collect();
        let services = 0..problem.services.len();
        let (order, calls) = without_cycles(community);
        let upstream = |service| {
            let mut found = vec![service];
            for &caller in &order {
                if calls[caller].iter().any(|(callee, _)| found.contains(callee)) {
                    found.push(caller);
                }
            }
            (0..order.len()).filter(|&rank| found.contains(&order[rank])).collect()
        };
        let price_step = |device, delay: f64| {
            let own = || sites.iter().filter(move |site| site.instance.device == device);
            let requests = |site: &Site| community.rate(site.instance.service);
            let work = own().map(|site| requests(site) * site.work).sum::<f64>() / own().map(requests).sum::<f64>();
            if work > 0.0 { delay / work } else { 0.0 }
        };
        let rate: f64 = services.clone().map(|service| community.rate(service)).sum();
        Self {
            community,
            sites_of: services
                .clone()
                .map(|it| (0..sites.len()).filter(|&at| sites[at].instance.service == it).collect())
                .collect(),
            upstream: services.clone().map(upstream).collect(),
            costs: vec![vec![0.0; nodes.len()]; services.len()],
            totals: vec![0.0; services.len()],
            earlier: vec![(vec![0.0; nodes.len()], 0.0); services.len()],
            stale: Vec::new(),
            capacity_value: 0.0,
            is_open: vec![false; sites.len()],
            prices: vec![0.0; 2 * nodes.len()],
            capacities: nodes
                .iter()
                .flat_map(|&node| [Device::Cpu, Device::Gpu].map(|it| problem.capacity(node, it)))
                .collect(),
            price_steps: [price_step(Device::Cpu, usual), price_step(Device::Gpu, GPU_BONUS * longest)],
            unserved: UNSERVED_PENALTY * longest,
            unit: (usual * rate / (services.len() * nodes.len()) as f64).max(1e-6),
            order,
            calls,
            sites,
        }
    }

    pub fn delay(&self) -> f64 {
        self.totals.iter().sum::<f64>() - self.capacity_value
    }

    /// A service, and all that it calls in the end.
    pub fn downstream(&self, service: usize) -> Vec<usize> {
        let is_called = |&callee: &usize| self.upstream[callee].iter().any(|&rank| self.order[rank] == service);
        self.order.iter().copied().filter(is_called).collect()
    }

    /// Takes the sites that have been opened or closed.
    pub fn refresh(&mut self, sites: &[usize]) {
        let mut stale = std::mem::take(&mut self.stale);
        stale.clear();
        stale.extend(sites.iter().flat_map(|&site| &self.upstream[self.sites[site].instance.service]));
        stale.sort_unstable();
        stale.dedup();
        stale.iter().for_each(|&rank| self.cost(self.order[rank]));
        self.stale = stale;
    }

    /// Takes back the last [`Self::refresh`].
    pub fn undo(&mut self) {
        for service in self.stale.iter().map(|&rank| self.order[rank]) {
            std::mem::swap(&mut self.costs[service], &mut self.earlier[service].0);
            self.totals[service] = self.earlier[service].1;
        }
    }

    /// Sends every request its cheapest way, and moves the prices by the load that this brings.
    pub fn reprice(&mut self, step: f64) {
        let (problem, nodes) = (self.community.problem, self.community.nodes);
        let entering = |service: &crate::Service| nodes.iter().map(|&node| service.load[node]).collect();
        let (mut arising, mut loads): (Vec<Vec<f64>>, _) =
            (problem.services.iter().map(entering).collect(), vec![0.0; self.prices.len()]);
        for &service in self.order.iter().rev() {
            let open: Vec<_> = self.open(service).map(|site| (site, self.onward(site))).collect();
            for from in 0..nodes.len() {
                let ways = open.iter().map(|&(site, onward)| (site, site.delays[from] + onward));
                let Some((site, _)) = ways.min_by(|one, other| one.1.total_cmp(&other.1)) else { continue };
                let rate = arising[service][from];
                loads[site.device] += rate * site.work;
                self.calls[service].iter().for_each(|&(callee, times)| arising[callee][site.node] += rate * times);
            }
        }
        for (device, price) in self.prices.iter_mut().enumerate() {
            let overload = (loads[device] / self.capacities[device].max(1e-9) - 1.0).min(1.0);
            *price = (*price + step * self.price_steps[device % 2] * overload).max(0.0);
        }
        self.capacity_value = self.prices.iter().zip(&self.capacities).map(|(price, capacity)| price * capacity).sum();
        for at in 0..self.order.len() {
            self.cost(self.order[at]);
        }
    }

    fn open(&self, service: usize) -> impl Iterator<Item = &Site> {
        self.sites_of[service].iter().filter(|&&at| self.is_open[at]).map(|&at| &self.sites[at])
    }

    /// What a request costs once it has arrived.
    fn onward(&self, site: &Site) -> f64 {
        let calls =
            self.calls[site.instance.service].iter().map(|&(callee, times)| times * self.costs[callee][site.node]);
        site.work * self.prices[site.device] + calls.sum::<f64>()
    }

    fn cost(&mut self, service: usize) {
        let mut costs = std::mem::take(&mut self.earlier[service].0);
        costs.fill(f64::INFINITY);
        for site in self.open(service) {
            let onward = self.onward(site);
            for (cost, delay) in costs.iter_mut().zip(&site.delays) {
                *cost = if delay + onward < *cost { delay + onward } else { *cost };
            }
        }
        let (load, mut total) = (&self.community.problem.services[service].load, 0.0);
        for (cost, &node) in costs.iter_mut().zip(self.community.nodes) {
            if *cost == f64::INFINITY {
                (*cost, total) = (self.unserved, total + UNSERVED_PENALTY * self.unit);
            }
            total += load[node] * *cost;
        }
        self.earlier[service] = (replace(&mut self.costs[service], costs), replace(&mut self.totals[service], total));
    }
}

fn without_cycles(community: &Community) -> (Vec<usize>, Vec<Vec<(usize, f64)>>) {
    let services = &community.problem.services;
    let (mut order, mut left): (Vec<usize>, Vec<usize>) = (Vec::new(), community.services().collect());
    let mut calls = vec![Vec::new(); services.len()];
    let pending_calls = |service: usize, left: &[usize]| {
        services[service]
            .calls
            .iter()
            .filter(|call| left.contains(&call.to))
            .fold(0.0, |sum, call| sum + call.multiplier)
    };
    while let Some(next) = (0..left.len())
        .min_by(|&one, &other| pending_calls(left[one], &left).total_cmp(&pending_calls(left[other], &left)))
    {
        let service = left.remove(next);
        let kept = services[service].calls.iter().filter(|call| order.contains(&call.to));
        calls[service] = kept.map(|call| (call.to, call.multiplier)).collect();
        order.push(service);
    }
    (order, calls)
}
