//! Checks a description, and turns it into the planner's terms.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use trimtab_core::declared::nearest;

use super::description::{self, Description};
use crate::{Call, Device, Gpu, Grouping, Instance, Node, Placement, Problem, Service};

const VERSION: u64 = 1;
const DEFAULT_COMMUNITY_SIZE: usize = 10;
/// No number of cores, rate or multiplier is larger.
const MAX_FIGURE: f64 = 1e9;

type Checked<T> = Result<T, String>;

/// The message names the entry that is wrong.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct InvalidDescription(String);

pub fn problem(description: &Description) -> Result<Problem, InvalidDescription> {
    convert(description).map_err(InvalidDescription)
}

fn convert(description: &Description) -> Checked<Problem> {
    if let Some(version) = description.version.filter(|&version| version != VERSION) {
        return Err(format!("it has version {version}, and this trimtab reads version {VERSION}"));
    }
    for (key, count) in [("nodes", description.nodes.len()), ("services", description.services.len())] {
        if count == 0 {
            return Err(format!("there are no {key}; list them under `{key}:`"));
        }
    }
    let nodes = description.nodes.iter().map(|(name, entry)| node(name, entry).map_err(within("node", name)));
    let services =
        description.services.iter().map(|(name, it)| service(description, name, it).map_err(within("service", name)));
    let grouping = description.communities.map(|communities| Grouping {
        // Below that of a pair with no way between them.
        max_delay: communities.max_delay.map_or(Duration::MAX / 2, |delay| delay.0),
        max_size: communities.max_size.map_or(DEFAULT_COMMUNITY_SIZE, usize::from),
        seed: communities.seed,
    });
    Ok(Problem {
        nodes: nodes.collect::<Checked<_>>()?,
        services: services.collect::<Checked<_>>()?,
        delays: delays(description).map_err(|fault| format!("delays: {fault}"))?,
        grouping,
        current: current(description)?,
    })
}

fn node(name: &str, entry: &description::Node) -> Checked<Node> {
    let cpus = required("cpus", entry.cpus)?;
    figure("cpus", cpus.0)?;
    let gpu_memory = entry.gpu_memory.map(|size| size.0);
    Ok(Node { name: name.into(), cpus, memory: required("memory", entry.memory)?.0, gpu_memory })
}

fn service(description: &Description, name: &str, entry: &description::Service) -> Checked<Service> {
    let (nodes, is_pinned) = (&description.nodes, entry.pinned == Some(true));
    let mut load = vec![0.0; nodes.len()];
    for (node, &rate) in entry.load.iter().flatten() {
        load[index("node", nodes, node)?] = figure("load", rate)?;
    }
    let call = |call: &description::Call| {
        let multiplier = figure("multiplier", call.multiplier.unwrap_or(1.0))?;
        Ok(Call { to: index("service", &description.services, &call.to)?, multiplier })
    };
    if is_pinned {
        required("current", entry.current.as_ref())?;
    }
    // What cannot move need not be known in full.
    let memory = entry.memory.map(|size| size.0).or(is_pinned.then(Default::default));
    let cpu_per_request = entry.cpu_per_request.or(is_pinned.then(Default::default));
    Ok(Service {
        name: name.into(),
        memory: required("memory", memory)?,
        cpu_per_request: required("cpu_per_request", cpu_per_request)?.0,
        max_delay: entry.max_delay.map(|delay| delay.0),
        load,
        calls: entry.calls.iter().flatten().map(call).collect::<Checked<_>>()?,
        gpu: entry.gpu.as_ref().map(|gpu| Gpu { memory: gpu.memory.0, time_per_request: gpu.time_per_request.0 }),
        allowed: match &entry.nodes {
            Some(names) => names.iter().map(|name| index("node", nodes, name)).collect::<Checked<_>>()?,
            None => (0..nodes.len()).collect(),
        },
        is_pinned,
    })
}

/// A delay holds both ways, unless the other way is given too.
fn delays(description: &Description) -> Checked<Vec<Vec<Duration>>> {
    let (names, mut given) = (Vec::from_iter(description.nodes.keys()), BTreeMap::new());
    for (from, to, delay) in &description.delays {
        let pair = (index("node", &description.nodes, from)?, index("node", &description.nodes, to)?);
        if from == to && !delay.0.is_zero() {
            return Err(format!("that from {from} to itself is always 0"));
        }
        if given.insert(pair, delay.0).is_some_and(|earlier| earlier != delay.0) {
            return Err(format!("there are two from {from} to {to}"));
        }
    }
    let delay = |from: usize, to: usize| match given.get(&(from, to)).or(given.get(&(to, from))) {
        _ if from == to => Ok(Duration::ZERO),
        Some(&delay) => Ok(delay),
        None if description.communities.is_some() => Ok(Duration::MAX),
        None => Err(format!(
            "there is none between {} and {}. Give it, or set `communities:` to keep such nodes apart",
            names[from], names[to]
        )),
    };
    (0..names.len()).map(|from| (0..names.len()).map(|to| delay(from, to)).collect()).collect()
}

/// Nothing unless some service says where it is.
fn current(description: &Description) -> Checked<Option<Placement>> {
    let (mut placement, mut is_given) = (Placement::new(), false);
    for (service, (name, entry)) in description.services.iter().enumerate() {
        let on_gpus: Option<&BTreeSet<String>> = entry.gpu.as_ref().and_then(|gpu| gpu.current.as_ref());
        for (device, nodes) in [(Device::Cpu, entry.current.as_ref()), (Device::Gpu, on_gpus)] {
            is_given |= nodes.is_some();
            for node in nodes.into_iter().flatten() {
                let node = index("node", &description.nodes, node).map_err(within("service", name))?;
                placement.insert(Instance { service, node, device });
            }
        }
    }
    Ok(is_given.then_some(placement))
}

fn within(kind: &str, name: &str) -> impl Fn(String) -> String {
    move |fault| format!("the {kind} {name}: {fault}")
}

fn required<T>(key: &str, value: Option<T>) -> Checked<T> {
    value.ok_or_else(|| format!("its `{key}` is not known; give it in the file"))
}

fn figure(key: &str, value: f64) -> Checked<f64> {
    (0.0..=MAX_FIGURE)
        .contains(&value)
        .then_some(value)
        .ok_or_else(|| format!("its `{key}` has to be from 0 to {MAX_FIGURE:e}"))
}

fn index<T>(kind: &str, known: &BTreeMap<String, T>, name: &str) -> Checked<usize> {
    known.keys().position(|key| key == name).ok_or_else(|| {
        let hint = nearest(name, known.keys().map(String::as_str)).map(|near| format!("; did you mean `{near}`?"));
        format!("there is no {kind} `{name}`{}", hint.unwrap_or_default())
    })
}
