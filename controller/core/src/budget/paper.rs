//! The split of the NEPTUNE+ paper, to the letter.
//!
//! ```text
//! sp_i  = alpha · SLA_i                    (1)
//! lsp_i = sp_i · nlrt_i / nrt_i            (5)
//! sp_j  = (sp_i / m_ij) · nrt_j / nrt_i    (6)
//! sp_j  = max_k(m_ik · sp_k) / m_ij        for j and k in one parallel group
//! ```
//!
//! `nlrt` is the nominal local time, `nrt` the nominal response time and `m` the multiplier.

use trimtab_graph::Graph;

use super::dag::{Dag, Link};
use super::split::{MIN_TIME, Nominal, Share, Split, tighten};
use crate::{Objective, Settings};

/// What holds for an operation that has both an objective and a caller.
#[derive(Clone, Copy, PartialEq)]
pub enum Objectives {
    /// NEPTUNE knows no callers.
    OwnWins,
    TightestWins,
}

pub fn split(
    graph: &Graph,
    dag: &Dag,
    objectives: &[Option<Objective>],
    settings: &Settings,
    rule: Objectives,
) -> Split {
    let nlrt: Vec<f64> = graph.operations.iter().map(|each| each.local.as_secs_f64().max(MIN_TIME)).collect();
    let nrt = dag.response_times(&nlrt);
    let mut set_points: Vec<Option<f64>> =
        objectives.iter().map(|own| own.map(|objective| settings.alpha * objective.limit.as_secs_f64())).collect();

    let mut shares = vec![None; nlrt.len()];
    for &at in &dag.order {
        let Some(set_point) = set_points[at] else { continue };
        shares[at] = Some(Share { set_point, local_set_point: set_point * nlrt[at] / nrt[at], nominal: nlrt[at] });

        // `m · sp_j` by equation 6: the time for all the calls of one edge.
        let edge_time = |link: &Link| link.to.map_or(0.0, |to| set_point * nrt[to] / nrt[at]);
        for group in dag.groups(at) {
            let slowest = group.iter().map(edge_time).fold(0.0, f64::max);
            for link in group {
                let Some(to) = link.to else { continue };
                if rule == Objectives::TightestWins || objectives[to].is_none() {
                    let time = if settings.raise_parallel { slowest } else { edge_time(link) };
                    tighten(&mut set_points[to], time / link.edge.multiplier);
                }
            }
        }
    }
    Split { shares, nominal: nrt.into_iter().map(|total| Nominal { total, ..Nominal::default() }).collect() }
}
