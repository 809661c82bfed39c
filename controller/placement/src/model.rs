//! The constraints of a community's programme.
//!
//! Requests that have never left the node where they entered flow apart from the rest. That changes no solution, but
//! their amount is known beforehand, so each of their flows can be tied closely to its instance. Without that, the
//! relaxation puts a fraction of every callee on every node, and its bound is near zero.

use std::collections::BTreeMap;

use crate::community::Community;
use crate::programme::Relation::{AtLeast, AtMost, Equal};
use crate::programme::{Domain, Programme, Sum, Variable};
use crate::{Device, Instance, Placement};

pub struct Flow {
    pub from: usize,
    pub to: Instance,
    pub variable: Variable,
    /// The requests a second that a value of 1 stands for.
    pub rate: f64,
    is_at_origin: bool,
}

pub struct Model<'a> {
    community: &'a Community<'a>,
    /// Otherwise the placement is fixed, and there are only routes to find.
    is_open: bool,
    pub programme: Programme,
    pub hosts: BTreeMap<Instance, Variable>,
    pub flows: Vec<Flow>,
}

impl<'a> Model<'a> {
    /// Chooses among the community's candidates.
    pub fn open(community: &'a Community) -> Self {
        let mut model = Self::new(community, &community.candidates(), true);
        model.route_only_to_instances();
        model
    }

    pub fn fixed(community: &'a Community, placement: &Placement) -> Self {
        Self::new(community, placement, false)
    }

    fn new(community: &'a Community, instances: &Placement, is_open: bool) -> Self {
        let mut programme = Programme::default();
        let domain = |instance| if is_open && !community.is_pinned(instance) { Domain::Binary } else { Domain::One };
        let hosts = instances.iter().map(|&instance| (instance, programme.variable(domain(instance)))).collect();
        let mut model = Self { community, is_open, programme, hosts, flows: Vec::new() };
        community.services().for_each(|service| model.add_flows(service));
        model.route_everything();
        community.nodes.iter().for_each(|&node| model.limit_resources(node));
        model
    }

    fn add_flows(&mut self, service: usize) {
        let (community, problem) = (self.community, self.community.problem);
        let is_called = problem.services.iter().flat_map(|caller| &caller.calls).any(|call| call.to == service);
        let own: Vec<_> =
            self.hosts.iter().filter(|(it, _)| it.service == service).map(|(&it, &host)| (it, host)).collect();
        let (all, mut covers) = (community.rate(service), Vec::new());
        for &from in community.nodes {
            let reached: Vec<_> = own.iter().filter(|(to, _)| problem.reaches(from, *to)).collect();
            let at_origin = community.caused[&from][service];
            let kinds = match (self.is_open, is_called) {
                (_, false) => [(true, at_origin), (false, 0.0)],
                (true, true) => [(true, at_origin), (false, all)],
                (false, true) => [(true, all), (false, 0.0)],
            };
            for (is_at_origin, rate) in kinds.into_iter().filter(|&(_, rate)| rate > 0.0) {
                for &&(to, host) in &reached {
                    let variable = self.programme.variable(Domain::Share);
                    self.flows.push(Flow { from, to, variable, rate, is_at_origin });
                    if is_at_origin && self.is_open {
                        self.programme.require([(variable, 1.0), (host, -1.0)], AtMost, 0.0);
                    }
                }
            }
            // A node needs a route even while it has no such requests.
            if !covers.contains(&reached) {
                self.programme.require(reached.iter().map(|&&(_, host)| (host, 1.0)), AtLeast, 1.0);
                covers.push(reached);
            }
        }
    }

    /// What leaves a node for a service is what enters there, and what its callers there ask for.
    fn route_everything(&mut self) {
        let services = &self.community.problem.services;
        let mut balances: BTreeMap<(usize, usize, bool), Sum> = BTreeMap::new();
        for &Flow { from, to, variable, rate, is_at_origin } in &self.flows {
            balances.entry((to.service, from, is_at_origin)).or_default().push((variable, rate));
            for call in &services[to.service].calls {
                let key = (call.to, to.node, is_at_origin && (from == to.node || !self.is_open));
                balances.entry(key).or_default().push((variable, -rate * call.multiplier));
            }
        }
        for ((service, node, is_at_origin), sum) in balances {
            self.programme.require(sum, Equal, if is_at_origin { services[service].load[node] } else { 0.0 });
        }
    }

    fn route_only_to_instances(&mut self) {
        let mut served: BTreeMap<Instance, Sum> = BTreeMap::new();
        self.flows.iter().for_each(|flow| served.entry(flow.to).or_default().push((flow.variable, flow.rate)));
        for (instance, sum) in served {
            let problem = self.community.problem;
            let most = problem.capacity(instance.node, instance.device) / problem.work(instance);
            let most = self.community.rate(instance.service).min(most);
            self.programme.require(sum.into_iter().chain([(self.hosts[&instance], -most)]), AtMost, 0.0);
        }
    }

    fn limit_resources(&mut self, node: usize) {
        let problem = self.community.problem;
        for (kind, device) in [Device::Cpu, Device::Gpu].into_iter().enumerate() {
            let hosted = self.hosts.iter().filter(|(instance, _)| instance.node == node);
            let sizes = hosted.map(|(&instance, &host)| (host, problem.memory(instance)[kind].0));
            // Room that no sum of sizes can fill would only loosen the bound.
            let unit = sizes.clone().fold(0, |unit, (_, bytes)| common_divisor(unit, bytes)).max(1);
            let sizes = sizes.map(|(host, bytes)| (host, (bytes / unit) as f64));
            self.programme.require(sizes, AtMost, (problem.room(node)[kind].0 / unit) as f64);

            let is_here = |flow: &Flow| (flow.to.node, flow.to.device) == (node, device);
            let work = self.sum(|flow| if is_here(flow) { problem.work(flow.to) } else { 0.0 });
            self.programme.require(work, AtMost, problem.capacity(node, device));
        }
    }

    /// Requests a second times milliseconds.
    pub fn delay(&self) -> Sum {
        self.sum(|flow| self.community.problem.delay_ms(flow.from, flow.to.node))
    }

    /// The requests a second that GPUs serve, negated, since programmes are minimised.
    pub fn gpu_shortfall(&self) -> Sum {
        self.sum(|flow| if flow.to.device == Device::Gpu { -1.0 } else { 0.0 })
    }

    /// The delay, where a request that misses the GPUs costs far more than any way through the network.
    pub fn delay_after_gpus(&self) -> Sum {
        let delay = |flow: &Flow| self.community.problem.delay_ms(flow.from, flow.to.node);
        let bonus = 1e5 * self.flows.iter().map(delay).fold(1e-3, f64::max);
        self.sum(|flow| delay(flow) - if flow.to.device == Device::Gpu { bonus } else { 0.0 })
    }

    fn sum(&self, per_request: impl Fn(&Flow) -> f64) -> Sum {
        let terms = self.flows.iter().map(|flow| (flow.variable, flow.rate * per_request(flow)));
        terms.filter(|(_, factor)| *factor != 0.0).collect()
    }

    pub fn placement(&self, values: &[f64]) -> Placement {
        self.hosts.iter().filter(|(_, host)| values[host.0] > 0.5).map(|(&instance, _)| instance).collect()
    }

    /// The values of the binary variables that stand for `placement`.
    pub fn assignment(&self, placement: &Placement) -> Vec<(Variable, f64)> {
        self.hosts.iter().map(|(instance, &host)| (host, f64::from(placement.contains(instance)))).collect()
    }
}

fn common_divisor(one: u64, other: u64) -> u64 {
    if other == 0 { one } else { common_divisor(other, one % other) }
}
