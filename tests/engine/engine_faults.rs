//! The engine hangs, fails or restarts, and containers go at the worst moment.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;

use shop::cgroup::Cgroup;
use tempfile::TempDir;

use crate::harness::proxy::Verdict;
use crate::harness::{BACKGROUND_CPUS, Bench, Native, Run, TRIMMED, beside_others, eventually, keep_busy};

#[test]
fn control_goes_on_after_each_kind_of_failed_call() {
    let _turn = beside_others();
    let bench = Bench::up();
    let web = &bench.containers[0];
    for verdict in [Verdict::Fail, Verdict::Garble, Verdict::Disconnect, Verdict::LoseAnswer, Verdict::Hold] {
        let mut sidecar = bench.trimmed_by(&mut bench.command("run"));
        // An update's answer has nothing in it to garble, and only an update's can be lost to any effect.
        bench.proxy.rule(move |call| match (verdict, call.is_update()) {
            (Verdict::Garble, true) | (Verdict::LoseAnswer, false) => Verdict::Pass,
            _ => verdict,
        });
        bench.proxy.cut();
        keep_busy(&[web], || {
            eventually(
                &format!("{verdict:?} is reported"),
                || sidecar.entry(web)["error"].clone(),
                |error| error.is_string(),
            );
            bench.proxy.mend();
            web.await_quota("the quota follows demand again", |quota| quota == 0.5);
        });
        assert_eq!(sidecar.entry(web)["original_cpus"], 0.5, "after {verdict:?}");
        sidecar.stop();
        assert_eq!(bench.quotas(), Bench::ORIGINALS, "after {verdict:?}");
        // The loads of this test come in bursts, and a quota that has learnt them rightly stays at the limit.
        fs::remove_file(bench.file("learnt", "json")).ok();
    }

    let mut sidecar = bench.trimmed_by(&mut bench.command("run"));
    bench.proxy.rule(|_| Verdict::Fail);
    sidecar.signal("TERM");
    eventually("health fails", || sidecar.ask("/healthz").is_err(), |fails| *fails);
    bench.proxy.mend();
    assert_eq!((sidecar.exit_code(), bench.quotas()), (Some(0), Bench::ORIGINALS));
}

#[test]
fn a_container_that_hangs_or_goes_in_an_update_delays_no_other() {
    let _turn = beside_others();
    let bench = Bench::up();
    let [slow, other, _] = &bench.containers;
    let (id, (held, wait)) = (slow.id.clone(), mpsc::channel());
    bench.proxy.rule(move |call| {
        if call.is_update() && call.container == id && held.send(()).is_ok() { Verdict::Hold } else { Verdict::Pass }
    });
    let mut sidecar = Native::spawn(&mut bench.command("run"));
    eventually("its update hangs", || wait.try_recv(), Result::is_ok).unwrap();
    other.await_trimmed();
    keep_busy(&[other], || other.await_quota("another follows its demand meanwhile", |quota| quota == 0.6));
    assert_eq!(slow.quota(), Some(0.5));

    bench.stack.compose(&["up", "--detach", "--force-recreate", "cpus"]).success();
    bench.proxy.mend();
    let recreated = bench.stack.container("cpus");
    recreated.await_trimmed();
    let journal = || fs::read_to_string(bench.file("journal", "json")).unwrap();
    eventually("the old container is forgotten", journal, |journal| !journal.contains(&slow.id));
    sidecar.stop();
    assert_eq!([recreated.quota(), other.quota()], [Some(0.5), Some(0.6)]);
}

/// An engine of the test's own, with no network, since the host's is not ours to restart.
struct OwnEngine {
    daemon: Option<Child>,
    folder: TempDir,
}

impl OwnEngine {
    fn host(&self) -> String {
        format!("unix://{}/docker.sock", self.folder.path().display())
    }

    fn docker(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("docker");
        command.env("DOCKER_HOST", self.host()).args(arguments);
        command
    }

    fn start(&mut self) {
        let (folder, name) = (self.folder.path(), format!("trimtab-test-{}", std::process::id()));
        fs::write(folder.join("daemon.json"), "{}").unwrap();
        // In a network namespace of its own, it cannot touch the bridge or the firewall of the host's engine.
        let mut daemon = Command::new("unshare");
        daemon.args([
            "--net",
            "dockerd",
            "--bridge=none",
            "--iptables=false",
            "--storage-driver=vfs",
            "--host",
            &self.host(),
        ]);
        daemon.args(["--containerd-namespace", &name, "--containerd-plugins-namespace", &format!("{name}-plugins")]);
        for (flag, file) in
            [("--config-file", "daemon.json"), ("--data-root", "data"), ("--exec-root", "x"), ("--pidfile", "pid")]
        {
            daemon.arg(flag).arg(folder.join(file));
        }
        self.daemon = Some(daemon.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
        eventually(
            "its engine answers; that needs root",
            || self.docker(&["info"]).run().code,
            |code| *code == Some(0),
        );
    }

    fn stop(&mut self) {
        if let Some(mut daemon) = self.daemon.take() {
            _ = Command::new("sh").args(["-c", &format!("kill {}", daemon.id())]).status();
            _ = daemon.wait();
        }
    }
}

impl Drop for OwnEngine {
    fn drop(&mut self) {
        self.stop();
        _ = Command::new("umount").arg(self.folder.path().join("x/netns/default")).stderr(Stdio::null()).status();
    }
}

#[test]
#[ignore = "needs root; scripts/soak runs it"]
fn the_engine_restarts() {
    let _turn = beside_others();
    let (image, state) = (crate::harness::shop_image(), TempDir::new().unwrap());
    let mut engine = OwnEngine { daemon: None, folder: TempDir::new().unwrap() };
    engine.start();
    let archive = engine.folder.path().join("image.tar").display().to_string();
    Command::new("docker").args(["save", "--output", &archive, &image]).run().success();
    engine.docker(&["load", "--input", &archive]).run().success();
    let mut run = engine.docker(&["run", "--detach", "--network=none", "--restart=always", "--cpus=0.5", "--name=web"]);
    run.args(["--label=trimtab.enable=true", "--label=com.docker.compose.project=own", &image, "pricing"])
        .args(["--background-cpus", BACKGROUND_CPUS])
        .run()
        .success();
    let quota = |engine: &OwnEngine| {
        let pid = engine.docker(&["inspect", "--format", "{{.State.Pid}}", "web"]).run().success();
        Cgroup::of_process(pid.parse().unwrap()).and_then(|cgroup| cgroup.quota()).ok().flatten()
    };
    let is_trimmed = |quota: &Option<f64>| quota.is_some_and(|quota| quota < TRIMMED);

    let mut command = Native::command("run", "own", &state);
    let mut sidecar = Native::spawn(command.env("DOCKER_HOST", engine.host()).env("TRIMTAB_GRACE", "5s"));
    eventually("it is trimmed", || quota(&engine), is_trimmed);
    engine.stop();
    sidecar.await_log("lost touch with the Docker engine");
    engine.start();
    eventually("it starts again with its ceiling", || quota(&engine), |quota| *quota == Some(0.5));
    eventually("it is trimmed again", || quota(&engine), is_trimmed);
    sidecar.stop();
    assert_eq!(quota(&engine), Some(0.5));
}
