//! The shop under load for two hours in one life of the sidecar, with a random fault every 20 to 40 s.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use shop::load::Record;
use trimtab_sim::Load;

use crate::end_to_end::{Faults, check_objective};
use crate::harness::flood::{self, Flood};
use crate::harness::proxy::{Proxy, Verdict};
use crate::harness::{Container, Shop, Stack, Updates, alone, eventually, mebibytes, overlay_through};

const LOAD: &str = "{shape: random-steps, low: 12.5, high: 50, each: 50s}";
const WINDOW: Duration = Duration::from_secs(30);
const CAP_MIB: f64 = 256.0;
/// From the second quarter of a soak to the last. The first is left out, since the evidence fills for 20 minutes.
/// It bounds the least memory of a quarter, which a leak raises. The median is no guide: a flood of names keeps about
/// 12 MiB for some minutes, so it jumps by a fifth with the order of the faults.
const MAX_MEMORY_GROWTH: f64 = 1.1;
/// Faults of a container fall on `spare`, so that each miss of the objective is trimtab's to answer for.
const MORE: &str = "
    trimtab: {ports: ['127.0.0.1::4318'], environment: {TRIMTAB_GRACE: 30s}}
    spare: {cpus: 0.5, labels: [trimtab.enable=true]}
    bystander: {cpus: 0.7}";

struct Soak {
    shop: Shop,
    proxy: Proxy,
    sidecar: Container,
    spare: Container,
}

type Fault = fn(&Soak);

/// `kills.rs` kills the sidecar. Here that would hide a leak.
const FAULTS: [(&str, Fault); 14] = [
    ("sidecar frozen for 5 s", |soak| freeze(&soak.sidecar)),
    ("SIGHUP", |soak| drop(soak.sidecar.docker(&["kill", "--signal", "HUP"]))),
    ("second sidecar", |soak| soak.sidecar.exec(&["/trimtab", "run"]).assert_fails(1, &["another trimtab"])),
    ("engine hangs for 12 s", |soak| soak.engine(Verdict::Hold, 12)),
    ("engine fails for 5 s", |soak| soak.engine(Verdict::Fail, 5)),
    ("engine gone for 5 s", |soak| soak.engine(Verdict::Disconnect, 5)),
    ("answers to updates lost for 10 s", |soak| {
        soak.proxy.rule(|call| if call.is_update() { Verdict::LoseAnswer } else { Verdict::Pass });
        sleep(10);
        soak.proxy.mend();
    }),
    ("container restarted", |soak| drop(soak.spare.docker(&["restart", "--time", "1"]))),
    ("container paused for 5 s", |soak| freeze(&soak.spare)),
    ("a person's update", |soak| {
        let cpus = if soak.original("spare") == Some(Some(0.5)) { 0.4 } else { 0.5 };
        soak.spare.docker(&["update", "--cpus", &cpus.to_string()]);
        eventually("it is adopted", || soak.original("spare"), |original| *original == Some(Some(cpus)));
    }),
    ("200,000 spans at once", |soak| _ = Flood::Traces.send(soak.otlp(), |spans| spans >= 200_000)),
    ("50,000 new names", |soak| _ = Flood::Names.send(soak.otlp(), |spans| spans >= 50_000)),
    ("gzip bombs for 2 s", |soak| {
        let started = Instant::now();
        Flood::Bombs.send(soak.otlp(), |_| started.elapsed().as_secs() >= 2);
    }),
    ("400 clients stall for 10 s", |soak| {
        let _stalled = flood::stall(soak.otlp(), 400);
        sleep(10);
    }),
];

fn sleep(seconds: u64) {
    std::thread::sleep(Duration::from_secs(seconds));
}

fn freeze(container: &Container) {
    container.docker(&["pause"]);
    sleep(5);
    container.docker(&["unpause"]);
}

impl Soak {
    fn engine(&self, verdict: Verdict, seconds: u64) {
        self.proxy.rule(move |_| verdict);
        self.proxy.cut();
        sleep(seconds);
        self.proxy.mend();
    }

    fn otlp(&self) -> u16 {
        self.sidecar.published(4318)
    }

    /// Nothing unless it is managed, with no error.
    fn original(&self, service: &str) -> Option<Option<f64>> {
        let entry = self.shop.stack.managed(service).pop().filter(|entry| entry["error"].is_null())?;
        Some(entry["original_cpus"].as_f64())
    }

    /// Injects faults in shuffled rounds, and returns each with its time and the sidecar's memory after it.
    fn inject(&self, length: Duration, seed: u64) -> Vec<(Duration, &'static str, f64)> {
        let (started, mut random, mut round) = (Instant::now(), Xoshiro256PlusPlus::seed_from_u64(seed), Vec::new());
        let mut survived = Vec::new();
        let (mut due, process) = (WINDOW, self.sidecar.pid());
        while due + WINDOW < length {
            std::thread::sleep(due.saturating_sub(started.elapsed()));
            if round.is_empty() {
                round.extend(FAULTS);
                round.shuffle(&mut random);
            }
            let ((name, fault), at) = (round.pop().unwrap(), started.elapsed());
            fault(self);
            self.shop.stack.await_sidecar();
            let originals = || {
                let report = self.shop.stack.get("/api/v1/services");
                let entries = report["services"].as_array().unwrap().iter().filter(|each| each["name"] != "spare");
                let entries = entries.map(|each| &each["containers"][0]).filter(|entry| entry["error"].is_null());
                entries.map(|entry| entry["original_cpus"].as_f64()).collect::<Vec<_>>()
            };
            let expected = [None, Some(1.0), Some(1.0), Some(1.0), Some(1.0)];
            eventually(&format!("all are managed after {name}"), originals, |originals| *originals == expected);
            let [now, peak] = ["VmRSS", "VmHWM"].map(|field| mebibytes(self.sidecar.pid(), field));
            println!("{:4} s  {name:34} {now:3.0} MiB, at most {peak:3.0}", at.as_secs());
            assert!(peak < CAP_MIB && self.sidecar.pid() == process);
            survived.push((at, name, now));
            due += Duration::from_secs(random.random_range(20..=40));
        }
        survived
    }
}

fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |value| value.parse().unwrap())
}

#[test]
#[ignore = "takes two hours; scripts/soak runs it"]
fn the_shop_survives_random_faults() {
    let _turn = alone();
    let (length, seed) = (Duration::from_secs(60 * setting("SOAK_MINUTES", 120)), setting("SOAK_SEED", 1));
    let (mut updates, proxy) = (Updates::watch(), Proxy::start());
    let shop = Shop::under(&overlay_through(&proxy.socket()), &Stack::file(MORE));
    let containers = Shop::SERVICES.map(|name| shop.stack.container(name));
    let limits = || containers.each_ref().map(|container| (container.stored_limit(), container.quota()));
    let (originals, bystander) = (limits(), shop.stack.container("bystander"));
    let soak = Soak { sidecar: shop.stack.sidecar(), spare: shop.stack.container("spare"), shop, proxy };

    let rates = serde_yaml::from_str::<Load>(LOAD).unwrap().rates(length.as_secs() as usize, seed, "soak");
    let schedule = rates.iter().map(|rate| format!("{rate}:1s")).collect::<Vec<_>>().join(",");
    let (record, survived) = std::thread::scope(|scope| {
        let load = scope.spawn(|| soak.shop.record(&schedule, seed));
        let survived = soak.inject(length, seed);
        (load.join().unwrap(), survived)
    });
    let missed_windows = report(&record, length, &survived);

    let updated = survived.iter().filter(|(_, name, _)| *name == "a person's update").count();
    soak.sidecar.docker(&["stop"]);
    assert_eq!((limits(), soak.spare.quota()), (originals, Some([0.5, 0.4][updated % 2])));
    assert_eq!((updates.count(&bystander), bystander.quota()), (0, Some(0.7)));
    println!("Every limit is back, and the bystander was never touched.");

    let mut faults = Faults::default();
    check_objective("overall", &record.summary(Duration::ZERO..length, Shop::OBJECTIVE), &mut faults);
    faults.unless(missed_windows <= 0.1, format!("{:.0}% of the windows missed", 100.0 * missed_windows));
    let [early, late] =
        [1, 3].map(|quarter| memory_at(0.0, &survived, length * quarter / 4..length * (quarter + 1) / 4));
    let memory = format!("the least memory is {early:.1} MiB in the second quarter, and {late:.1} in the last");
    faults.measured(late <= MAX_MEMORY_GROWTH * early, memory);
    faults.assert_none();
}

/// A short soak may have no fault in `time`. The result is then NaN, which passes no bound.
fn memory_at(quantile: f64, survived: &[(Duration, &str, f64)], time: Range<Duration>) -> f64 {
    let mut mebibytes = Vec::from_iter(survived.iter().filter(|each| time.contains(&each.0)).map(|each| each.2));
    mebibytes.sort_by(f64::total_cmp);
    mebibytes.get((quantile * mebibytes.len() as f64) as usize).copied().unwrap_or(f64::NAN)
}

/// Returns the share of the windows that missed the objective.
fn report(record: &Record, length: Duration, survived: &[(Duration, &str, f64)]) -> f64 {
    let overall = record.summary(Duration::ZERO..length, Shop::OBJECTIVE);
    let windows = (0..length.as_secs() / WINDOW.as_secs()).map(|at| WINDOW * at as u32);
    let objective_ms = Shop::OBJECTIVE.as_secs_f64() * 1e3;
    let p95 = |from: Duration| record.summary(from..from + WINDOW, Shop::OBJECTIVE).p95_ms.unwrap_or(f64::INFINITY);
    let missed: Vec<_> = windows.clone().filter(|&from| p95(from) > objective_ms).collect();

    let mut counts = BTreeMap::<_, u32>::new();
    survived.iter().for_each(|(_, name, _)| *counts.entry(name).or_default() += 1);
    println!("\n{} faults survived: {counts:#?}", survived.len());
    let (quota, usage) = (overall.total.quota_cpus, overall.total.usage_cpus);
    println!(
        "\n| Minutes | Faults | Requests | Failed | p95, ms | Windows of 30 s that missed | Quotas, cores | Used |"
    );
    println!(
        "|---|---|---|---|---|---|---|---|\n| {} | {} | {} | {} | {} | {} of {} | {quota:.2} | {usage:.2} |\n",
        length.as_secs() / 60,
        survived.len(),
        overall.requests,
        overall.failures,
        overall.p95_ms.map_or("failed".into(), |ms| format!("{ms:.0}")),
        missed.len(),
        windows.clone().count()
    );
    for &from in &missed {
        let near = survived.iter().filter(|(at, ..)| *at + WINDOW / 2 > from && *at < from + WINDOW);
        println!(
            "  from {} s: {:.0} ms, near {:?}",
            from.as_secs(),
            p95(from),
            near.map(|each| each.1).collect::<Vec<_>>()
        );
    }
    let eighths = (0..8).map(|at| length * at / 8..length * (at + 1) / 8);
    let minutes: String = eighths.clone().map(|time| format!(" {} |", time.start.as_secs() / 60)).collect();
    println!("\n| From minute |{minutes}\n{}|", "|---".repeat(9));
    for (name, quantile) in [("Least", 0.0), ("Median", 0.5)] {
        let cells: String =
            eighths.clone().map(|time| format!(" {:.0} |", memory_at(quantile, survived, time))).collect();
        println!("| {name} memory after a fault, MiB |{cells}");
    }
    println!();
    missed.len() as f64 / windows.count() as f64
}
