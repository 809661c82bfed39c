//! The flags that pass telemetry on to a backend.

use std::path::PathBuf;

use trimtab_collector::MemoryCap;
use trimtab_collector::forward::{Backend, Options, Protocol};
use trimtab_report::size::size;

use super::access;
use super::values::{listed, share};
use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
#[command(next_help_heading = "Forwarding")]
pub struct ForwardFlags {
    /// Pass traces, metrics and logs on to this OTLP backend, such as http://jaeger:4318
    #[arg(long, env = "TRIMTAB_FORWARD", value_name = "URL", hide_env_values = true)]
    forward: Option<String>,
    /// grpc or http [default: grpc for port 4317, else http]
    #[arg(long, env = "TRIMTAB_FORWARD_PROTOCOL", value_name = "PROTOCOL", value_parser = protocol)]
    forward_protocol: Option<Protocol>,
    /// A header for the backend, written as in OTEL_EXPORTER_OTLP_HEADERS
    #[arg(long, env = "TRIMTAB_FORWARD_HEADER", value_name = "NAME=VALUE", value_delimiter = ',')]
    #[arg(hide_env_values = true)]
    forward_header: Vec<String>,
    /// Certificates in PEM, of an authority to trust beside the usual ones
    #[arg(long, env = "TRIMTAB_FORWARD_CA", value_name = "FILE")]
    forward_ca: Option<PathBuf>,
    /// Memory for requests that wait for the backend; beyond it the oldest are dropped [default: --max-memory / 16]
    #[arg(long, env = "TRIMTAB_FORWARD_QUEUE", value_name = "SIZE", value_parser = size)]
    forward_queue: Option<usize>,
}

impl ForwardFlags {
    pub fn backend(&self, cap: MemoryCap) -> Outcome<Option<Backend>> {
        let Some(url) = self.forward.clone().filter(|url| !url.trim().is_empty()) else { return Ok(None) };
        let options = Options {
            url,
            protocol: self.forward_protocol,
            headers: listed(&self.forward_header),
            authorities: self.forward_ca.as_ref().map(|path| access::read("--forward-ca", path)).transpose()?,
            queue_bytes: share("--forward-queue", self.forward_queue, cap.forward_bytes()),
        };
        Backend::new(options).map(Some).map_err(Failure::bad_input)
    }
}

fn protocol(text: &str) -> Result<Protocol, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "grpc" => Ok(Protocol::Grpc),
        // The second is how OTEL_EXPORTER_OTLP_PROTOCOL spells it.
        "http" | "http/protobuf" => Ok(Protocol::Http),
        _ => Err("write grpc or http"),
    }
}
