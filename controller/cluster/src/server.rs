//! The coordinator's end of the protocol.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use http_body_util::BodyExt;
use hyper::HeaderMap;
use hyper::body::Incoming;
use prost::Message;
use tonic::server::{Grpc, UnaryService};
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;
use trimtab_core::Moment;
use trimtab_graph::Name;
use trimtab_http::{Access, Handler, Reply};

use crate::registry::AgentRegistry;
use crate::wire::{AWAIT_SURGES, Answer, Empty, Listener, Report, SYNC, Surges, TELL_SURGES};

/// About 5,000 containers.
const MAX_REPORT_BYTES: usize = 4 << 20;
const TIMEOUT: Duration = Duration::from_secs(5);

/// Decides who is an agent.
#[async_trait]
pub trait Admission: Send + Sync + 'static {
    /// The one node that the caller may report for, if its credentials name one. The error is sent to the caller.
    async fn admit(&self, headers: &HeaderMap) -> Result<Option<Name>, String>;
}

/// Its token is the agents' secret.
#[async_trait]
impl Admission for Access {
    async fn admit(&self, headers: &HeaderMap) -> Result<Option<Name>, String> {
        if self.admits(headers) {
            Ok(None)
        } else {
            Err("its secret is another; give both the same --secret-file".into())
        }
    }
}

type GrpcResponse = hyper::Response<tonic::body::Body>;

#[derive(Clone)]
struct Service {
    /// The one node that the caller may speak for.
    node: Option<Name>,
    registry: Arc<AgentRegistry>,
    clock: Arc<dyn Fn() -> Moment + Send + Sync>,
}

impl Service {
    async fn serve(&self, request: hyper::Request<Incoming>) -> GrpcResponse {
        match request.uri().path() {
            SYNC => unary(request, |report| self.sync(report)).await,
            TELL_SURGES => unary(request, |surges| self.tell_surges(surges)).await,
            AWAIT_SURGES => unary(request, |listener| self.await_surges(listener)).await,
            _ => Status::unimplemented("it has no such method; update the coordinator before its agents").into_http(),
        }
    }

    async fn sync(&self, report: Report) -> Result<Answer, Status> {
        self.check_node(&report.node.id)?;
        self.registry.receive((self.clock)(), report)
    }

    async fn tell_surges(&self, told: Surges) -> Result<Empty, Status> {
        self.check_node(&told.node)?;
        let surges = told.read().map_err(|why| Status::invalid_argument(format!("word of a surge: {why}")))?;
        self.registry.surges.tell((self.clock)().elapsed, &told.node.into(), &surges);
        Ok(Empty {})
    }

    async fn await_surges(&self, Listener { node }: Listener) -> Result<Surges, Status> {
        self.check_node(&node)?;
        Ok(Surges::new(&node, &self.registry.surges.next(&node).await))
    }

    fn check_node(&self, claimed: &str) -> Result<(), Status> {
        let other = self.node.as_deref().filter(|node| *node != claimed);
        other.map_or(Ok(()), |node| Err(Status::permission_denied(format!("its token is for the node {node}"))))
    }
}

pub fn handler(
    registry: Arc<AgentRegistry>,
    admission: impl Admission,
    clock: impl Fn() -> Moment + Send + Sync + 'static,
) -> Handler {
    let (service, admission) = (Service { node: None, registry, clock: Arc::new(clock) }, Arc::new(admission));
    Arc::new(move |request| {
        let (service, admission) = (service.clone(), admission.clone());
        Box::pin(async move {
            let response = match admission.admit(request.headers()).await {
                Err(why) => Status::unauthenticated(why).into_http(),
                Ok(node) => Service { node, ..service }.serve(request).await,
            };
            let (head, body) = response.into_parts();
            let body = body.collect().await.unwrap_or_default();
            Reply::from_parts(head, body.boxed())
        })
    })
}

/// A function as a gRPC method.
struct Method<F>(F);

impl<In, Out, F, Done> UnaryService<In> for Method<F>
where
    F: FnMut(In) -> Done,
    Done: Future<Output = Result<Response<Out>, Status>>,
{
    type Response = Out;
    type Future = Done;

    fn call(&mut self, request: Request<In>) -> Done {
        self.0(request.into_inner())
    }
}

async fn unary<In, Out, Done>(request: hyper::Request<Incoming>, method: impl Fn(In) -> Done) -> GrpcResponse
where
    In: Message + Default + 'static,
    Out: Message + 'static,
    Done: Future<Output = Result<Out, Status>>,
{
    let mut grpc = Grpc::new(ProstCodec::default()).max_decoding_message_size(MAX_REPORT_BYTES);
    let method = Method(|message| {
        let done = method(message);
        async { done.await.map(Response::new) }
    });
    let response = tokio::time::timeout(TIMEOUT, grpc.unary(method, request)).await;
    response.unwrap_or_else(|_| Status::deadline_exceeded("the call took too long").into_http())
}
