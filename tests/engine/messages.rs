//! A sidecar that cannot start names the cause and the cure.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use tempfile::{TempDir, tempdir};

use crate::harness::{Run, beside_others};

const BINARY: &str = env!("CARGO_BIN_EXE_trimtab");
const NOBODY: u32 = 65534;

/// `trimtab run` on free ports, for a project that has no containers. Tests override it through the environment.
fn sidecar(binary: impl AsRef<Path>, folder: &TempDir) -> Command {
    let mut command = Command::new(binary.as_ref());
    command.args(["run", "--project", &format!("trimtab-test-empty-{}", std::process::id())]);
    command.env("TRIMTAB_STATE_DIR", folder.path().join("state"));
    command.envs(["TRIMTAB_OTLP_GRPC", "TRIMTAB_OTLP_HTTP", "TRIMTAB_HTTP"].map(|name| (name, "127.0.0.1:0")));
    command
}

#[test]
fn no_engine() {
    let _turn = beside_others();
    let folder = tempdir().unwrap();
    let socket = folder.path().join("absent.sock").display().to_string();
    let finished = sidecar(BINARY, &folder).env("DOCKER_HOST", format!("unix://{socket}")).run();
    finished.assert_fails(1, &[&socket, "mount", "DOCKER_HOST"]);
}

#[test]
fn no_permission_on_the_socket() {
    let _turn = beside_others();
    let folder = tempdir().unwrap();
    let socket = folder.path().join("forbidden.sock");
    let _listener = UnixListener::bind(&socket).unwrap();
    fs::set_permissions(&socket, Permissions::from_mode(0o000)).unwrap();

    let mut command = sidecar(BINARY, &folder);
    if folder.path().metadata().unwrap().uid() == 0 {
        // Root may open any socket, and another user may not be able to reach the build folder.
        let copy = folder.path().join("trimtab");
        Command::new("install").arg(BINARY).arg(&copy).run().success();
        std::os::unix::fs::chown(&folder, Some(NOBODY), None).unwrap();
        command = sidecar(copy, &folder);
        command.uid(NOBODY).gid(NOBODY);
    }
    let finished = command.env("DOCKER_HOST", format!("unix://{}", socket.display())).run();
    finished.assert_fails(1, &[socket.to_str().unwrap(), "permission", "group"]);
}

#[test]
fn a_port_in_use() {
    let _turn = beside_others();
    let folder = tempdir().unwrap();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    for flag in ["--otlp-grpc", "--otlp-http", "--http"] {
        sidecar(BINARY, &folder).args([flag, &address]).run().assert_fails(1, &[&address, "in use", flag]);
    }
}

#[test]
fn a_bad_configuration_file() {
    let _turn = beside_others();
    let folder = tempdir().unwrap();
    let file = folder.path().join("settings.yaml");
    let run = || sidecar(BINARY, &folder).arg("--config").arg(&file).run();

    run().assert_fails(2, &["settings.yaml", "no such file"]);
    fs::write(&file, "services:\n  web:\n    slaa: 200ms\n").unwrap();
    run().assert_fails(2, &["settings.yaml", "line 3", "`slaa`", "`sla`"]);
    fs::write(&file, "services:\n  web:\n    sla: quick\n").unwrap();
    run().assert_fails(2, &["settings.yaml", "services.web", "quick", "200ms"]);
}

#[test]
fn the_context_in_use_names_the_engine() {
    let _turn = beside_others();
    let folder = tempdir().unwrap();
    let host = format!("unix://{}/elsewhere.sock", folder.path().display());
    let with_config =
        |mut command: Command| command.env("DOCKER_CONFIG", folder.path()).env_remove("DOCKER_HOST").run();
    for arguments in [&["create", "elsewhere", "--docker", &format!("host={host}")][..], &["use", "elsewhere"]] {
        let mut docker = Command::new("docker");
        docker.arg("context").args(arguments);
        with_config(docker).success();
    }
    with_config(sidecar(BINARY, &folder)).assert_fails(1, &[&host]);

    let mut command = sidecar(BINARY, &folder);
    command.env("DOCKER_CONTEXT", "nowhere");
    with_config(command).assert_fails(1, &["nowhere", "docker context ls"]);
}

#[test]
fn a_folder_in_the_sockets_place() {
    let _turn = beside_others();
    let folder = tempdir().unwrap();
    let finished = sidecar(BINARY, &folder).env("DOCKER_HOST", format!("unix://{}", folder.path().display())).run();
    finished.assert_fails(1, &["is a folder", "TRIMTAB_DOCKER_SOCKET", "rootless"]);
}
