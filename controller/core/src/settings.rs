//! What `trimtab.yaml` holds. The doc comments here are the descriptions in its JSON Schema.

use std::collections::BTreeMap;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Cores, HumanDuration, Objective, lenient};

/// The configuration of trimtab. Every key is optional.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(title = "trimtab.yaml")]
pub struct Settings {
    /// The share of an objective that set points aim at, above 0 and at most 1.
    #[schemars(range(max = 1.0), extend("exclusiveMinimum" = 0))]
    #[serde(deserialize_with = "lenient::read")]
    pub alpha: f64,
    /// How long a new container keeps its ceiling.
    pub grace: HumanDuration,
    /// Give calls that run in parallel the budget of the slowest among them.
    #[serde(deserialize_with = "lenient::read")]
    pub raise_parallel: bool,
    /// Ignore the objectives of operations that another operation calls.
    #[serde(deserialize_with = "lenient::read")]
    pub root_objectives_only: bool,
    /// The controller of the `neptune` and `neptune-plus` policies.
    pub pi: Pi,
    /// The policies that `trim` is compared with.
    pub baselines: Baselines,
    /// Services, by their `service.name`.
    pub services: BTreeMap<String, Service>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            alpha: 0.5,
            grace: HumanDuration(Duration::from_secs(30)),
            raise_parallel: true,
            root_objectives_only: false,
            pi: Pi::default(),
            baselines: Baselines::default(),
            services: BTreeMap::new(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Pi {
    /// The time between two steps.
    pub period: HumanDuration,
    /// The proportional gain, in core-seconds.
    #[serde(deserialize_with = "lenient::read")]
    pub gain_p: f64,
    /// The integral gain, in core-seconds.
    #[serde(deserialize_with = "lenient::read")]
    pub gain_i: f64,
    /// One step multiplies or divides a quota by at most this. It is above 1; `null` lifts the limit.
    #[serde(deserialize_with = "lenient::read")]
    pub max_step: Option<f64>,
    /// Start each step from the quota that was granted. Without this, the integral runs on past the bounds.
    #[serde(deserialize_with = "lenient::read")]
    pub anti_windup: bool,
}

impl Default for Pi {
    fn default() -> Self {
        Self {
            period: HumanDuration(Duration::from_secs(5)),
            gain_p: 1e-4,
            gain_i: 2e-3,
            max_step: Some(1.5),
            anti_windup: true,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Baselines {
    /// The share of the quota that `k8s-cpu` and `k8s-cpu-fast` aim to have used, above 0 and at most 1.
    #[serde(deserialize_with = "lenient::read")]
    pub utilization: f64,
    /// The share of throttled periods that `captain` aims at, from 0 to 0.3.
    #[serde(deserialize_with = "lenient::read")]
    pub throttle_target: f64,
    /// The percentile of usage that `vpa` starts from, from 50 to 95.
    #[serde(deserialize_with = "lenient::read")]
    pub vpa_percentile: f64,
    /// What `vpa` adds to that, as a share of it.
    #[serde(deserialize_with = "lenient::read")]
    pub vpa_margin: f64,
    /// The time between two samples of `vpa`. All its other times shrink or grow with this.
    pub vpa_interval: HumanDuration,
}

impl Default for Baselines {
    fn default() -> Self {
        Self {
            utilization: 0.5,
            throttle_target: 0.06,
            vpa_percentile: 90.0,
            vpa_margin: 0.15,
            vpa_interval: HumanDuration(Duration::from_secs(60)),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Service {
    /// The objective for the requests that enter here. It wins over the `trimtab.sla` label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sla: Option<Objective>,
    /// Local time at rest, for each operation that is not declared by name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nominal_local: Option<HumanDuration>,
    /// Network and queueing time before the handler, at rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nominal_wait: Option<HumanDuration>,
    /// Requests a second that enter here, for `trimtab budgets` to propagate.
    #[serde(deserialize_with = "lenient::read", skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// The calls of each operation that is not declared by name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calls: Option<Vec<Call>>,
    /// Operations, by the name that the graph report gives them.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub operations: BTreeMap<String, Operation>,
    /// The least quota of each container. It wins over the `trimtab.min-cpus` label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min_cpus: Option<Cores>,
    /// The greatest quota of each container. It wins over the `trimtab.max-cpus` label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_cpus: Option<Cores>,
    /// This service's `pi.gain_p`.
    #[serde(deserialize_with = "lenient::read", skip_serializing_if = "Option::is_none")]
    pub gain_p: Option<f64>,
    /// This service's `pi.gain_i`.
    #[serde(deserialize_with = "lenient::read", skip_serializing_if = "Option::is_none")]
    pub gain_i: Option<f64>,
}

impl Service {
    /// What the service says of the operation `*`.
    pub(crate) fn any_operation(&self) -> Operation {
        Operation {
            job: None,
            sla: self.sla,
            nominal_local: self.nominal_local,
            nominal_wait: self.nominal_wait,
            rate: self.rate,
            calls: self.calls.clone(),
        }
    }

    /// Whether `*` is a node of the graph even before any operation is discovered.
    pub(crate) fn declares_any_operation(&self) -> bool {
        self.nominal_local.is_some() || self.calls.is_some()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Operation {
    /// It is a job, which takes no objective from its service. By default the traces tell.
    #[serde(deserialize_with = "lenient::read", skip_serializing_if = "Option::is_none")]
    pub job: Option<bool>,
    /// This operation's objective, in place of its service's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sla: Option<Objective>,
    /// Local time at rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nominal_local: Option<HumanDuration>,
    /// Network and queueing time before the handler, at rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nominal_wait: Option<HumanDuration>,
    /// Requests a second that enter here, for `trimtab budgets` to propagate.
    #[serde(deserialize_with = "lenient::read", skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// The calls that one visit makes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calls: Option<Vec<Call>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Call {
    /// A service of this file, or the name of an external.
    pub to: String,
    /// The callee's operation, where it has several.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub operation: Option<String>,
    /// Calls per visit of the caller. It may be a fraction; the default is 1.
    #[serde(default, deserialize_with = "lenient::read", skip_serializing_if = "Option::is_none")]
    pub multiplier: Option<f64>,
    /// How many of those calls run one after another. The default is all of them.
    #[serde(default, deserialize_with = "lenient::read", skip_serializing_if = "Option::is_none")]
    pub depth: Option<f64>,
    /// Calls of one group run in parallel. A call with no group runs alone.
    #[serde(default, deserialize_with = "lenient::read", skip_serializing_if = "Option::is_none")]
    pub group: Option<u16>,
    /// The caller does not wait: the call carries load and no budget.
    #[serde(deserialize_with = "lenient::read", default, rename = "async", skip_serializing_if = "std::ops::Not::not")]
    pub asynchronous: bool,
    /// The callee sends no spans, and one call to it takes this long.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub external: Option<HumanDuration>,
}
