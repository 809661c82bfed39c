//! Faults in and around the sidecar's own process: its clock, its control loop, its log and its configuration.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant, SystemTime};

use crate::harness::flood::post;
use crate::harness::proxy::Verdict;
use crate::harness::spans::{SERVER, protobuf, span};
use crate::harness::{Bench, Container, Native, ROOT, Run, beside_others, eventually, keep_busy};

/// A sidecar under `clock.c`, and the file that steers that.
fn with_faulty_clock(bench: &Bench) -> (Native, PathBuf) {
    let [library, fault] = ["clock.so", "fault"].map(|name| bench.state.path().join(name));
    let mut compile = Command::new("cc");
    compile.args(["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", &format!("{ROOT}/tests/engine/clock.c"), "-o"]);
    compile.arg(&library).run().success();
    fs::write(&fault, "0").unwrap();
    (bench.trimmed_by(bench.command("run").env("LD_PRELOAD", library).env("FAULT_FILE", &fault)), fault)
}

#[test]
fn control_goes_on_when_the_wall_clock_jumps() {
    let _turn = beside_others();
    let bench = Bench::up();
    let ((mut sidecar, fault), web) = (with_faulty_clock(&bench), &bench.containers[0]);
    for seconds in [400 * 86_400, -400 * 86_400] {
        fs::write(&fault, seconds.to_string()).unwrap();
        keep_busy(&[web], || web.await_quota("the quota follows demand up", |quota| quota == 0.5));
        // Beside other tests the load is uneven, and the quota may go on covering a part of it as a burst.
        web.await_quota("and down", |quota| quota < 0.5);
    }
    sidecar.stop();
    assert_eq!(bench.quotas(), Bench::ORIGINALS);
    let mut years: Vec<_> = sidecar.log().lines().map(|line| line[..4].to_owned()).collect();
    years.dedup();
    assert_eq!(years.len(), 3, "the sidecar's clock did not jump");
}

#[test]
fn a_control_loop_that_panics_or_sticks_fails_health_and_restores() {
    let _turn = beside_others();
    let bench = Bench::up();
    for mishap in ["fail", "hang"] {
        let (mut sidecar, fault) = with_faulty_clock(&bench);
        // Or it would be gone before its health could be asked.
        bench.proxy.rule(|call| if call.is_update() { Verdict::Hold } else { Verdict::Pass });
        fs::write(fault, mishap).unwrap();
        let health = eventually("health fails", || sidecar.ask("/healthz"), Result::is_err).unwrap_err().to_string();
        assert!(health.contains("503") && health.contains("control loop"), "{health}");
        assert_eq!(sidecar.log().contains("panicked"), mishap == "fail");
        bench.proxy.mend();
        assert_eq!((sidecar.exit_code(), bench.quotas()), (Some(1), Bench::ORIGINALS));
    }
}

#[test]
fn a_log_that_nobody_reads_holds_nothing_up() {
    let _turn = beside_others();
    let bench = Bench::up();
    let (_unread, mut log) = std::io::pipe().unwrap();
    // What a pipe holds on Linux with pages of 4 KiB.
    log.write_all(&[b'\n'; 1 << 16]).unwrap();
    let mut sidecar = Native::spawn_unlogged(bench.command("run").stderr(log));
    bench.containers.iter().for_each(Container::await_trimmed);
    sidecar.stop();
    assert_eq!(bench.quotas(), Bench::ORIGINALS);
}

#[test]
fn sighup_reloads_and_a_bad_file_leaves_the_old_one_in_force() {
    let _turn = beside_others();
    let bench = Bench::up();
    let (file, web) = (bench.state.path().join("trimtab.yaml"), &bench.containers[0]);
    fs::write(&file, "{}").unwrap();
    let mut sidecar = bench.trimmed_by(bench.command("run").arg("--config").arg(&file));
    fs::write(&file, "services: {cpus: {min_cpus: 0.3}}").unwrap();
    sidecar.signal("HUP");
    web.await_quota("the new floor holds", |quota| quota == 0.3);

    fs::write(&file, "services: {cpus: {min_cpu: 0.1}}").unwrap();
    sidecar.signal("HUP");
    assert!(sidecar.await_log("the old configuration stays in force").contains("did you mean `min_cpus`"));
    keep_busy(&[web], || web.await_quota("control goes on", |quota| quota == 0.5));
    web.await_quota("the floor still holds", |quota| quota == 0.3);
    assert_eq!(sidecar.entry(web)["min_cpus"], 0.3);
    sidecar.stop();
    assert_eq!(bench.quotas(), Bench::ORIGINALS);
}

#[test]
fn traces_that_come_very_late_count_as_none() {
    let _turn = beside_others();
    let bench = Bench::up();
    let (sidecar, web) = (bench.trimmed_by(&mut bench.command("run")), &bench.containers[0]);
    let (otlp, port, mut trace) = (sidecar.port("OTLP over HTTP"), web.published(8080), 0);
    // Light load, with traces of this age, until the quota has this reason and is `least` times the usage.
    let mut await_reason = |age: u64, reason: &str, least: f64| {
        let look = || {
            trace += 1;
            let visit = span(1, 0, "cpus", "GET", SERVER, [0, 5]).of(trace);
            post(otlp, "identity", &protobuf(&[visit.since(SystemTime::now() - Duration::from_secs(age))])).unwrap();
            crate::harness::request(hyper::Method::PUT, port, "/slow?burn_ms=10").unwrap();
            crate::harness::request(hyper::Method::GET, port, "/price").unwrap();
            sidecar.entry(web)
        };
        eventually(reason, look, |entry| {
            entry["reason"] == reason && web.quota() > entry["usage_cpus"].as_f64().map(|usage| least * usage)
        });
    };
    // A container that has had only a few seconds of traces is taken for a quiet one, and gets its ceiling instead.
    let began = Instant::now();
    while began.elapsed() < Duration::from_secs(20) {
        await_reason(0, "tracking", 0.0);
        std::thread::sleep(Duration::from_millis(200));
    }
    await_reason(300, "no-traces", 1.5);
    await_reason(0, "tracking", 0.0);
}
