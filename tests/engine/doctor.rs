//! `doctor` on the engine's side. The tests of traces have the rest.

use std::io::{Read, Write};
use std::os::unix::net::UnixListener;
use std::process::Command;

use hyper::Method;

use crate::harness::{Finished, Run, Stack, beside_others, eventually, request};

fn faults(finished: Finished) -> String {
    let text = finished.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(finished.code, Some(text.contains("FAULT").into()), "{finished:?}");
    text
}

#[test]
fn it_finds_a_missing_mount_a_bad_label_and_spans_of_another_name() {
    let _turn = beside_others();
    let stack = Stack::with_sidecar(
        "
        trimtab: {environment: {TRIMTAB_CGROUP_ROOT: /nowhere}}
        web: {labels: [trimtab.enable=true, trimtab.service=site, trimtab.sla=1s], ports: ['127.0.0.1::8080']}
        typo: {labels: [trimtab.enabled=true]}",
    );
    let (sidecar, port) = (stack.sidecar(), stack.container("web").published(8080));
    let look = || {
        request(Method::GET, port, "/price").ok();
        faults(sidecar.exec(&["/trimtab", "doctor"]))
    };
    let said = eventually("spans have settled", look, |said| said.contains("matching"));
    for phrase in [
        "ok engine",
        "FAULT cgroups",
        "TRIMTAB_CGROUP_ROOT=/host/cgroup",
        "did you mean trimtab.enable?",
        "FAULT matching The spans of web match no managed container",
        "trimtab.service=NAME",
        "FAULT objective No trace reaches p95:1s at site",
    ] {
        assert!(said.contains(phrase), "no `{phrase}` in: {said}");
    }

    stack.container("web").docker(&["stop"]);
    let said = faults(stack.compose(&["run", "--rm", "-T", "trimtab", "doctor"]));
    assert!(said.contains("FAULT containers No running container") && said.contains("FAULT sidecar"), "{said}");
}

/// No real engine here lacks quotas, so this one is a fake.
#[test]
fn it_finds_an_engine_that_has_no_quotas() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("engine.sock");
    let listener = UnixListener::bind(&socket).unwrap();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let body = r#"{"ApiVersion": "1.41", "NCPU": 2, "CpuCfsQuota": false}"#;
            if stream.read(&mut [0; 4096]).is_ok_and(|read| read > 0) {
                write!(stream, "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}", body.len())
                    .ok();
            }
        }
    });
    // A port of the test's own, on which nothing listens.
    let unused = tokio::net::TcpSocket::new_v4().unwrap();
    unused.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let mut doctor = Command::new(env!("CARGO_BIN_EXE_trimtab"));
    doctor.args(["doctor", "--project", "any", "--http", &unused.local_addr().unwrap().to_string()]);
    let said = faults(doctor.env("DOCKER_HOST", format!("unix://{}", socket.display())).run());
    assert!(said.contains("FAULT engine") && said.contains("CONFIG_CFS_BANDWIDTH"), "{said}");
}
