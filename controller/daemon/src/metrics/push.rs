//! Pushes the metrics over OTLP, as the standard `OTEL_*` variables say.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use http_body_util::{BodyExt, Full, Limited};
use opentelemetry::KeyValue;
use opentelemetry::metrics::{AsyncInstrument, MeterProvider};
use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response};
use opentelemetry_otlp::tonic_types::transport::{Certificate, ClientTlsConfig};
use opentelemetry_otlp::{MetricExporter, WithHttpConfig, WithTonicConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::metrics::data::ResourceMetrics;
use opentelemetry_sdk::metrics::exporter::PushMetricExporter;
use opentelemetry_sdk::metrics::{SdkMeterProvider, Temporality};
use tokio::runtime::Handle;
use trimtab_collector::live::Reader;
use trimtab_http::{Client, ClientBuilder, trusting};

use super::definitions::{METRICS, Readings};
use crate::state::SharedState;

const DEFAULT_TIMEOUT_MS: u64 = 10_000;
const MAX_REPLY_BYTES: usize = 64 << 10;
const LAST_PUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// Each is a variable that the user has set wrongly.
#[derive(Debug, thiserror::Error)]
pub enum PushError {
    #[error("OTEL_EXPORTER_OTLP_CERTIFICATE: cannot read {}: {}", .0.display(), .1)]
    UnreadableCertificate(PathBuf, std::io::Error),
    #[error("OTEL_EXPORTER_OTLP_CERTIFICATE does not name certificates in PEM")]
    BadCertificate,
    #[error("OTEL_EXPORTER_OTLP_PROTOCOL: write grpc or http/protobuf")]
    UnknownProtocol,
    /// The library's own message would quote the endpoint, which may hold a password.
    #[error(
        "cannot push metrics: OTEL_EXPORTER_OTLP_ENDPOINT has to be a URL such as http://collector:4318, and \
         OTEL_EXPORTER_OTLP_COMPRESSION gzip or unset"
    )]
    BadExporter,
}

pub struct Push(SdkMeterProvider);

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// The variable for metrics, or else the one for all signals.
fn setting(name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_METRICS_{name}")).or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

impl Push {
    /// Nothing unless the variables ask for it. Must be called inside a Tokio runtime.
    pub fn start(state: &Arc<SharedState>, traces: &Reader) -> Result<Option<Self>, PushError> {
        let is_asked = variable("OTEL_METRICS_EXPORTER")
            .map_or(setting("ENDPOINT").is_some(), |list| list.split(',').any(|each| each.trim() == "otlp"));
        if !is_asked || variable("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true")) {
            return Ok(None);
        }
        let is_named = variable("OTEL_SERVICE_NAME").is_some()
            || variable("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|pairs| pairs.contains("service.name"));
        let resource = if is_named { Resource::builder() } else { Resource::builder().with_service_name("trimtab") };
        let exporter = LoggingExporter { exporter: exporter()?, failures: AtomicU64::new(0) };
        let provider =
            SdkMeterProvider::builder().with_resource(resource.build()).with_periodic_exporter(exporter).build();
        let meter = provider.meter("trimtab");
        for metric in METRICS {
            let (state, traces) = (state.clone(), traces.clone());
            let observe = move |observer: &dyn AsyncInstrument<f64>| {
                for sample in (metric.read)(&Readings::take(&state, &traces)) {
                    let labels: Vec<_> =
                        sample.labels.into_iter().map(|(key, text)| KeyValue::new(key, text)).collect();
                    observer.observe(sample.value, &labels);
                }
            };
            if metric.is_counter() {
                meter.f64_observable_counter(metric.name).with_description(metric.help).with_callback(observe).build();
            } else {
                meter.f64_observable_gauge(metric.name).with_description(metric.help).with_callback(observe).build();
            }
        }
        tracing::info!("pushing metrics over OTLP");
        Ok(Some(Self(provider)))
    }

    pub async fn finish(self) {
        tokio::time::timeout(LAST_PUSH_TIMEOUT, tokio::task::spawn_blocking(move || self.0.shutdown())).await.ok();
    }
}

fn exporter() -> Result<MetricExporter, PushError> {
    let read =
        |path: String| std::fs::read(&path).map_err(|cause| PushError::UnreadableCertificate(path.into(), cause));
    let authorities = setting("CERTIFICATE").map(read).transpose()?;
    let tls = trusting(authorities.as_deref()).map_err(|_| PushError::BadCertificate)?;
    let built = match setting("PROTOCOL").as_deref() {
        Some("grpc") => {
            let tls =
                ClientTlsConfig::new().with_webpki_roots().ca_certificates(authorities.map(Certificate::from_pem));
            MetricExporter::builder().with_tonic().with_tls_config(tls).build()
        }
        None | Some("http/protobuf") => {
            let timeout =
                Duration::from_millis(setting("TIMEOUT").and_then(|ms| ms.parse().ok()).unwrap_or(DEFAULT_TIMEOUT_MS));
            let client = ClientBuilder { tls: Some(tls), ..ClientBuilder::default() }
                .build()
                .map_err(|_| PushError::BadCertificate)?;
            MetricExporter::builder()
                .with_http()
                .with_http_client(Http { client, runtime: Handle::current(), timeout })
                .build()
        }
        Some(_) => return Err(PushError::UnknownProtocol),
    };
    built.map_err(|_| PushError::BadExporter)
}

/// The SDK exports on a thread of its own, which has no runtime.
#[derive(Debug)]
struct Http {
    client: Client,
    runtime: Handle,
    timeout: Duration,
}

#[async_trait::async_trait]
impl HttpClient for Http {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let (client, timeout) = (self.client.clone(), self.timeout);
        let exchange = async move {
            let (head, body) = client.request(request.map(Full::new)).await?.into_parts();
            Ok(Response::from_parts(head, Limited::new(body, MAX_REPLY_BYTES).collect().await?.to_bytes()))
        };
        self.runtime.spawn(async move { tokio::time::timeout(timeout, exchange).await }).await??
    }
}

/// The SDK's own logs are off, like those of all libraries, so a failure would go unseen.
struct LoggingExporter {
    exporter: MetricExporter,
    failures: AtomicU64,
}

impl PushMetricExporter for LoggingExporter {
    async fn export(&self, metrics: &ResourceMetrics) -> OTelSdkResult {
        self.exporter.export(metrics).await.inspect_err(|fault| {
            let so_far = self.failures.fetch_add(1, Ordering::Relaxed) + 1;
            if so_far.is_power_of_two() {
                tracing::warn!(so_far, "cannot push metrics; check OTEL_EXPORTER_OTLP_ENDPOINT and its protocol");
            }
            tracing::debug!("{fault}");
        })
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.exporter.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.exporter.shutdown_with_timeout(timeout)
    }

    fn temporality(&self) -> Temporality {
        self.exporter.temporality()
    }
}
