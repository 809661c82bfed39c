//! A plan as people and programs read it. The field names are those of its JSON.

use std::collections::BTreeMap;

use serde::Serialize;
use trimtab_report::numbers::short;
use trimtab_report::text::{sanitize, table};

use super::planned::Planned;
use crate::{CommunityPlan, Device, Instance, Placement};

#[derive(Serialize)]
pub struct Report<'a> {
    total_delay: f64,
    least_delay: f64,
    gap: f64,
    request_rate: f64,
    placement: BTreeMap<&'a str, Vec<&'a str>>,
    gpu_placement: BTreeMap<&'a str, Vec<&'a str>>,
    start: Vec<Change<'a>>,
    stop: Vec<Change<'a>>,
    routes: Vec<Route<'a>>,
    communities: Vec<Community<'a>>,
}

#[derive(Serialize)]
struct Change<'a> {
    service: &'a str,
    node: &'a str,
    gpu: bool,
}

#[derive(Serialize)]
struct Route<'a> {
    service: &'a str,
    from: &'a str,
    to: &'a str,
    gpu: bool,
    share: f64,
    rate: f64,
}

#[derive(Serialize)]
struct Community<'a> {
    nodes: Vec<&'a str>,
    total_delay: f64,
    gap: f64,
    least_disruption: Option<bool>,
}

impl<'a> Report<'a> {
    pub fn new(planned: &'a Planned) -> Self {
        let Planned { problem, plan, .. } = planned;
        let (placement, current) = (plan.placement(), problem.current.clone().unwrap_or_default());
        let change = |instance: &Instance| Change {
            service: &problem.services[instance.service].name,
            node: planned.node(instance.node),
            gpu: instance.device == Device::Gpu,
        };
        let changes = |from: &Placement, to: &Placement| to.difference(from).map(change).collect();
        let on = |device| {
            let mut nodes: BTreeMap<_, Vec<_>> = BTreeMap::new();
            for Change { service, node, .. } in placement.iter().filter(|it| it.device == device).map(change) {
                nodes.entry(service).or_default().push(node);
            }
            nodes
        };
        let route = |route: &crate::Route| {
            let Change { service, node: to, gpu } = change(&route.to);
            Route {
                service,
                from: planned.node(route.from),
                to,
                gpu,
                share: round_off(route.share),
                rate: round_off(route.rate),
            }
        };
        let mut routes: Vec<_> = plan.routes().map(route).filter(|route| route.share > 0.0).collect();
        routes.sort_by_key(|route| (route.service, route.from));
        let community = |it: &CommunityPlan| Community {
            nodes: it.nodes.iter().map(|&node| planned.node(node)).collect(),
            total_delay: round_off(it.total_delay),
            gap: round_off(it.gap),
            least_disruption: it.is_least_disruption,
        };
        Self {
            total_delay: round_off(plan.total_delay()),
            least_delay: round_off(plan.communities.iter().map(|community| community.least_delay).sum()),
            gap: round_off(plan.gap()),
            request_rate: round_off(problem.services.iter().flat_map(|service| &service.load).sum()),
            placement: on(Device::Cpu),
            gpu_placement: on(Device::Gpu),
            start: changes(&current, &placement),
            stop: changes(&placement, &current),
            routes,
            communities: plan.communities.iter().map(community).collect(),
        }
    }

    pub fn text(&self) -> String {
        let parts = [self.summary(), self.difference(), self.instances(), self.crossings()];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n")
    }

    fn summary(&self) -> String {
        let mut lines = vec![format!(
            "Total network delay: {} requests a second times ms, or {} ms for each request that enters.",
            short(self.total_delay),
            short(if self.request_rate > 0.0 { self.total_delay / self.request_rate } else { 0.0 })
        )];
        if self.total_delay > 1.0001 * self.least_delay {
            lines.push(format!("A plan that changes more comes to {}.", short(self.least_delay)));
        }
        lines.push(match self.gap {
            0.0 => "That is optimal.".into(),
            1.0 => "How far that is from the optimum is not known.".into(),
            gap => format!("The optimum is at most {}% lower.", short(100.0 * gap)),
        });
        if self.gap > 0.01 || self.communities.iter().any(|community| community.least_disruption == Some(false)) {
            lines.push("Time ran out. A longer --time-limit, or HiGHS on the PATH, may find or prove more.".into());
        }
        if self.communities.len() > 1 {
            lines.extend(self.communities.iter().map(|it| sanitize(&format!("Community: {}", it.nodes.join(", ")))));
        }
        lines.join("\n")
    }

    fn difference(&self) -> String {
        let line = |sign, change: &Change| {
            sanitize(&format!("{sign} {} on {}", change.service, place(change.node, change.gpu)))
        };
        let lines = self.start.iter().map(|it| line('+', it)).chain(self.stop.iter().map(|it| line('-', it)));
        lines.reduce(|lines, line| format!("{lines}\n{line}")).unwrap_or("No instance starts or stops.".into())
    }

    fn instances(&self) -> String {
        let mut places: BTreeMap<&str, Vec<String>> = BTreeMap::new();
        for (placement, gpu) in [(&self.placement, false), (&self.gpu_placement, true)] {
            for (service, nodes) in placement {
                places.entry(service).or_default().extend(nodes.iter().map(|node| place(node, gpu)));
            }
        }
        table(&["SERVICE", "RUNS ON"], places.into_iter().map(|(service, all)| vec![service.into(), all.join(", ")]))
    }

    /// The routes of requests that are not all served where they arise.
    fn crossings(&self) -> String {
        let sources = self.routes.chunk_by(|one, other| (one.service, one.from) == (other.service, other.from));
        let row = |routes: &[Route]| {
            let share = |it: &Route| format!("{} {}%", place(it.to, it.gpu), short(100.0 * it.share));
            let shares: Vec<_> = routes.iter().map(share).collect();
            let rate = short(routes.iter().map(|route| route.rate).sum());
            vec![routes[0].service.into(), routes[0].from.into(), rate, shares.join(", ")]
        };
        let rows: Vec<_> =
            sources.filter(|all| all.iter().any(|it| it.to != it.from && it.rate > 0.0)).map(row).collect();
        if rows.is_empty() { String::new() } else { table(&["SERVICE", "FROM", ">A SECOND", "GO TO"], rows) }
    }
}

fn place(node: &str, gpu: bool) -> String {
    if gpu { format!("{node} (GPU)") } else { node.into() }
}

/// Takes off the solver's rounding, and the sign of a zero.
fn round_off(figure: f64) -> f64 {
    (figure * 1e9).round() / 1e9 + 0.0
}
