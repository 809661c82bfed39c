//! The one way in which trimtab sets up an HTTP client.

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Body;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::{ClientConfig, RootCertStore};

use crate::tls::{self, TlsError};

/// A pool of connections, which clones share. Its requests run inside a Tokio runtime.
pub type Client<B = Full<Bytes>> = legacy::Client<HttpsConnector<HttpConnector>, B>;

/// The default speaks HTTP/1, trusts no certificate, and sets no timeout.
#[derive(Default)]
pub struct ClientBuilder {
    /// Whom to trust for `https` URLs: see [`trusting`](crate::trusting) and [`pinned_client`](crate::pinned_client).
    pub tls: Option<ClientConfig>,
    /// Refuses `http` URLs.
    pub https_only: bool,
    /// Speaks only HTTP/2, as gRPC needs, in place of only HTTP/1.
    pub http2: bool,
    /// Sets `TCP_NODELAY`.
    pub no_delay: bool,
    pub connect_timeout: Option<Duration>,
    /// Closes a connection that has been idle for this long, and pings a busy HTTP/2 connection this often.
    pub idle_timeout: Option<Duration>,
}

impl ClientBuilder {
    /// Makes no connection.
    pub fn build<B: Body<Data: Send> + Send>(self) -> Result<Client<B>, TlsError> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(self.no_delay);
        tcp.set_connect_timeout(self.connect_timeout);

        let tls = self.tls.map_or_else(|| tls::with_roots(RootCertStore::empty()), Ok)?;
        let schemes = HttpsConnectorBuilder::new().with_tls_config(tls);
        let versions = if self.https_only { schemes.https_only() } else { schemes.https_or_http() };
        let connector = if self.http2 {
            versions.enable_http2().wrap_connector(tcp)
        } else {
            versions.enable_http1().wrap_connector(tcp)
        };

        let mut pool = legacy::Client::builder(TokioExecutor::new());
        pool.http2_only(self.http2);
        if let Some(idle) = self.idle_timeout {
            pool.timer(TokioTimer::new()).pool_timer(TokioTimer::new()).pool_idle_timeout(idle);
            // All HTTP/2 requests share one connection, and a request's timeout does not close it if the peer is gone.
            pool.http2_keep_alive_interval(idle);
        }
        Ok(pool.build(connector))
    }
}

/// The innermost error, such as "connection refused". The outer ones say only "client error".
pub fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
