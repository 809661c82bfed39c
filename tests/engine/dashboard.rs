//! The shop with a slow callee, as people see it: in a browser, in `explain`, and in Prometheus.

use std::fs::{self, File};
use std::process::{Child, Command};

use hyper::Method;
use serde_json::{Value, json};

use crate::browser::look;
use crate::harness::{ROOT, Run, Shop, Stack, alone, eventually, request};

#[test]
fn the_bottleneck_shows_everywhere() {
    // Beside other tests, the shop might really wait for cores.
    let _turn = alone();
    let shop = Shop::up(&Stack::file("trimtab: {}"));
    let sidecar = shop.stack.sidecar();
    let port = sidecar.published(4319);
    let url = format!("http://127.0.0.1:{port}/");
    let has = |seen: &Value, view: &str, phrases: &[&str]| {
        let text = seen[view].as_str().unwrap();
        phrases.iter().for_each(|phrase| assert!(text.contains(phrase), "no `{phrase}` in:\n{text}"));
    };
    has(&look(&[&url, "empty"]), "overview", &["Waiting for traces", "OTEL_EXPORTER_OTLP_ENDPOINT", "No traffic"]);

    shop.slow_pricing(120, 0);
    let check = || {
        let explain = |service| shop.stack.get(&format!("/api/v1/explanation?service={service}"));
        eventually("pricing is blamed", || explain("frontend"), |said| said["blame"] == "pricing");
        eventually("it is not for lack of CPU", || explain("pricing"), |said| said["verdict"] == "not-cpu");
        assert!(sidecar.exec(&["/trimtab", "explain", "cart"]).success().contains("its callee pricing"));
        let checked = sidecar.exec(&["/trimtab", "doctor"]).success();
        assert!(checked.contains("Traces arrive whole") && checked.contains("5 containers"), "{checked}");

        let seen = look(&[&url, "shop"]);
        assert_eq!(
            ["cards", "forks", "charts", "slowest"].map(|key| seen[key].clone()),
            [json!(5), json!(2), json!(3), json!(["pricing"])]
        );
        has(&seen, "overview", &["Missed", "pricing is the bottleneck", "×3", "0 of 1", "Allocated"]);
        has(&seen, "service", &["more CPU would not help", "Lowered", "Throttling"]);
        scrape(port);
    };
    std::thread::scope(|scope| {
        let checking = scope.spawn(check);
        while !checking.is_finished() {
            shop.drive("10:3s", 1);
        }
    });
}

struct Prometheus(Child);

impl Drop for Prometheus {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// A real Prometheus scrapes the sidecar and evaluates the example rules.
fn scrape(port: u16) {
    let folder = tempfile::tempdir().unwrap();
    let [config, log, text] = ["prometheus.yml", "log", "metrics"].map(|name| folder.path().join(name));
    fs::write(&text, request(Method::GET, port, "/metrics").unwrap()).unwrap();
    Command::new("sh").args(["-c", r#"promtool check metrics < "$0""#]).arg(&text).run().success();

    let settings = json!({
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [format!("{ROOT}/compose/alerts.yaml")],
        "scrape_configs": [{"job_name": "trimtab", "static_configs": [{"targets": [format!("127.0.0.1:{port}")]}]}],
    });
    fs::write(&config, settings.to_string()).unwrap();
    let mut command = Command::new("prometheus");
    command.arg("--config.file").arg(&config).arg("--storage.tsdb.path").arg(folder.path().join("data"));
    command.arg("--web.listen-address=127.0.0.1:0").stderr(File::create(&log).unwrap());
    let _server = Prometheus(command.spawn().unwrap());
    let listening = || {
        let log = fs::read_to_string(&log).unwrap();
        let (_, address) = log.lines().find(|line| line.contains("Listening on"))?.rsplit_once(':')?;
        address.trim().parse::<u16>().ok()
    };
    let own_port = eventually("Prometheus listens", listening, Option::is_some).unwrap();
    let series = |query: &str| {
        let answer = request(Method::GET, own_port, &format!("/api/v1/query?query={query}")).unwrap_or_default();
        serde_json::from_slice::<Value>(&answer).unwrap_or_default()["data"]["result"]
            .as_array()
            .cloned()
            .unwrap_or_default()
    };
    eventually("it has every quota", || series("trimtab_container_quota_cores"), |all| all.len() == 5);
    let is_missed = |alert: &Value| {
        alert["metric"]["alertname"] == "TrimtabObjectiveMissed" && alert["metric"]["service"] == "frontend"
    };
    eventually("an alert is pending", || series("ALERTS"), |all| all.iter().any(is_missed));

    let (rules, metrics) = (include_str!("../../compose/alerts.yaml"), fs::read_to_string(text).unwrap());
    for name in rules.split(|c: char| !c.is_ascii_lowercase() && c != '_').filter(|word| word.starts_with("trimtab_")) {
        assert!(metrics.contains(&format!("# TYPE {name} ")), "the rules name {name}");
    }
}
