//! If the objective holds with no sidecar, it holds with one; and a miss is reported as it is. The stacks are those of
//! `examples/flask`, each beside a copy with no sidecar that gets the same arrivals. `scripts/soak promise` runs them.

use std::fs;
use std::ops::Range;
use std::time::{Duration, Instant};

use hyper::Method;
use serde_json::{Value, json};
use shop::load::{Load, Record, Schedule, Summary};

use crate::end_to_end::Faults;
use crate::harness::{Events, Stack, alone, block_on, flask_example, overlay, request};

/// The objective's statistic covers this many seconds of traces.
const WINDOW: u64 = 30;
/// About how many seconds a request takes to reach it: the SDK's batching, then the wait for late spans.
const TRACE_DELAY: u64 = 12;
const SHORT_GRACE: &str = "services: {trimtab: {environment: {TRIMTAB_GRACE: 3s}}}";
/// Compose 1 takes a file with no services for one of its oldest format.
const NO_CHANGE: &str = "services: {api: {labels: {}}}";

/// One copy of a stack.
struct Arm {
    name: String,
    stack: Stack,
    has_sidecar: bool,
    load: Load,
}

/// What one load on an arm showed.
struct Run {
    record: Record,
    /// The sidecar's `/api/v1/services` at each second, or nulls.
    reports: Vec<Value>,
}

impl Arm {
    /// Starts an example with `changes` over it, and under the overlay with `sidecar` over that, if there is one.
    fn up(name: &str, example: &str, changes: &str, sidecar: Option<&str>) -> Self {
        let (file, overlay) = (flask_example(example), overlay());
        let mut files = vec![&*file, changes];
        files.extend(sidecar.iter().flat_map(|&sidecar| [&*overlay, sidecar]));
        let stack = Stack::up(&files);
        let services: Value = serde_yaml::from_str(&file).unwrap();
        let names = services["services"].as_object().unwrap().keys();
        let meters = names.map(|name| (name.clone(), stack.container(name).cgroup())).collect();
        let port = stack.container("api").published(8080);
        let load = Load { port, schedule: "0:1s".parse().unwrap(), seed: 1, meters };
        block_on(load.await_target()).unwrap();
        if sidecar.is_some() {
            stack.await_sidecar();
        }
        Self { name: name.into(), stack, has_sidecar: sidecar.is_some(), load }
    }

    /// The first has no sidecar.
    fn pair(name: &str, example: &str, changes: &str, sidecar: &str) -> [Self; 2] {
        std::thread::scope(|scope| {
            let off = scope.spawn(|| Self::up(&format!("{name}-off"), example, changes, None));
            let on = Self::up(&format!("{name}-on"), example, changes, Some(sidecar));
            [off.join().unwrap(), on]
        })
    }

    fn run(&self, schedule: &str) -> Run {
        let schedule: Schedule = schedule.parse().unwrap();
        let seconds = schedule.length().as_secs();
        let load = Load { schedule, meters: self.load.meters.clone(), ..self.load };
        let api = self.has_sidecar.then(|| self.stack.sidecar().published(4319));
        let start = Instant::now();
        let report = |second| {
            std::thread::sleep(Duration::from_secs(second).saturating_sub(start.elapsed()));
            let ask = |port| request(Method::GET, port, "/api/v1/services").unwrap();
            api.map_or(Value::Null, |port| serde_json::from_slice(&ask(port)).unwrap())
        };
        let run = std::thread::scope(|scope| {
            let reports = scope.spawn(|| (0..seconds).map(report).collect());
            Run { record: block_on(load.run(|_, _| Ok(()))).unwrap(), reports: reports.join().unwrap() }
        });
        fs::write(format!("{}/promise-{}.txt", env!("CARGO_TARGET_TMPDIR"), self.name), run.timeline()).unwrap();
        run
    }

    fn trimtab(&self, arguments: &[&str]) -> String {
        let text = self.stack.sidecar().exec(&[&["/trimtab"], arguments].concat()).success();
        text.split_whitespace().collect::<Vec<_>>().join(" ")
    }
}

/// Sends the same arrivals to each arm, the second's `offset` later, so that they seldom want the cores at once.
fn run_both([first, second]: &[Arm; 2], schedule: &str, offset: Duration) -> [Run; 2] {
    std::thread::scope(|scope| {
        let first = scope.spawn(|| first.run(schedule));
        std::thread::sleep(offset);
        let second = second.run(schedule);
        [first.join().unwrap(), second]
    })
}

fn service<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut services = report["services"].as_array().into_iter().flatten();
    services.find(|each| each["name"] == name).unwrap_or(&Value::Null)
}

fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

impl Run {
    fn between(&self, seconds: Range<u64>) -> Summary {
        self.record.summary(Duration::from_secs(seconds.start)..Duration::from_secs(seconds.end), Duration::MAX)
    }

    fn since(&self, second: u64) -> Summary {
        self.between(second..self.reports.len() as u64)
    }

    /// A line for each second, to find the cause of a failure by.
    fn timeline(&self) -> String {
        let line = |(report, second): (&Value, u64)| {
            let Summary { requests, p95_ms, containers, .. } = self.between(second..second + 1);
            let measured = service(report, "api")["measured_ms"].as_f64().unwrap_or(f64::NAN);
            let containers = containers.iter().map(|(name, cpu)| {
                let entry = &service(report, name)["containers"][0];
                let (reason, need) = (entry["reason"].as_str().unwrap_or("-"), &entry["need_cpus"]);
                format!(" | {name} {:.2} of {:.2}, {reason}, need {need}", cpu.usage_cpus, cpu.quota_cpus)
            });
            let (p95, containers) = (p95_ms.unwrap_or(f64::NAN), containers.collect::<String>());
            format!("{second:3} s: {requests:2} requests, p95 {p95:4.0}, measured {measured:4.0}{containers}\n")
        };
        self.reports.iter().zip(0..).map(line).collect()
    }

    /// The median ratio of what the sidecar showed to the load generator's p95 of the same requests.
    fn measured_over_true(&self, from: u64) -> (f64, String) {
        let pair = |second: u64| {
            let measured = service(&self.reports[second as usize], "api")["measured_ms"].as_f64().unwrap_or(0.0);
            let end = second - TRACE_DELAY;
            (measured, self.between(end - WINDOW..end).p95_ms.unwrap_or(f64::INFINITY))
        };
        let pairs: Vec<_> = (from + WINDOW + TRACE_DELAY..self.reports.len() as u64).map(pair).collect();
        let ratio = median(pairs.iter().map(|(measured, seen)| measured / seen).collect());
        let (measured, seen) = pairs.into_iter().unzip();
        (
            ratio,
            format!("trimtab shows {:.0} ms and clients see {:.0}: {ratio:.2} times", median(measured), median(seen)),
        )
    }
}

/// Over the whole run, and over its part from the second `learnt` on. Returns the mean sum of quotas in that part.
fn check_holds([off, on]: &[Run; 2], objective_ms: f64, learnt: u64, faults: &mut Faults) -> f64 {
    for from in [0, learnt] {
        for (arm, run) in [("no sidecar", off), ("trimtab", on)] {
            let Summary { p95_ms, requests, failures, total, .. } = run.since(from);
            let figure = format!(
                "{arm}, from {from} s: p95 {p95_ms:.0?} ms against {objective_ms}; {failures} of {requests} failed; \
                 {:.2} cores used of {:.2}",
                total.usage_cpus, total.quota_cpus
            );
            faults.measured(failures == 0 && p95_ms.is_some_and(|ms| ms <= objective_ms), figure);
        }
    }
    on.since(learnt).total.quota_cpus
}

/// PostgreSQL is one node of the graph, has a budget, and passed every health check.
fn check_database(arm: &Arm, run: &Run, mut execs: Events, faults: &mut Faults) {
    let graph = arm.stack.get("/api/v1/graph");
    let edges = graph["edges"].as_array().unwrap();
    let is_tied = edges.iter().any(|edge| edge["external"] == false) && edges.iter().all(|edge| edge["to"] == "db");
    faults.unless(is_tied, format!("the edges are {edges:?}"));
    let entry = service(run.reports.last().unwrap(), "db");
    faults.unless(entry["budget_ms"].is_number(), format!("db has no budget: {entry}"));

    // Each check is an `exec`, and nothing else runs one in this container.
    let db = arm.stack.container("db");
    let ends = execs.of(&db);
    let (checks, failed) = (ends.len(), ends.iter().filter(|end| end["exitCode"] != "0").count());
    let is_healthy = db.inspect()["State"]["Health"]["Status"] == "healthy";
    faults.measured(
        is_healthy && checks >= run.reports.len() / 10 && failed == 0,
        format!("{failed} of {checks} health checks failed"),
    );
}

#[test]
fn pages_on_postgresql_keep_their_objective() {
    let _turn = alone();
    let mut faults = Faults::default();
    let changes = "services: {api: {labels: {trimtab.sla: 500ms}, environment: {WORK_MS: 4, QUERY_MS: 8}}}";
    let arms = Arm::pair("pages", "database", changes, SHORT_GRACE);
    let execs = Events::watch("exec_die");
    let runs = run_both(&arms, "8/3s:81s", Duration::from_millis(1500));
    check_holds(&runs, 500.0, 60, &mut faults);
    check_database(&arms[1], &runs[1], execs, &mut faults);
    let quota = runs[1].since(60).containers["db"].quota_cpus;
    faults.measured(quota < 0.9, format!("db has {quota:.2} of its one core"));
    faults.assert_none();
}

#[test]
#[ignore = "takes eight minutes; scripts/soak runs it"]
fn a_page_every_half_minute_keeps_its_objective() {
    let _turn = alone();
    let mut faults = Faults::default();
    let arms = Arm::pair("quiet", "chain", NO_CHANGE, NO_CHANGE);
    let quotas = check_holds(&run_both(&arms, "8/30s:435s", Duration::from_secs(15)), 500.0, 290, &mut faults);
    // The aim is 1.8, but the promise comes first: the slower a host serves a page, the less slack there is to spend.
    faults.measured(quotas < 2.7, format!("once learnt, the quotas come to {quotas:.2} of 3 cores"));
    faults.assert_none();
}

#[test]
#[ignore = "takes five minutes; scripts/soak runs it"]
fn a_lightly_used_database_keeps_its_objective() {
    let _turn = alone();
    let mut faults = Faults::default();
    let arms = Arm::pair("light", "database", NO_CHANGE, NO_CHANGE);
    let execs = Events::watch("exec_die");
    let runs = run_both(&arms, "1.3:270s", Duration::from_secs(5));
    check_holds(&runs, 300.0, 90, &mut faults);
    // A query of 50 ms needs about all of the one core, so db need not be trimmed here.
    check_database(&arms[1], &runs[1], execs, &mut faults);
    faults.assert_none();
}

#[test]
#[ignore = "takes three minutes; scripts/soak runs it"]
fn a_database_at_its_own_limit_is_named_with_a_limit_that_does() {
    let _turn = alone();
    let mut faults = Faults::default();
    let changes = "services: {api: {environment: {WORK_MS: 1, QUERY_MS: 28}}, db: {cpus: 0.5}}";
    let mut arms = Arm::pair("limited", "database", changes, SHORT_GRACE);
    let (schedule, offset) = ("15:60s", Duration::from_secs(1));
    let (runs, said) = std::thread::scope(|scope| {
        let runs = scope.spawn(|| run_both(&arms, schedule, offset));
        std::thread::sleep(Duration::from_secs(55));
        let said = [&["status"][..], &["explain", "api"], &["explain", "db"]].map(|command| arms[1].trimtab(command));
        (runs.join().unwrap(), said)
    });
    for (arm, run) in arms.iter().zip(&runs) {
        let p95 = run.since(0).p95_ms;
        faults.measured(p95.is_none_or(|ms| ms > 300.0), format!("{} at 0.5 cores: p95 {p95:.0?} ms", arm.name));
    }
    for text in &said {
        let names_it = text.contains("at its own limit of 0.50 cores. A limit of") && text.contains(" db (");
        faults.measured(names_it && !text.contains("would not help") && !text.contains("no quota"), text.clone());
    }

    let offered = said[0].split_once("A limit of ").and_then(|(_, rest)| rest.split(' ').next());
    let offered = offered.unwrap_or_else(|| panic!("no limit is offered:\n{}", faults.0.join("\n")));
    for arm in &mut arms {
        arm.stack.container("db").docker(&["update", "--cpus", offered]);
        arm.name += "-raised";
    }
    check_holds(&run_both(&arms, schedule, offset), 300.0, 30, &mut faults);
    faults.assert_none();
}

#[test]
#[ignore = "takes five minutes; scripts/soak runs it"]
fn the_latency_that_is_shown_is_what_clients_see() {
    let _turn = alone();
    let mut faults = Faults::default();
    let changes = |cpus: f64, threads: u32| {
        let arguments = format!("--bind 0.0.0.0:8080 --threads {threads} --worker-tmp-dir /dev/shm");
        // The floor keeps the quota at the limit, so that the limit alone decides whether it is throttled.
        let labels = json!({"trimtab.min-cpus": cpus.to_string()});
        let environment = json!({"GUNICORN_CMD_ARGS": arguments});
        json!({"services": {"api": {"cpus": cpus, "labels": labels, "environment": environment}}}).to_string()
    };
    // One thread takes a request at a time, so that its spans show nothing of the queue.
    let cases = [
        ("throttled-off", changes(0.17, 8), None),
        ("throttled", changes(0.17, 8), Some(SHORT_GRACE)),
        ("throttled-one-thread", changes(0.17, 1), Some(SHORT_GRACE)),
        ("unthrottled", changes(1.0, 8), Some(SHORT_GRACE)),
    ];
    let arms = std::thread::scope(|scope| {
        let up =
            cases.each_ref().map(|(name, changes, sidecar)| scope.spawn(|| Arm::up(name, "single", changes, *sidecar)));
        up.map(|arm| arm.join().unwrap())
    });
    let runs = std::thread::scope(|scope| {
        let runs = arms.each_ref().map(|arm| {
            std::thread::sleep(Duration::from_millis(1300));
            scope.spawn(|| arm.run("6:280s"))
        });
        runs.map(|run| run.join().unwrap())
    });
    for (arm, run) in arms.iter().zip(&runs) {
        let p95 = run.since(0).p95_ms;
        let is_missed = p95.is_none_or(|ms| ms > 200.0);
        faults.measured(is_missed == arm.name.starts_with("throttled"), format!("{}: p95 {p95:.0?} ms", arm.name));
        if arm.has_sidecar {
            let (ratio, figure) = run.measured_over_true(5);
            faults.measured((0.75..=1.25).contains(&ratio), format!("{}: {figure}", arm.name));
        }
    }
    faults.assert_none();
}
