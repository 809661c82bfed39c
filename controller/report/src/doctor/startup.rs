//! Checks of the quota that a container starts under, and of runtimes that size themselves by it.

use super::finding::{Finding, listed};
use crate::services::{Container, Services};

const CHECK: &str = "start-up";

pub(super) fn findings(report: &Services) -> Vec<Finding> {
    let containers = || report.containers().map(|(_, container)| container);
    let mut findings: Vec<_> =
        containers().flat_map(|each| [leftover(each), trimmed_start(each), floor(each)]).flatten().collect();
    let is_unknown = |each: &&Container| each.startup.runtime.is_none() && each.startup.started_under_cpus.is_some();
    let unknown: Vec<_> = containers().filter(is_unknown).map(|each| &each.name).collect();
    if !unknown.is_empty() {
        findings.push(Finding::note(
            CHECK,
            format!("{} may have started under a trimmed quota.", listed(&unknown)),
            "That matters only to a program that sizes its threads by its quota. Give such a one `docker stop`, and \
             then `docker start`.",
        ));
    }
    findings
}

fn leftover(container: &Container) -> Option<Finding> {
    let (name, service) = (&container.name, container.compose_service.as_deref().unwrap_or_default());
    let recreate = format!("Run `docker compose up -d --force-recreate {service}`");
    Some(match container.leftover.as_deref()? {
        "trimmed-limit" => Finding::fault(
            "limits",
            format!("The limit of {name} is one that trimtab wrote, and the journal that had its own is gone."),
            &format!("{recreate}."),
        ),
        _ => Finding::note(
            "limits",
            format!(
                "{name} starts with no limit, since the engine still stores the CpuQuota of -1 that lifted a trimmed \
                 one. trimtab sets its limit again after each start, but only while it runs and does not observe."
            ),
            &format!("{recreate}, with the limit in your Compose file."),
        ),
    })
}

fn trimmed_start(container: &Container) -> Option<Finding> {
    let (name, cap) = (&container.name, container.startup.started_under_cpus?);
    let (runtime, pin) = describe(container)?;
    Some(Finding::note(
        CHECK,
        format!(
            "{name} started before its limit was known to be back. Its {runtime} may have sized its threads and its \
             garbage collector by a trimmed quota of {cap} cores."
        ),
        &format!("Run `docker stop {name}`, and then `docker start {name}`. To rule it out, set {pin}."),
    ))
}

fn floor(container: &Container) -> Option<Finding> {
    // The configuration file overrules this floor.
    let floor = container.startup.runtime_floor_cpus.filter(|floor| *floor == container.min_cpus)?;
    let (runtime, pin) = describe(container)?;
    Some(Finding::note(
        CHECK,
        format!(
            "{} keeps at least {floor} cores. A reboot or a quick restart can start it under its last quota, and \
             with less its {runtime} would pick another garbage collector.",
            container.name
        ),
        &format!("To let it be trimmed further, set {pin}."),
    ))
}

/// The runtime's name, and the setting that fixes its processor count.
fn describe(container: &Container) -> Option<(&'static str, String)> {
    let (name, variable) = match container.startup.runtime.as_deref()? {
        "jvm" => ("JVM", "JAVA_TOOL_OPTIONS=-XX:ActiveProcessorCount"),
        "dotnet" => (".NET runtime", "DOTNET_PROCESSOR_COUNT"),
        "go" => ("Go runtime", "GOMAXPROCS"),
        _ => return None,
    };
    let processors = container.original_cpus.unwrap_or(container.max_cpus).0.ceil();
    Some((name, format!("{variable}={processors} in its environment")))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn examine(fields: Value) -> Vec<Finding> {
        let mut web = json!({"id": "1", "name": "web", "sensor": "cgroup", "quota_cpus": 2, "original_cpus": 3.5,
            "min_cpus": 1.01, "max_cpus": 3.5, "reason": "", "why": ""});
        web.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        let services = json!([{"name": "web", "containers": [web]}]);
        let report = json!({"policy": "trim", "observe": false, "services": services, "unmanaged": []});
        findings(&serde_json::from_value(report).unwrap())
    }

    #[test]
    fn a_trimmed_start_is_named_with_the_cure_for_its_runtime() {
        for (runtime, cure) in [
            (json!("jvm"), "ActiveProcessorCount=4 "),
            (json!("dotnet"), "DOTNET_PROCESSOR_COUNT=4 "),
            (json!("go"), "GOMAXPROCS=4 "),
            (json!(null), "docker start"),
        ] {
            assert!(examine(json!({"runtime": runtime})).is_empty());
            let [finding] = &examine(json!({"runtime": runtime, "started_under_cpus": 0.2}))[..] else { panic!() };
            assert!(finding.message.starts_with("web ") && finding.cure.as_ref().unwrap().contains(cure), "{runtime}");
        }
    }

    #[test]
    fn a_runtimes_floor_is_named_while_it_holds() {
        let findings = examine(json!({"runtime": "jvm", "runtime_floor_cpus": 1.01}));
        assert!(findings[0].message.starts_with("web keeps at least 1.01 cores"));
        assert!(examine(json!({"runtime": "jvm", "runtime_floor_cpus": 1.01, "min_cpus": 0.2})).is_empty());
    }
}
