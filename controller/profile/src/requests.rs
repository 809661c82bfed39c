//! The requests that a profile sends.

use std::error::Error;
use std::hash::{BuildHasher, RandomState};

use http_body_util::{BodyExt, Full};
use hyper::header::{HeaderName, HeaderValue};
use hyper::{Method, Request, StatusCode, Uri};
use trimtab_core::HumanDuration;
use trimtab_http::{Client, ClientBuilder, root_cause, trusting};

pub struct Requests {
    pub urls: Vec<Uri>,
    /// By default GET, or POST if there is a body.
    pub method: Option<Method>,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    pub body: Option<String>,
    pub timeout: HumanDuration,
}

#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("it answered {0}. Check the URL, --method and --header")]
    Status(StatusCode),
    #[error("{0}. Check that it can be reached from here")]
    Unreachable(String),
    #[error("it gave no answer in {0}. Raise --timeout if it is that slow")]
    Timeout(HumanDuration),
}

pub struct Sender {
    requests: Requests,
    client: Client,
}

impl Sender {
    /// Fails if TLS cannot be set up.
    pub fn new(requests: Requests) -> Result<Self, Box<dyn Error>> {
        let client =
            ClientBuilder { tls: Some(trusting(None)?), no_delay: true, ..ClientBuilder::default() }.build()?;
        Ok(Self { requests, client })
    }

    pub(crate) fn urls(&self) -> &[Uri] {
        &self.requests.urls
    }

    /// Waits for the whole answer. An error page fails, since its time is not the operation's.
    pub(crate) async fn send(&self, url: &Uri) -> Result<(), RequestError> {
        let Requests { method, headers, body, timeout, .. } = &self.requests;
        let mut request = Request::new(Full::from(body.clone().unwrap_or_default()));
        *request.uri_mut() = url.clone();
        *request.method_mut() = method.clone().unwrap_or(if body.is_some() { Method::POST } else { Method::GET });
        request.headers_mut().extend(sampled_trace().map(|value| (HeaderName::from_static("traceparent"), value)));
        request.headers_mut().extend(headers.iter().cloned());

        let exchange = async {
            let (head, mut body) = self.client.request(request).await?.into_parts();
            while body.frame().await.transpose()?.is_some() {}
            Ok::<_, Box<dyn Error>>(head.status)
        };
        match tokio::time::timeout(timeout.0, exchange).await {
            Ok(Ok(status)) if !status.is_client_error() && !status.is_server_error() => Ok(()),
            Ok(Ok(status)) => Err(RequestError::Status(status)),
            Ok(Err(error)) => Err(RequestError::Unreachable(root_cause(&*error))),
            Err(_) => Err(RequestError::Timeout(*timeout)),
        }
    }
}

/// A W3C trace context that asks for the request to be traced, whatever share the stack samples.
fn sampled_trace() -> Option<HeaderValue> {
    let random = || RandomState::new().hash_one(()) | 1;
    format!("00-{:016x}{:016x}-{:016x}-01", random(), random(), random()).parse().ok()
}
