//! Each change of a quota reaches the coordinator once, and in order, whatever happens to the calls.
#![cfg(test)]

use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::BodyExt;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use tonic::server::{Grpc, UnaryService};
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;
use trimtab_cluster::wire::{Answer, Change, Node, Report};
use trimtab_cluster::{AgentRegistry, Link, Target};
use trimtab_core::Moment;
use trimtab_http::{Access, Handler, Reply, Server, Token};

type Call = (Report, oneshot::Sender<Answer>);

/// Hands each call to the test. A call that the test drops fails.
struct Relay(mpsc::UnboundedSender<Call>);

impl UnaryService<Report> for Relay {
    type Response = Answer;
    type Future = Pin<Box<dyn Future<Output = Result<Response<Answer>, Status>> + Send>>;

    fn call(&mut self, request: Request<Report>) -> Self::Future {
        let (reply, answer) = oneshot::channel();
        self.0.send((request.into_inner(), reply)).unwrap();
        Box::pin(async { answer.await.map(Response::new).map_err(|_| Status::unavailable("dropped")) })
    }
}

struct Coordinator {
    registry: AgentRegistry,
    now: Moment,
    /// Like release 0.1.0, it knows no field that was added later.
    is_release: bool,
    calls: mpsc::UnboundedReceiver<Call>,
    target: String,
    _running: watch::Sender<()>,
}

impl Coordinator {
    async fn start() -> Self {
        let (relay, calls) = mpsc::unbounded_channel();
        let handler: Handler = Arc::new(move |request| {
            let relay = Relay(relay.clone());
            Box::pin(async move {
                let (head, body) = Grpc::new(ProstCodec::default()).unary(relay, request).await.into_parts();
                Reply::from_parts(head, body.collect().await.unwrap().boxed())
            })
        });
        let (listener, (running, stopped)) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), watch::channel(()));
        let target = listener.local_addr().unwrap().to_string();
        tokio::spawn(Server::new(handler, Access::default(), 8).serve(listener, stopped));
        let registry = AgentRegistry::new("shop".into());
        Self { registry, now: Moment::default(), is_release: false, calls, target, _running: running }
    }

    /// An agent that has had one answer.
    async fn agent(&mut self) -> (Link, JoinHandle<()>) {
        let target = Target { address: self.target.clone(), secret: Token::parse(b"secret").unwrap(), tls: None };
        let (link, task) = Link::start(target, 1);
        self.answer_reports(&link, 1).await;
        (link, task)
    }

    async fn next_call(&mut self) -> Call {
        tokio::time::timeout(Duration::from_secs(60), self.calls.recv()).await.unwrap().unwrap()
    }

    fn receive(&self, report: Report) -> Result<Answer, Status> {
        if !self.is_release {
            return self.registry.receive(self.now, report);
        }
        let report = Report { node: report.node, changes: report.changes, ..Report::default() };
        self.registry.receive(self.now, report).map(|it| Answer { peers: it.peers, ..Answer::default() })
    }

    fn answer(&self, (report, reply): Call) {
        if let Ok(answer) = self.receive(report) {
            reply.send(answer).unwrap();
        }
    }

    async fn answer_reports(&mut self, link: &Link, count: usize) {
        for _ in 0..count {
            link.send(report(0..0));
            let call = self.next_call().await;
            self.answer(call);
        }
    }

    /// Takes in a report with these changes, and fails the call all the same.
    async fn lose_answer(&mut self, link: &Link, changes: Range<u32>) {
        link.send(report(changes));
        let (report, _) = self.next_call().await;
        self.receive(report).unwrap();
    }

    fn take_changes(&self) -> Vec<u32> {
        self.registry.snapshot(self.now).1.iter().map(|change| change.at as u32).collect()
    }
}

/// A change is told by its time.
fn report(changes: Range<u32>) -> Report {
    Report {
        node: Node { id: "a".into(), stack: "shop".into(), ..Node::default() },
        changes: changes.map(|at| Change { at: at.into(), ..Change::default() }).collect(),
        ..Report::default()
    }
}

#[tokio::test]
async fn a_report_that_is_replaced_passes_its_changes_on() {
    let mut coordinator = Coordinator::start().await;
    let (link, _) = coordinator.agent().await;
    // The runtime has one thread, so nothing is sent in between.
    link.send(report(0..2));
    link.send(report(2..3));
    coordinator.answer_reports(&link, 2).await;
    assert_eq!(coordinator.take_changes(), [0, 1, 2]);
}

#[tokio::test]
async fn the_changes_of_a_failed_call_are_sent_again() {
    let mut coordinator = Coordinator::start().await;
    let (link, _) = coordinator.agent().await;
    for changes in [0..2, 2..3] {
        link.send(report(changes));
        drop(coordinator.next_call().await);
    }
    coordinator.answer_reports(&link, 3).await;
    assert_eq!(coordinator.take_changes(), [0, 1, 2]);
}

#[tokio::test]
async fn a_call_that_times_out_is_made_up_for_and_adds_nothing_if_it_arrives_late() {
    let mut coordinator = Coordinator::start().await;
    let (link, _) = coordinator.agent().await;
    link.send(report(0..2));
    let (late, _unanswered) = coordinator.next_call().await;
    coordinator.answer_reports(&link, 3).await;
    assert_eq!(coordinator.take_changes(), [0, 1]);
    coordinator.receive(late).unwrap();
    assert_eq!(coordinator.take_changes(), [0; 0]);
}

#[tokio::test]
async fn a_lost_answer_makes_no_duplicate_even_after_the_node_is_forgotten() {
    let mut coordinator = Coordinator::start().await;
    let (link, _) = coordinator.agent().await;
    coordinator.lose_answer(&link, 0..2).await;
    coordinator.now.elapsed += Duration::from_secs(3600);
    assert_eq!(coordinator.take_changes(), [0, 1]);
    link.send(report(2..3));
    coordinator.answer_reports(&link, 3).await;
    assert_eq!(coordinator.take_changes(), [2]);
}

#[tokio::test]
async fn an_agent_that_stops_sends_what_is_left_and_its_successor_counts_anew() {
    let mut coordinator = Coordinator::start().await;
    for changes in [0..2, 2..4] {
        let (link, mut task) = coordinator.agent().await;
        link.send(report(changes));
        drop(coordinator.next_call().await);
        drop(link);
        loop {
            tokio::select! {
                call = coordinator.next_call() => coordinator.answer(call),
                ended = &mut task => break ended.unwrap(),
            }
        }
    }
    assert_eq!(coordinator.take_changes(), [0, 1, 2, 3]);
}

#[tokio::test]
async fn changes_that_a_full_coordinator_has_no_room_for_are_sent_again() {
    let mut coordinator = Coordinator::start().await;
    let (link, _) = coordinator.agent().await;
    coordinator.receive(report(100..30_000)).unwrap();
    link.send(report(0..2));
    coordinator.answer_reports(&link, 1).await;
    assert_eq!(coordinator.take_changes(), Vec::from_iter(100..20_100));
    coordinator.answer_reports(&link, 2).await;
    assert_eq!(coordinator.take_changes(), [0, 1]);
}

#[tokio::test]
async fn an_invalid_change_costs_only_itself() {
    let mut coordinator = Coordinator::start().await;
    let (link, _) = coordinator.agent().await;
    let mut damaged = report(0..3);
    damaged.changes[1].to = f64::NAN;
    link.send(damaged);
    coordinator.answer_reports(&link, 3).await;
    assert_eq!(coordinator.take_changes(), [0, 2]);
}

#[tokio::test]
async fn a_backlog_keeps_the_newest_and_goes_in_reports_that_fit() {
    let mut coordinator = Coordinator::start().await;
    let (link, _) = coordinator.agent().await;
    let mut large = report(0..12_000);
    large.changes.iter_mut().for_each(|change| change.why = "w".repeat(500));
    link.send(large);
    coordinator.answer_reports(&link, 12).await;
    assert!(coordinator.take_changes() == Vec::from_iter(2_000..12_000));
}

#[tokio::test]
async fn a_release_coordinator_gets_no_duplicate_and_what_waited_during_an_outage() {
    let mut coordinator = Coordinator { is_release: true, ..Coordinator::start().await };
    let (link, _) = coordinator.agent().await;
    coordinator.lose_answer(&link, 0..2).await;
    link.send(report(2..4));
    drop(coordinator.next_call().await);
    coordinator.answer_reports(&link, 4).await;
    assert_eq!(coordinator.take_changes(), [0, 1, 2, 3]);
}

#[tokio::test]
async fn every_change_of_a_release_agent_is_taken() {
    let coordinator = Coordinator::start().await;
    for changes in [0..2, 2..3] {
        coordinator.receive(report(changes)).unwrap();
    }
    assert_eq!(coordinator.take_changes(), [0, 1, 2]);
}
