//! Marks the visits that are not requests: health checks, streams, and what the user ignores.

use super::model::{Target, Trace, Visit};
use crate::span::{Kind, Purpose};
use crate::warnings::{Counters, WarningKind};

/// A visit that is named like a stream is one if it lasts this long.
const STREAM_NANOS: u64 = 5_000_000_000;
/// A request this long may be a long poll of any name. It is reported, but does not steer.
pub(super) const LONG_NANOS: u64 = 30_000_000_000;

pub(super) fn mark_left_out(trace: &mut Trace<'_>, counters: &Counters) {
    for visit in &mut trace.visits {
        visit.left_out = match visit.entry.shape.purpose {
            Purpose::HealthCheck => Some(WarningKind::HealthChecks),
            Purpose::Ignored => Some(WarningKind::Ignored),
            Purpose::Stream => Some(WarningKind::Streams),
            Purpose::PerhapsStream if is_request(visit) && nanos(visit) >= STREAM_NANOS => Some(WarningKind::Streams),
            Purpose::PerhapsStream | Purpose::Request | Purpose::Kept | Purpose::AnyLength => None,
        };
    }
    if trace.visits.iter().any(|visit| visit.left_out.is_some()) {
        spread_to_callers(trace);
    }
    for at in 0..trace.visits.len() {
        let inherited = trace.visits[at].caller.and_then(|caller| trace.visits[caller].left_out);
        let visit = &mut trace.visits[at];
        visit.left_out = visit.left_out.or(inherited.filter(|_| !is_kept(visit)));
        if let Some(reason) = visit.left_out {
            counters.add(reason, 1);
        } else if may_be_long_poll(visit) && nanos(visit) >= LONG_NANOS {
            visit.steers = false;
            counters.add(WarningKind::LongVisits, 1);
        }
    }
}

/// A prober that only asks for health, or a proxy that only holds a stream open, is part of it.
fn spread_to_callers(trace: &mut Trace<'_>) {
    let mut other_calls = vec![0_usize; trace.visits.len()];
    let mut awaited = vec![false; trace.visits.len()];
    for call in &trace.calls {
        other_calls[call.caller] += 1;
        if let Target::Visit(callee) = call.target {
            awaited[callee] = !call.asynchronous;
        }
    }
    for at in (0..trace.visits.len()).rev() {
        let visit = &trace.visits[at];
        let (Some(reason), Some(caller_at)) = (visit.left_out, visit.caller) else { continue };
        other_calls[caller_at] -= 1;
        let caller = &trace.visits[caller_at];
        let is_part = match reason {
            WarningKind::Streams => awaited[at] && nanos(visit) >= nanos(caller) / 10 * 9,
            WarningKind::HealthChecks => other_calls[caller_at] == 0 && !caller.entry.kind().receives(),
            _ => false,
        };
        if is_part && !is_kept(caller) {
            trace.visits[caller_at].left_out.get_or_insert(reason);
        }
    }
}

/// Jobs and consumers may run as long as they like.
fn is_request(visit: &Visit<'_>) -> bool {
    matches!(visit.entry.kind(), Kind::Server | Kind::Client)
}

fn may_be_long_poll(visit: &Visit<'_>) -> bool {
    is_request(visit) && !matches!(visit.entry.shape.purpose, Purpose::Kept | Purpose::AnyLength)
}

fn is_kept(visit: &Visit<'_>) -> bool {
    visit.entry.shape.purpose == Purpose::Kept
}

fn nanos(visit: &Visit<'_>) -> u64 {
    visit.entry.interval().nanos()
}
