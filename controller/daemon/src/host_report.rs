//! One host's containers, in the terms of `/api/v1/services`.

use trimtab_backend::{ContainerState, Managed};
use trimtab_core::{ContainerStatus, ServiceStatus};
use trimtab_graph::Name;
use trimtab_report::services::{Container, Service, Services, Startup, Traffic, Unmanaged, round_cores};

pub fn services(statuses: &[ServiceStatus], states: &[ContainerState]) -> Services {
    let managed = |id: &Name| states.iter().filter_map(ContainerState::managed).find(|each| &each.spec.id == id);
    let service = |status| Service::new(status, |each| Some(container(each, managed(&each.id)?)));
    Services { services: statuses.iter().map(service).collect(), unmanaged: unmanaged(states), ..Services::default() }
}

/// In the order of their names.
pub fn unmanaged(states: &[ContainerState]) -> Vec<Unmanaged> {
    let describe = |it: &trimtab_backend::Unmanaged| Unmanaged {
        name: it.name.clone(),
        why: it.reason.to_string(),
        code: Some(it.reason.code().into()),
    };
    let mut unmanaged: Vec<_> = states.iter().filter_map(ContainerState::unmanaged).map(describe).collect();
    unmanaged.sort_by(|one, other| one.name.cmp(&other.name));
    unmanaged
}

fn container(status: &ContainerStatus, managed: &Managed) -> Container {
    Container {
        id: status.id.clone(),
        name: status.name.clone(),
        node: None,
        compose_service: managed.compose_service.clone(),
        quota_period: managed.has_quota_fields.then_some(managed.spec.period),
        sensor: managed.sensor().into(),
        quota_cpus: status.quota,
        applied_cpus: managed.applied,
        usage_cpus: status.usage.map(round_cores),
        need_cpus: status.need.map(round_cores),
        throttled_share: status.throttled.map(|share| (share * 1e4).round() / 1e4),
        original_cpus: managed.original,
        min_cpus: status.bounds.floor,
        max_cpus: status.bounds.ceiling,
        reason: status.reason.code().into(),
        why: status.reason.to_string(),
        error: managed.fault.clone(),
        traffic: Traffic::of(status),
        startup: Startup {
            runtime: managed.startup.runtime.map(|runtime| runtime.code().into()),
            runtime_floor_cpus: managed.startup.floor,
            started_under_cpus: managed.startup.started_under,
        },
    }
}
