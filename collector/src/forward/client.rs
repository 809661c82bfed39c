//! One HTTP exchange with the backend, bounded in time and in size.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{HeaderMap, Request, StatusCode};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use super::backend::{Error, Protocol};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(30);
/// Servers close idle connections after a minute or so, and a request that meets the closing is sent twice.
const IDLE: Duration = Duration::from_secs(30);
pub(super) const MAX_REPLY_BYTES: usize = 4 << 20;

pub(super) struct Reply {
    pub status: StatusCode,
    /// With the trailers.
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

#[derive(Clone, Debug)]
pub(super) struct Client(legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>);

impl Client {
    pub fn new(protocol: Protocol, uses_tls: bool, authorities: Option<&[u8]>) -> Result<Self, Error> {
        let tls = if uses_tls { trusting(authorities)? } else { tls_config(RootCertStore::empty())? };
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let connector = HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http();
        let connector = match protocol {
            Protocol::Grpc => connector.enable_http2().wrap_connector(tcp),
            Protocol::Http => connector.enable_http1().wrap_connector(tcp),
        };
        let mut client = legacy::Client::builder(TokioExecutor::new());
        client.timer(TokioTimer::new()).pool_timer(TokioTimer::new()).pool_idle_timeout(IDLE);
        // All gRPC calls share one connection, and a request's timeout does not close it if the peer has vanished.
        client.http2_only(protocol == Protocol::Grpc).http2_keep_alive_interval(IDLE);
        Ok(Self(client.build(connector)))
    }

    pub async fn exchange(&self, request: Request<Full<Bytes>>) -> Result<Reply, String> {
        let exchange = async {
            let (head, mut body) = self.0.request(request).await.map_err(|error| causes(&error))?.into_parts();
            let mut reply = Reply { status: head.status, headers: head.headers, body: Vec::new() };
            while let Some(frame) = body.frame().await {
                match frame.map_err(|error| causes(&error))?.into_data() {
                    Ok(data) if reply.body.len() + data.len() > MAX_REPLY_BYTES => break,
                    Ok(data) => reply.body.extend_from_slice(&data),
                    Err(frame) => reply.headers.extend(frame.into_trailers().unwrap_or_default()),
                }
            }
            Ok(reply)
        };
        let late = |_| Err(format!("no answer within {} s", EXCHANGE_TIMEOUT.as_secs()));
        tokio::time::timeout(EXCHANGE_TIMEOUT, exchange).await.unwrap_or_else(late)
    }
}

/// TLS for a client that trusts the usual authorities, and these in PEM.
pub fn trusting(authorities: Option<&[u8]>) -> Result<ClientConfig, Error> {
    tls_config(roots(authorities)?)
}

fn tls_config(roots: RootCertStore) -> Result<ClientConfig, Error> {
    let versions = ClientConfig::builder_with_provider(crate::serve::provider()).with_safe_default_protocol_versions();
    Ok(versions.map_err(|error| Error::Tls(error.to_string()))?.with_root_certificates(roots).with_no_client_auth())
}

/// The host's authorities, or Mozilla's where it has none, as in trimtab's image; and the user's.
fn roots(authorities: Option<&[u8]>) -> Result<RootCertStore, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    let Some(pem) = authorities else { return Ok(roots) };
    let (usual, unfit) = (roots.len(), |error: &dyn std::error::Error| Error::Authorities(error.to_string()));
    let pem = crate::text::decode(pem).map_err(|_| Error::Authorities("it is not text".into()))?;
    for certificate in CertificateDer::pem_slice_iter(pem.as_bytes()) {
        roots.add(certificate.map_err(|error| unfit(&error))?).map_err(|error| unfit(&error))?;
    }
    if roots.len() > usual { Ok(roots) } else { Err(Error::Authorities("it has no BEGIN CERTIFICATE".into())) }
}

/// The outermost error says only "client error".
fn causes(error: &dyn std::error::Error) -> String {
    let mut causes: Vec<_> =
        std::iter::successors(error.source(), |cause| cause.source()).map(|c| c.to_string()).collect();
    causes.dedup();
    let text = if causes.is_empty() { error.to_string() } else { causes.join(": ") };
    if text.contains("UnknownIssuer") {
        format!("{text}; name its authority with --forward-ca")
    } else if text.contains("invalid HTTP version") || text.contains("frame with invalid size") {
        format!("{text}; check --forward-protocol, and whether the URL should be https")
    } else {
        text
    }
}
