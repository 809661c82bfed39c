//! The calls that an agent can make.

use std::error::Error;

use hyper::Uri;
use hyper::http::uri::PathAndQuery;
use prost::Message;
use tonic::Request;
use tonic::client::Grpc;
use tonic_prost::ProstCodec;
use trimtab_http::{ClientBuilder, ClientConfig, Token};

use crate::wire::{AWAIT_SURGES, Answer, Empty, Listener, Report, SYNC, Surges, TELL_SURGES};

pub(crate) type CallError = Box<dyn Error + Send + Sync>;

/// The coordinator to report to.
pub struct Target {
    /// `HOST:PORT`.
    pub address: String,
    pub secret: Token,
    pub tls: Option<ClientConfig>,
}

/// One connection to the coordinator, which opens at the first call. Clones share it.
#[derive(Clone)]
pub struct Client {
    grpc: Grpc<trimtab_http::Client<tonic::body::Body>>,
    credentials: String,
}

impl Client {
    pub fn new(target: &Target) -> Result<Self, CallError> {
        let scheme = if target.tls.is_some() { "https" } else { "http" };
        let origin: Uri = format!("{scheme}://{}", target.address).parse()?;
        let builder = ClientBuilder { tls: target.tls.clone(), http2: true, no_delay: true, ..Default::default() };
        Ok(Self { grpc: Grpc::with_origin(builder.build()?, origin), credentials: target.secret.credentials() })
    }

    pub async fn sync(&mut self, report: Report) -> Result<Answer, CallError> {
        self.call(SYNC, report).await
    }

    pub async fn tell_surges(&mut self, surges: Surges) -> Result<Empty, CallError> {
        self.call(TELL_SURGES, surges).await
    }

    pub async fn await_surges(&mut self, node: &str) -> Result<Surges, CallError> {
        self.call(AWAIT_SURGES, Listener { node: node.into() }).await
    }

    async fn call<Out>(&mut self, method: &'static str, message: impl Message + 'static) -> Result<Out, CallError>
    where
        Out: Message + Default + 'static,
    {
        let mut request = Request::new(message);
        request.metadata_mut().insert("authorization", self.credentials.parse()?);
        self.grpc.ready().await?;
        Ok(self.grpc.unary(request, PathAndQuery::from_static(method), ProstCodec::default()).await?.into_inner())
    }
}
