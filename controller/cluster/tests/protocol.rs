//! Both ends of the protocol, over loopback.
#![cfg(test)]

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use trimtab_cluster::wire::{self, Answer, Report};
use trimtab_cluster::{AgentRegistry, Client, Link, Target, handler};
use trimtab_core::cluster::{
    Allowance, Attainment, BurstAllowance, Guidance, Measurement, ObjectiveKey, Surge, Surges, Urgency,
};
use trimtab_core::{Headroom, Moment};
use trimtab_http::{Access, Server, Tls, Token, pinned_client};

fn at(seconds: u64) -> Moment {
    Moment { elapsed: Duration::from_secs(seconds), ..Moment::default() }
}

fn report(node: &str) -> Report {
    let reading = Some(wire::Reading { demand: 0.5, ..wire::Reading::default() });
    Report {
        node: wire::Node { id: node.into(), stack: "shop".into(), ..wire::Node::default() },
        containers: vec![wire::Container { id: "c".into(), reading, ..wire::Container::default() }],
        ..Report::default()
    }
}

fn token(word: &str) -> Token {
    Token::parse(word.as_bytes()).unwrap()
}

struct Coordinator {
    registry: Arc<AgentRegistry>,
    address: String,
    _running: watch::Sender<()>,
}

impl Coordinator {
    async fn start(tls: Option<Tls>) -> Self {
        let (registry, access) = (Arc::new(AgentRegistry::new("shop".into())), Access::default());
        access.set(Some(token("secret")), tls);
        let (listener, (running, stopped)) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), watch::channel(()));
        let address = listener.local_addr().unwrap().to_string();
        tokio::spawn(
            Server::new(handler(registry.clone(), access.clone(), || at(0)), access, 8).serve(listener, stopped),
        );
        Self { registry, address, _running: running }
    }

    fn target(&self, secret: &str) -> Target {
        Target { address: self.address.clone(), secret: token(secret), tls: None }
    }
}

async fn sync(target: &Target, report: Report) -> Result<Answer, String> {
    Client::new(target).unwrap().sync(report).await.map_err(|error| error.to_string())
}

fn guidance(service: &str) -> Guidance {
    let (delay, correction, reserve, tolerance) = (0.01, 1.1, 0.2, 0.3);
    let cpu_per_visit = Some(0.004);
    let bursts = BurstAllowance { delay: 0.04, tail: 0.05, traced_seconds: 9 };
    let key = ObjectiveKey { service: "entry".into(), limit: Duration::from_millis(250) };
    let latest = Some(Measurement { latency: Duration::from_millis(125), from: 5.0, to: 15.0 });
    Guidance {
        id: "c".into(),
        service: service.into(),
        allowance: Allowance {
            delay,
            correction,
            reserve,
            tolerance,
            is_first: false,
            is_traced: true,
            cpu_per_visit,
            bursts,
        },
        headroom: Headroom::NotCpu { nominal: Duration::from_secs(2), set_point: Duration::from_secs(1) },
        is_entry: true,
        downstream: ["db".into()].into(),
        urgency: Urgency {
            objectives: vec![Attainment { key, latest }],
            is_in_graph: true,
            keeps_own_weight: true,
            visit_rate: Some(7.0),
        },
    }
}

#[tokio::test]
async fn a_budget_arrives_unchanged_and_the_agent_reports_that_it_leaves() {
    let coordinator = Coordinator::start(None).await;
    let guidance = vec![guidance("web")];
    coordinator.registry.set_guidance(&BTreeMap::from([("a".into(), guidance.clone())]), BTreeMap::new());
    let (link, sender) = Link::start(coordinator.target("secret"), 1);
    let received = async {
        loop {
            link.send(report("a"));
            tokio::time::sleep(Duration::from_millis(20)).await;
            if let Some(received) = link.guidance() {
                break received;
            }
        }
    };
    assert_eq!(tokio::time::timeout(Duration::from_secs(60), received).await.unwrap(), guidance);
    assert_eq!(sync(&coordinator.target("secret"), report("b")).await.unwrap().peers[0].address, "127.0.0.1:1");
    drop(link);
    sender.await.unwrap();
    let connected: Vec<_> = coordinator.registry.snapshot(at(0)).0.iter().map(|it| it.is_connected(at(0))).collect();
    assert_eq!(connected, [false, true]);
}

#[tokio::test]
async fn word_of_a_surge_reaches_the_node_of_a_callee_and_no_other() {
    let coordinator = Coordinator::start(None).await;
    let homes = [("a", "web"), ("b", "db"), ("c", "mail")];
    let guidance = homes.map(|(node, service)| (node.into(), vec![guidance(service)]));
    coordinator.registry.set_guidance(&guidance.into(), [("web".into(), ["db".into()].into())].into());
    let links = homes.map(|(node, _)| (node, Link::start(coordinator.target("secret"), 1).0));
    let surge_at = |service: &str| Surges::from([(service.into(), Surge { seconds: 0.3, factor: 2.5 })]);
    let heard = async {
        loop {
            links.iter().for_each(|(node, link)| link.send(report(node)));
            links[0].1.tell_surges(surge_at("web"));
            tokio::time::sleep(Duration::from_millis(20)).await;
            let heard = links.each_ref().map(|(_, link)| link.surges());
            if heard.iter().any(|it| !it.is_empty()) {
                break heard;
            }
        }
    };
    let heard = tokio::time::timeout(Duration::from_secs(60), heard).await.unwrap();
    assert_eq!(heard, [Surges::new(), surge_at("db"), Surges::new()]);

    let mut damaged = wire::Surges::new("a", &surge_at("web"));
    damaged.surges[0].factor = f64::NAN;
    for (secret, hint) in [("secret", "its surge"), ("other", "--secret-file")] {
        let refusal = Client::new(&coordinator.target(secret)).unwrap().tell_surges(damaged.clone()).await.unwrap_err();
        assert!(refusal.to_string().contains(hint), "{refusal}");
    }
}

#[tokio::test]
async fn a_report_that_cannot_be_trusted_is_refused_whole() {
    let coordinator = Coordinator::start(None).await;
    assert!(sync(&coordinator.target("other"), report("a")).await.unwrap_err().contains("--secret-file"));
    type Damage = fn(&mut Report);
    let damages: [(Damage, &str); 7] = [
        (|it| it.node.stack = "blog".into(), "the stack shop"),
        (|it| it.node.id.clear(), "its node"),
        (|it| it.containers[0].reading.as_mut().unwrap().demand = f64::NAN, "its demand"),
        (|it| it.containers[0].state.quota_cpus = -1.0, "its state"),
        (|it| it.containers[0].objective = Some("soon".into()), "its objective"),
        (|it| it.delays.push(wire::Delay { node: "b".into(), seconds: f64::INFINITY }), "its delay"),
        (|it| it.node.name = "n".repeat(5 << 20), ""),
    ];
    for (damage, hint) in damages {
        let mut report = report("a");
        damage(&mut report);
        let refusal = sync(&coordinator.target("secret"), report).await.unwrap_err();
        assert!(refusal.contains(hint), "{refusal}");
    }
    assert!(coordinator.registry.snapshot(at(0)).0.is_empty());
}

#[tokio::test]
async fn under_tls_an_agent_trusts_one_certificate() {
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    let tls = Tls::parse(own.cert.pem().as_bytes(), own.signing_key.serialize_pem().as_bytes()).unwrap();
    let coordinator = Coordinator::start(Some(tls)).await;
    for (trusted, is_answered) in [(Some(&own), true), (Some(&other), false), (None, false)] {
        let tls = trusted.map(|it| pinned_client(it.cert.pem().as_bytes()).unwrap());
        assert_eq!(sync(&Target { tls, ..coordinator.target("secret") }, report("a")).await.is_ok(), is_answered);
    }
}

#[test]
fn every_peer_is_measured_in_turn_and_a_silent_node_is_forgotten() {
    let (registry, nodes) = (AgentRegistry::new("shop".into()), ('a'..='j').map(String::from).collect::<Vec<_>>());
    nodes.iter().for_each(|node| drop(registry.receive(at(0), report(node))));
    let mut delays = Vec::new();
    for seconds in [0.003, 0.001, 0.002, 0.002, 0.002, 0.002, 0.002] {
        let peers = registry.receive(at(1), Report { delays, ..report("a") }).unwrap().peers;
        delays = peers.into_iter().map(|peer| wire::Delay { node: peer.node, seconds }).collect();
    }
    let minimums: Vec<_> = registry.delays().iter().map(|(_, delay)| delay.as_millis()).collect();
    assert_eq!(minimums, [2, 2, 2, 2, 1, 1, 1, 1, 2]);
    assert_eq!((registry.snapshot(at(301)).0.len(), registry.delays().len()), (1, 0));
}
