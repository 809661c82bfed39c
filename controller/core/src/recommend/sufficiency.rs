//! Whether enough has been seen, of the stack and of each service.

use trimtab_graph::Name;

use super::evidence::{Evidence, MAX_WINDOWS, ServiceRecord, WINDOW};
use crate::Objective;

/// Ten minutes.
const MIN_WATCHED_WINDOWS: u64 = 20;
const MIN_MINUTES: u64 = MIN_WATCHED_WINDOWS * WINDOW as u64 / 60;
const MIN_WINDOWS: u64 = 4;
const MIN_REQUESTS: f64 = 200.0;
/// The tail beyond a percentile has to be able to hold this many.
const MIN_IN_TAIL: f64 = 20.0;
/// Requests that are far apart are independent, so this share of them is enough: a kind of request that fills the tail
/// is then among them with a chance of 1 − e⁻³, or 95%.
const QUIET_SHARE: f64 = 3.0 / MIN_IN_TAIL;
/// Visits, or busy ticks for a service that has no visits.
const MIN_WORK: u64 = 60;

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("there is no objective to meet; label the service where requests enter, such as trimtab.sla=200ms")]
    NoObjective,
    #[error(
        "too little traffic to go by: {service} has had {requests} traced requests in {windows} windows of {WINDOW} s, \
         and {wanted} in {MIN_WINDOWS} is the least, or {} in {MAX_WINDOWS}. A window counts a minute after it begins. \
         Let it run under real load, through a busy time",
        wanted_if_quiet(*.wanted)
    )]
    TooLittle { service: Name, requests: u64, windows: u64, wanted: u64 },
    #[error(
        "too little traffic to go by: it has watched for {minutes} of the {MIN_MINUTES} minutes that rare bursts need \
         at the least. Let it run under real load, through a busy time"
    )]
    TooBrief { minutes: u64 },
    #[error(
        "{service} missed its objective in {missed} of {windows} windows as it ran, so nothing shows which limits would \
         meet it. `trimtab explain {service}` says why"
    )]
    Missed { service: Name, missed: u64, windows: u64 },
}

/// Why one service gets no limit.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Shortfall {
    #[error("it has been watched for {minutes} of the {MIN_MINUTES} minutes needed")]
    TooBrief { minutes: u64 },
    #[error("it has had {visits} of the {MIN_WORK} traced requests needed")]
    FewVisits { visits: u64 },
    #[error("it has been all but idle, with work in {ticks} of the {MIN_WORK} readings needed")]
    Idle { ticks: u64 },
}

fn wanted_if_quiet(wanted: u64) -> u64 {
    (wanted as f64 * QUIET_SHARE).round() as u64
}

impl ServiceRecord {
    pub(super) fn check(&self) -> Result<&Self, Shortfall> {
        match *self {
            Self { windows: windows @ ..MIN_WATCHED_WINDOWS, .. } => {
                Err(Shortfall::TooBrief { minutes: windows * WINDOW as u64 / 60 })
            }
            Self { visits: visits @ 1..MIN_WORK, .. } => Err(Shortfall::FewVisits { visits }),
            Self { visits: 0, busy_ticks: ticks @ ..MIN_WORK, .. } => Err(Shortfall::Idle { ticks }),
            _ => Ok(self),
        }
    }
}

impl Evidence {
    pub(super) fn check(&self, objectives: &[(Name, Objective)]) -> Result<(), Refusal> {
        for (service, objective) in objectives {
            let record = self.records.iter().find(|each| &each.service == service && each.objective == *objective);
            let (requests, windows, missed) = record.map_or((0, 0, 0), |it| (it.requests, it.windows, it.missed));
            let tail = objective.statistic.tail();
            let wanted = (MIN_IN_TAIL / tail.unwrap_or(1.0)).max(MIN_REQUESTS).round() as u64;
            let is_enough = (requests >= wanted && windows >= MIN_WINDOWS)
                || (requests >= wanted_if_quiet(wanted) && windows >= MAX_WINDOWS as u64);
            // One slow request fails a window of few, so such windows are judged together.
            let is_sparse = (requests as f64) * tail.unwrap_or(1.0 / MIN_IN_TAIL) < 3.0 * windows as f64;
            let holds_overall = is_sparse && record.is_some_and(|it| it.excess <= 0.0);
            let service = service.clone();
            if !is_enough {
                return Err(Refusal::TooLittle { service, requests, windows, wanted });
            } else if missed > windows.div_ceil(10) && !holds_overall {
                return Err(Refusal::Missed { service, missed, windows });
            }
        }
        match self.watched.as_secs() / 60 {
            _ if objectives.is_empty() => Err(Refusal::NoObjective),
            minutes @ ..MIN_MINUTES => Err(Refusal::TooBrief { minutes }),
            _ => Ok(()),
        }
    }
}
