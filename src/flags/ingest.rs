//! The flags that say how spans are received, passed on and turned into a graph.

use std::time::Duration;

use clap::builder::{FalseyValueParser, RangedU64ValueParser};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use trimtab_collector::live::{Options, Receivers};
use trimtab_collector::{MemoryCap, Settings};
use trimtab_http::Access;
use trimtab_report::size::size;

use super::access::AccessFlags;
use super::forward::ForwardFlags;
use super::values::{listed, share};
use crate::address::Address;
use crate::failure::{Failure, Outcome};

/// What `run` and `analyze` share.
#[derive(clap::Args)]
#[command(next_help_heading = "Call graph")]
pub struct GraphFlags {
    /// Count health checks and metrics scrapes like any other request
    #[arg(long, env = "TRIMTAB_KEEP_HEALTH_CHECKS", value_parser = FalseyValueParser::new())]
    keep_health_checks: bool,
    /// Count streams and long polls like any other request
    #[arg(long, env = "TRIMTAB_KEEP_STREAMS", value_parser = FalseyValueParser::new())]
    keep_streams: bool,
    /// Always count the operations of this name; * matches any text
    #[arg(long, env = "TRIMTAB_KEEP", value_name = "PATTERN", value_delimiter = ',')]
    keep: Vec<String>,
    /// Leave out the operations of this name, and all that they call; * matches any text
    #[arg(long, env = "TRIMTAB_IGNORE", value_name = "PATTERN", value_delimiter = ',')]
    ignore: Vec<String>,
    /// The most operations of one service; further names are counted as (other)
    #[arg(long, env = "TRIMTAB_MAX_OPERATIONS", value_name = "N", value_parser = count())]
    #[arg(default_value_t = Settings::default().max_operations)]
    max_operations: usize,
    /// The most spans of one trace; a larger trace is dropped [default: 500000, or less to fit --max-memory]
    #[arg(long, env = "TRIMTAB_MAX_TRACE_SPANS", value_name = "N", value_parser = count())]
    max_trace_spans: Option<usize>,
    /// Memory for spans that wait for the rest of their trace [default: 128MiB, or --max-memory / 8]
    #[arg(long, env = "TRIMTAB_MAX_PENDING", value_name = "SIZE", value_parser = size)]
    max_pending: Option<usize>,
}

impl GraphFlags {
    pub fn settings(&self) -> Settings {
        let default = Settings::default();
        Settings {
            keep_health_checks: self.keep_health_checks,
            keep_streams: self.keep_streams,
            keep: listed(&self.keep),
            ignore: listed(&self.ignore),
            max_operations: self.max_operations,
            max_trace_spans: self.max_trace_spans.unwrap_or(default.max_trace_spans),
            max_pending_bytes: self.max_pending.unwrap_or(default.max_pending_bytes),
            ..default
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Traces")]
pub struct Ingest {
    /// Where to receive OTLP over gRPC
    #[arg(long, env = "TRIMTAB_OTLP_GRPC", default_value = "127.0.0.1:4317", value_name = "ADDR")]
    otlp_grpc: Address,
    /// Where to receive OTLP over HTTP
    #[arg(long, env = "TRIMTAB_OTLP_HTTP", default_value = "127.0.0.1:4318", value_name = "ADDR")]
    otlp_http: Address,
    /// The most memory to take, whatever arrives; the other limits are shares of it
    #[arg(long, env = "TRIMTAB_MAX_MEMORY", default_value = "1GiB", value_name = "SIZE", value_parser = memory_cap)]
    max_memory: MemoryCap,
    /// The largest export request, after decompression too [default: --max-memory / 16]
    #[arg(long, env = "TRIMTAB_MAX_REQUEST", value_name = "SIZE", value_parser = size)]
    max_request: Option<usize>,
    /// An origin whose pages may send spans, such as https://shop.example
    #[arg(long, env = "TRIMTAB_CORS_ORIGIN", value_name = "ORIGIN", value_delimiter = ',', value_parser = origin)]
    cors_origin: Vec<String>,
    /// A trace is complete when none of its spans has arrived for this long; twice the SDKs' export interval suits
    #[arg(long, env = "TRIMTAB_SETTLE", default_value = "10s", value_name = "DURATION", value_parser = settle)]
    settle: Duration,
    #[command(flatten)]
    pub access: AccessFlags,
    #[command(flatten)]
    forward: ForwardFlags,
    #[command(flatten)]
    graph: GraphFlags,
}

impl Ingest {
    pub async fn start(&self, access: Access) -> Outcome<Receivers> {
        let cap = self.max_memory;
        let settings = Settings {
            cap,
            settle: self.settle,
            max_pending_bytes: share("--max-pending", self.graph.max_pending, cap.pending_bytes()),
            max_trace_spans: share("--max-trace-spans", self.graph.max_trace_spans, cap.trace_spans()),
            ..self.graph.settings()
        };
        let options = Options {
            settings,
            access,
            max_connections: cap.connections().min(spare_descriptors() / 2),
            max_request_bytes: share("--max-request", self.max_request, cap.request_bytes()),
            cors_origins: listed(&self.cors_origin),
            forward: self.forward.backend(cap)?,
        };
        let grpc = self.otlp_grpc.listen("OTLP over gRPC", "--otlp-grpc").await?;
        let http = self.otlp_http.listen("OTLP over HTTP", "--otlp-http").await?;
        Receivers::start(grpc, http, options).map_err(Failure::failed)
    }
}

/// How many files the receivers may hold open. Were they to take all, neither engine nor journal could be reached.
fn spare_descriptors() -> usize {
    /// For the API, the journal, and the counters and engine connections of some hundred containers.
    const RESERVED: u64 = 2048;
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        setrlimit(Resource::RLIMIT_NOFILE, hard, hard).ok();
    }
    let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft);
    usize::try_from(limit - RESERVED.min(limit / 2)).unwrap_or(usize::MAX)
}

fn memory_cap(text: &str) -> Result<MemoryCap, &'static str> {
    size(text).ok().map(MemoryCap).filter(|cap| *cap >= MemoryCap::MIN).ok_or("write a size of 128MiB or more")
}

fn count() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..)
}

fn settle(text: &str) -> Result<Duration, &'static str> {
    humantime::parse_duration(text).ok().filter(|time| !time.is_zero()).ok_or("write a time above zero, such as 10s")
}

fn origin(text: &str) -> Result<String, &'static str> {
    let host = text.trim().trim_end_matches('/').split_once("://").map(|(_, host)| host);
    if text.trim().is_empty() || host.is_some_and(|host| !host.contains(['/', '*'])) {
        Ok(text.into())
    } else {
        Err("write a scheme and a host, such as https://shop.example; spans steer quotas, so there is no wildcard")
    }
}
