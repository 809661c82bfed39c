//! The split of `trim`: time that needs no CPU stays as it is, and all other nominal time stretches by one factor.
//!
//! ```text
//! s_i   = (sp_i − fixed_i) / (nrt_i − fixed_i)
//! lsp_i = idle_i + s_i · (local_i + wait_i − idle_i)
//! sp_j  = (fixed_g + s_i · (nrt_g − fixed_g)) / d_ij    for j in the parallel group g
//! ```
//!
//! `nrt` is the nominal response time, and `d` the calls in a row. `idle` is the part of an operation's own time that
//! is known not to be CPU, so that a service that sleeps takes no budget from the others; `fixed` sums it with the
//! externals. A group's times are the greatest among its edges.
//!
//! Unlike the paper's equation 6, the parts add up to `sp_i` whatever the multipliers.

use trimtab_graph::{Graph, OperationId};

use super::dag::{Dag, Link};
use super::split::{MIN_TIME, Nominal, Share, Split, tighten};
use crate::{Objective, Settings, Statistic};

pub fn split(
    graph: &Graph,
    dag: &Dag,
    objectives: &[Option<Objective>],
    settings: &Settings,
    cpu: &impl Fn(&OperationId) -> Option<f64>,
    aim: &impl Fn(&OperationId, Objective, Nominal) -> f64,
) -> Split {
    let count = graph.operations.len();
    let mut statistics: Vec<Statistic> = Vec::new();
    for objective in objectives.iter().flatten() {
        if !statistics.contains(&objective.statistic) {
            statistics.push(objective.statistic);
        }
    }

    // What a rare call weighs depends on the statistic, so each gets a pass, and the tightest result holds.
    let mut split = Split { shares: vec![None; count], nominal: vec![Nominal::default(); count] };
    for statistic in statistics {
        let pass = Pass::new(graph, dag, statistic, cpu);
        let mut set_points = vec![None; count];
        for (at, objective) in objectives.iter().enumerate() {
            if let Some(objective) = objective.filter(|objective| objective.statistic == statistic) {
                split.nominal[at] = pass.nominal[at];
                set_points[at] = Some(aim(&graph.operations[at].id, objective, pass.nominal[at]));
            }
        }
        for &at in &dag.order {
            let Some(set_point) = set_points[at] else { continue };
            let share = pass.share_out(at, set_point, settings.raise_parallel, &mut set_points);
            let kept = split.shares[at].get_or_insert(share);
            kept.set_point = kept.set_point.min(share.set_point);
            kept.local_set_point = kept.local_set_point.min(share.local_set_point);
        }
    }
    split
}

struct Pass<'a> {
    dag: &'a Dag<'a>,
    statistic: Statistic,
    own: Vec<f64>,
    idle: Vec<f64>,
    /// Some CPU time is known, so the budgets are about to set quotas.
    is_live: bool,
    nominal: Vec<Nominal>,
}

impl<'a> Pass<'a> {
    fn new(graph: &Graph, dag: &'a Dag, statistic: Statistic, cpu: &impl Fn(&OperationId) -> Option<f64>) -> Self {
        let own = graph.operations.iter().map(|each| each.local.saturating_add(each.wait).as_secs_f64().max(MIN_TIME));
        let own: Vec<f64> = own.collect();
        let idle = graph
            .operations
            .iter()
            .zip(&own)
            .map(|(each, own)| cpu(&each.id).map_or(0.0, |cpu| (own - cpu.max(MIN_TIME)).max(0.0)));
        let is_live = graph.operations.iter().any(|each| cpu(&each.id).is_some());
        let mut pass =
            Pass { dag, statistic, nominal: vec![Nominal::default(); own.len()], idle: idle.collect(), is_live, own };
        for &at in dag.order.iter().rev() {
            let mut nominal = Nominal { total: pass.own[at], fixed: pass.idle[at], external: 0.0 };
            for group in dag.groups(at).map(|group| pass.slowest(group)) {
                nominal.total += group.total;
                nominal.fixed += group.fixed;
                nominal.external += group.external;
            }
            pass.nominal[at] = nominal;
        }
        pass
    }

    /// Calls in a row. Requests that make an occasional call are the ones that a percentile sees, so it counts in
    /// full, unless it is so rare that all of them fit in the tail.
    fn depth(&self, link: &Link) -> f64 {
        match self.statistic.tail() {
            Some(tail) if link.edge.depth >= tail => link.edge.depth.max(1.0),
            _ => link.edge.depth,
        }
    }

    fn slowest(&self, links: &[Link]) -> Nominal {
        links.iter().fold(Nominal::default(), |slowest, link| {
            let external = link.edge.call_time.as_secs_f64();
            let call = link.to.map_or(Nominal { total: external, fixed: external, external }, |to| self.nominal[to]);
            let depth = self.depth(link);
            Nominal {
                total: slowest.total.max(depth * call.total),
                fixed: slowest.fixed.max(depth * call.fixed),
                external: slowest.external.max(depth * call.external),
            }
        })
    }

    /// Returns the share that `at` keeps, and passes the rest of `set_point` on to its callees.
    fn share_out(&self, at: usize, set_point: f64, raise_parallel: bool, set_points: &mut [Option<f64>]) -> Share {
        let Nominal { total, fixed, .. } = self.nominal[at];
        let stretch = (set_point - fixed).max(0.0) / (total - fixed).max(MIN_TIME);
        let local_set_point = self.idle[at] + stretch * (self.own[at] - self.idle[at]);
        for group in self.dag.groups(at) {
            let slowest = self.slowest(group);
            for link in group {
                let Some(to) = link.to else { continue };
                let own = self.slowest(&[*link]);
                let nominal = if raise_parallel { slowest } else { own };
                let time = nominal.fixed + stretch * (nominal.total - nominal.fixed);
                // A sibling that is only on average as slow as the slowest would make the tail.
                let kept_back =
                    self.statistic.tail().filter(|_| self.is_live).map_or(0.0, |tail| 1.0 - 0.5 / (1.0 - tail.ln()));
                let mut asked = (time - kept_back * (nominal.total - own.total)) / self.depth(link);
                if self.statistic != Statistic::Mean {
                    asked = asked.min(set_point - local_set_point);
                }
                tighten(&mut set_points[to], asked);
            }
        }
        Share { set_point, local_set_point, nominal: self.own[at] }
    }
}
