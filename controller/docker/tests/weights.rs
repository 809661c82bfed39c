//! Weights on a real container, as its kernel shows them.

#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::process::Command;
use std::time::Duration;

use tempfile::TempDir;
use trimtab_backend::{Containers, Managed};
use trimtab_core::{Allocation, Cores, Setting, Weight};
use trimtab_docker::{DockerBackend, Engine};

/// It runs the host's `sleep` in an empty image, and so needs no registry.
struct Container {
    image: String,
    project: String,
}

impl Container {
    fn start(project: String, flags: &str) -> Self {
        let root = TempDir::new().unwrap();
        let files = "mkdir usr && ln -s usr/bin usr/lib usr/lib64 . && tar -c . | docker import -";
        let container = Self { image: shell(&format!("cd '{}' && {files}", root.path().display())), project };
        let Self { image, project } = &container;
        shell(&format!(
            "docker run --detach --rm --network=none --volume=/usr:/usr:ro --name={project} {flags} \
             --label=trimtab.enable=true --label=com.docker.compose.project={project} {image} sleep 300"
        ));
        container
    }

    /// On either version of cgroups.
    fn kernel_weight(&self) -> u32 {
        let read = "cd /sys/fs/cgroup; cat cpu.weight || cat cpu/cpu.shares";
        shell(&format!("docker exec {} sh -c '{read}'", self.project)).parse().unwrap()
    }
}

impl Drop for Container {
    fn drop(&mut self) {
        _ = Command::new("docker").args(["rm", "--force", &self.project]).output();
        _ = Command::new("docker").args(["rmi", &self.image]).output();
    }
}

fn shell(script: &str) -> String {
    let output = Command::new("sh").args(["-c", script]).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).trim().into()
}

async fn wait_for(containers: &Containers, allocation: Allocation) -> Managed {
    for _ in 0..600 {
        let managed = containers.states().first().and_then(|state| state.managed().cloned());
        let applied = |managed: &Managed| managed.observation(std::time::Instant::now()).applied.allocation;
        if let Some(managed) = managed.filter(|managed| applied(managed) == allocation) {
            return managed;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    panic!("{allocation:?} was never applied");
}

#[tokio::test]
async fn the_kernel_gets_a_weight_and_then_the_one_that_it_had() {
    for (case, flags) in ["--cpus=1", "--cpus=1 --cpu-shares=512"].into_iter().enumerate() {
        let container = Container::start(format!("trimtab-weights-{}-{case}", std::process::id()), flags);
        let (before, state_dir) = (container.kernel_weight(), TempDir::new().unwrap());
        let (engine, project) = (Engine::connect().await.unwrap(), container.project.parse().unwrap());
        let backend = DockerBackend::new(engine, project, "/sys/fs/cgroup".into(), None);
        let containers = Containers::manage(backend, state_dir.path()).unwrap();
        containers.watch().await.unwrap();

        let allocation = Allocation { cap: Setting::Set(Cores(0.5)), weight: Setting::Set(Weight(65_536)) };
        containers.request(&wait_for(&containers, Allocation::default()).await.spec, allocation, "a test");
        wait_for(&containers, allocation).await;
        assert!(container.kernel_weight() > 20 * before, "{flags}");
        containers.release().await.unwrap();
        assert_eq!(container.kernel_weight(), before, "{flags}");
    }
}
