//! The coordinator's end of the protocol.

use std::future::{Ready, ready};
use std::sync::Arc;
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::Incoming;
use tonic::server::{Grpc, UnaryService};
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;
use trimtab_core::Moment;
use trimtab_http::{Access, Handler, Reply};

use crate::registry::AgentRegistry;
use crate::wire::{Answer, Report, SYNC};

/// About 5,000 containers.
const MAX_REPORT_BYTES: usize = 4 << 20;
const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone)]
struct SyncService {
    registry: Arc<AgentRegistry>,
    clock: Arc<dyn Fn() -> Moment + Send + Sync>,
}

impl UnaryService<Report> for SyncService {
    type Response = Answer;
    type Future = Ready<Result<Response<Answer>, Status>>;

    fn call(&mut self, request: Request<Report>) -> Self::Future {
        ready(self.registry.receive((self.clock)(), request.into_inner()).map(Response::new))
    }
}

/// `access` has the agents' secret as its token.
pub fn handler(
    registry: Arc<AgentRegistry>,
    access: Access,
    clock: impl Fn() -> Moment + Send + Sync + 'static,
) -> Handler {
    let service = SyncService { registry, clock: Arc::new(clock) };
    Arc::new(move |request| {
        let (service, is_admitted) = (service.clone(), access.admits(request.headers()));
        Box::pin(async move {
            let refuse = |status: Status| status.into_http();
            let response = if !is_admitted {
                refuse(Status::unauthenticated("its secret is another; give both the same --secret-file"))
            } else if request.uri().path() != SYNC {
                refuse(Status::unimplemented(format!(
                    "it serves only {SYNC}; update the coordinator before its agents"
                )))
            } else {
                sync(service, request)
                    .await
                    .unwrap_or_else(|| refuse(Status::deadline_exceeded("the report took too long")))
            };
            let (head, body) = response.into_parts();
            let body = body.collect().await.unwrap_or_default();
            Reply::from_parts(head, body.boxed())
        })
    })
}

async fn sync(service: SyncService, request: hyper::Request<Incoming>) -> Option<hyper::Response<tonic::body::Body>> {
    let mut grpc = Grpc::new(ProstCodec::default()).max_decoding_message_size(MAX_REPORT_BYTES);
    tokio::time::timeout(TIMEOUT, grpc.unary(service, request)).await.ok()
}
