//! Blocking HTTP and gRPC, for clients and for mock servers.

use std::convert::Infallible;
use std::error::Error;
use std::sync::{Arc, LazyLock};

use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::service::service_fn;
use hyper::{HeaderMap, Request, Response};
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use tokio::runtime::Runtime;

use super::{TIMEOUT, unused_address};

/// The cluster's one gRPC method.
pub const SYNC: &str = "/trimtab.cluster.v1.Coordinator/Sync";
/// Before each gRPC message: a flag for compression, and the length.
const GRPC_PREFIX: usize = 5;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

pub struct Reply {
    pub status: u16,
    /// With the trailers.
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn error_for_status(self) -> Result<Self, String> {
        if self.status == 200 {
            return Ok(self);
        }
        Err(format!("status {}: {}", self.status, String::from_utf8_lossy(&self.body)))
    }
}

pub fn send(request: Request<Vec<u8>>) -> Result<Reply, String> {
    let (url, is_grpc) = (request.uri().clone(), request.uri().path() == SYNC);
    let exchange = async {
        let client = Client::builder(TokioExecutor::new()).http2_only(is_grpc).build_http();
        let (mut head, body) = client.request(request.map(Full::<Bytes>::from)).await?.into_parts();
        let body = body.collect().await?;
        head.headers.extend(body.trailers().cloned().unwrap_or_default());
        Ok(Reply { status: head.status.as_u16(), headers: head.headers, body: body.to_bytes().into() })
    };
    let reply: Result<_, Box<dyn Error>> = RUNTIME.block_on(async { tokio::time::timeout(TIMEOUT, exchange).await? });
    reply.map_err(|error| format!("{url}: {error}"))
}

pub fn get(address: &str, path: &str) -> Result<Reply, String> {
    send(Request::get(format!("http://{address}{path}")).body(Vec::new()).unwrap())
}

/// Calls a coordinator as an agent does. The error is the gRPC status code.
pub fn sync(address: &str, secret: &str, report: &[u8]) -> Result<Vec<u8>, String> {
    let request = Request::post(format!("http://{address}{SYNC}"))
        .header("content-type", "application/grpc")
        .header("te", "trailers")
        .header("authorization", format!("Bearer {secret}"));
    let reply = send(request.body(grpc_frame(report)).unwrap())?;
    match reply.header("grpc-status") {
        "0" => Ok(grpc_message(&reply.body).into()),
        code => Err(code.into()),
    }
}

pub fn grpc_frame(message: &[u8]) -> Vec<u8> {
    [&[0], &u32::try_from(message.len()).unwrap().to_be_bytes()[..], message].concat()
}

pub fn grpc_message(frame: &[u8]) -> &[u8] {
    assert_eq!(frame[0], 0, "the release reads no compressed messages");
    &frame[GRPC_PREFIX..]
}

/// Starts a server that answers 200, or gRPC's OK, with what `answer` returns. Returns its address.
pub fn serve(answer: impl Fn(Request<Bytes>) -> Vec<u8> + Send + Sync + 'static) -> String {
    let (address, answer) = (unused_address(), Arc::new(answer));
    let service = service_fn(move |request: Request<Incoming>| {
        let answer = answer.clone();
        async move {
            let (head, body) = request.into_parts();
            let kind = head.headers.get("content-type").cloned().unwrap_or("application/json".parse().unwrap());
            // The release's coordinator has one method, and calls any other unimplemented.
            let is_known = head.uri.path() == SYNC || !head.uri.path().starts_with("/trimtab.cluster.");
            let request = Request::from_parts(head, body.collect().await?.to_bytes());
            let answer = move || if is_known { (answer(request), 0) } else { (Vec::new(), 12) };
            let (body, status) = tokio::task::spawn_blocking(answer).await.unwrap();
            let trailers = HeaderMap::from_iter([("grpc-status".parse().unwrap(), status.into())]);
            let body = Full::<Bytes>::from(body).with_trailers(async { Some(Ok::<_, Infallible>(trailers)) });
            Ok::<_, hyper::Error>(Response::builder().header("content-type", kind).body(body).unwrap())
        }
    });
    let listener = RUNTIME.block_on(tokio::net::TcpListener::bind(&address)).unwrap();
    RUNTIME.spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let (server, service) = (auto::Builder::new(TokioExecutor::new()), service.clone());
            tokio::spawn(async move { server.serve_connection(TokioIo::new(stream), service).await.ok() });
        }
    });
    address
}
