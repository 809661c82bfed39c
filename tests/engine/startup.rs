//! A real JVM is not sized by a trimmed quota. It is the host's, in an empty image, under the binary on the host.

use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use tempfile::TempDir;
use trimtab_backend::Containers;
use trimtab_docker::{DockerBackend, Engine};

use crate::harness::{Container, Finished, Native, Run, beside_others, eventually};

/// It says how it was sized, and then uses about 0.03 cores.
const PROGRAM: &str = r#"
    public class Probe {
        public static void main(String[] arguments) throws Exception {
            long stopMillis = Long.parseLong(System.getenv().getOrDefault("STOP_MILLIS", "0"));
            Runtime.getRuntime().addShutdownHook(new Thread(() -> {
                try { Thread.sleep(stopMillis); } catch (InterruptedException ignored) {}
            }));
            String collector = java.lang.management.ManagementFactory.getGarbageCollectorMXBeans().get(0).getName();
            System.out.println(Runtime.getRuntime().availableProcessors() + " " + collector.split(" ")[0]);
            while (true) {
                for (long end = System.nanoTime() + 1_500_000; System.nanoTime() < end;) {}
                Thread.sleep(50);
            }
        }
    }"#;
const NO_FLOOR: &str = "--label=trimtab.min-cpus=0.05";
const FULL_SIZE: &str = "2 G1";

/// A project of one container with two cores.
struct Jvm {
    container: Container,
    project: String,
    image: String,
    folder: TempDir,
}

impl Jvm {
    fn start(flags: &[&str]) -> Self {
        let folder = tempfile::Builder::new().prefix("trimtab-test-").rand_bytes(8).tempdir().unwrap();
        let project = folder.path().file_name().unwrap().to_str().unwrap().to_lowercase();
        fs::write(folder.path().join("Probe.java"), PROGRAM).unwrap();
        let build = "javac Probe.java && mkdir usr etc tmp && ln -s usr/bin usr/lib usr/lib64 . \
                     && tar -c * | docker import -";
        let image = Command::new("sh").args(["-c", build]).current_dir(&folder).run().success();
        let mut run = Command::new("docker");
        run.args(["run", "--detach", "--cpus=2", "--network=none", "--volume=/usr:/usr:ro", "--volume=/etc:/etc:ro"]);
        run.args(["--label=trimtab.enable=true", &format!("--label=com.docker.compose.project={project}")]);
        let id = run.args(flags).args([&image, "java", "Probe"]).run().success();
        let jvm = Self { container: Container { id }, project, image, folder };
        assert_eq!(jvm.size(1), FULL_SIZE);
        jvm
    }

    fn sidecar(&self) -> Native {
        let mut command = Native::command("run", &self.project, &self.folder);
        // The grace period has to outlast the start of a JVM on a busy machine.
        Native::spawn(command.args(["--policy", "k8s-cpu-fast"]).env("TRIMTAB_GRACE", "4s"))
    }

    /// The processors and the collector of a run, counted from 1.
    fn size(&self, run: usize) -> String {
        let line = || self.container.docker(&["logs"]).lines().nth(run - 1).map(String::from);
        eventually("the JVM has started", line, Option::is_some).unwrap()
    }

    fn await_one_processor(&self) {
        self.container.await_quota("it is trimmed to one core or less", |quota| quota <= 1.0);
    }

    fn crash(&self) {
        Command::new("sh").args(["-c", &format!("kill -KILL {}", self.container.pid())]).run().success();
    }
}

impl Drop for Jvm {
    fn drop(&mut self) {
        _ = Command::new("docker").args(["rm", "--force", &self.container.id]).output();
        _ = Command::new("docker").args(["rmi", &self.image]).output();
    }
}

/// Waits until the sidecar has inspected the container, and returns the findings of `doctor` on start-up.
fn doctor(sidecar: &Native, jvm: &Jvm) -> Vec<serde_json::Value> {
    eventually("the sidecar has found it", || sidecar.entry(&jvm.container), |entry| !entry.is_null());
    let mut command = Command::new(env!("CARGO_BIN_EXE_trimtab"));
    command.args(["doctor", "--format", "json"]).env("TRIMTAB_HTTP", format!("127.0.0.1:{}", sidecar.port("the API")));
    let Finished { stdout, .. } = command.run();
    let report: serde_json::Value = serde_json::from_str(&stdout).unwrap();
    report["findings"].as_array().unwrap().iter().filter(|each| each["check"] == "start-up").cloned().collect()
}

#[test]
fn a_jvm_with_no_floor_has_its_limit_back_while_it_stops() {
    let _turn = beside_others();
    // It takes a second to stop, as a real service does. A quicker exit is a race, which the floor is there for.
    let jvm = Jvm::start(&[NO_FLOOR, "--env=STOP_MILLIS=1000"]);
    let sidecar = jvm.sidecar();
    jvm.await_one_processor();
    jvm.container.docker(&["restart"]);
    assert_eq!(jvm.size(2), FULL_SIZE);
    assert!(doctor(&sidecar, &jvm).is_empty());
    sidecar.await_log("it is stopping");
}

#[test]
fn a_trimmed_jvm_keeps_its_size_through_a_restart_even_with_no_sidecar() {
    let _turn = beside_others();
    let jvm = Jvm::start(&["--restart=unless-stopped"]);
    let sidecar = jvm.sidecar();
    let await_floor = || jvm.container.await_quota("it reaches its floor", |quota| quota == 1.01);
    await_floor();
    assert!(doctor(&sidecar, &jvm)[0]["cure"].as_str().unwrap().contains("ActiveProcessorCount=2"));
    jvm.container.docker(&["restart"]);
    assert_eq!(jvm.size(2), FULL_SIZE);

    await_floor();
    drop(sidecar);
    jvm.crash();
    assert_eq!((jvm.size(3).as_str(), jvm.container.quota()), (FULL_SIZE, Some(1.01)));
}

#[test]
fn a_pinned_jvm_is_trimmed_freely_and_keeps_its_size() {
    let _turn = beside_others();
    let jvm = Jvm::start(&["--restart=unless-stopped", "--env=JAVA_TOOL_OPTIONS=-XX:ActiveProcessorCount=2"]);
    let sidecar = jvm.sidecar();
    jvm.await_one_processor();
    drop(sidecar);
    jvm.crash();
    assert_eq!(jvm.size(2), FULL_SIZE);
    assert!(doctor(&jvm.sidecar(), &jvm).is_empty());
}

#[test]
fn doctor_names_a_start_under_a_trimmed_quota_and_its_cure_works() {
    let _turn = beside_others();
    let jvm = Jvm::start(&[NO_FLOOR]);
    let sidecar = jvm.sidecar();
    jvm.await_one_processor();
    drop(sidecar);
    jvm.container.docker(&["restart"]);
    assert_eq!(jvm.size(2), "1 Copy");

    let sidecar = jvm.sidecar();
    let finding = &doctor(&sidecar, &jvm)[0];
    assert!(finding["cure"].as_str().unwrap().contains("docker stop"), "{finding}");
    jvm.await_one_processor();
    jvm.container.docker(&["stop"]);
    jvm.container.docker(&["start"]);
    assert_eq!(jvm.size(3), FULL_SIZE);
    eventually("the finding is gone", || doctor(&sidecar, &jvm), Vec::is_empty);
}

#[test]
fn a_network_that_is_joined_later_is_told_at_once() {
    let _turn = beside_others();
    let jvm = Jvm::start(&[]);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let containers = runtime.block_on(async {
        let (engine, project) = (Engine::connect().await.unwrap(), jvm.project.parse().unwrap());
        let containers = Containers::observe(DockerBackend::new(engine, project, "/sys/fs/cgroup".into(), None));
        containers.watch().await.unwrap();
        containers
    });
    let networks = || Some(containers.states().first()?.managed()?.addresses.by_network.clone());
    eventually("it is on no network", networks, |seen| seen.as_ref().is_some_and(|it| it.is_empty()));
    jvm.container.docker(&["network", "disconnect", "none"]);
    jvm.container.docker(&["network", "connect", "bridge"]);
    let joined = Instant::now();
    let seen = eventually("it is on one", networks, |seen| seen.as_ref().is_some_and(|it| !it.is_empty())).unwrap();
    let address = &jvm.container.inspect()["NetworkSettings"]["Networks"]["bridge"]["IPAddress"];
    assert!(seen["bridge"].contains(address.as_str().unwrap()), "{seen:?}");
    // With no event, the next inspection would come after a minute.
    assert!(joined.elapsed() < Duration::from_secs(40));
}
