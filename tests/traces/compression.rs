//! zstd, in files and on both receivers.

use crate::harness::sidecar::{JSON, PROTOBUF, Sidecar, ZSTD, grpc_path};
use crate::harness::spans::{json_text, prefixed, protobuf, shop};
use crate::harness::{gzip, report, warning_count, zstd};

#[test]
fn a_file_is_read_whole_in_frames_or_in_records() {
    let (one, other) = (shop(1), shop(2));
    let expected = report(protobuf(&[one.clone(), other.clone()].concat()), &[]);
    let lines = [&one, &other].map(|spans| format!("{}\n", json_text(spans)).into_bytes());
    let messages = [&one, &other].map(|spans| protobuf(spans));
    let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0ab".to_vec();
    for (at, file) in [
        zstd(&lines.concat()),
        zstd(&messages.concat()),
        lines.each_ref().map(|it| zstd(it)).concat(),
        [skippable, zstd(&lines.concat())].concat(),
        messages.each_ref().map(|it| zstd(&prefixed(it))).concat(),
        lines.each_ref().map(|it| prefixed(&zstd(it))).concat(),
        messages.each_ref().map(|it| prefixed(&zstd(it))).concat(),
        gzip(&messages.each_ref().map(|it| prefixed(&zstd(it))).concat()),
    ]
    .iter()
    .enumerate()
    {
        assert_eq!(report(file, &[]), expected, "file {at}");
    }
}

#[test]
fn a_file_that_is_cut_short_keeps_its_whole_records() {
    let frames = [1, 2].map(|trace| zstd(format!("{}\n", json_text(&shop(trace))).as_bytes()));
    for file in [frames.concat(), frames.each_ref().map(|it| prefixed(it)).concat()] {
        let report = report(&file[..file.len() - 20], &[]);
        assert_eq!((report["traces"].as_u64(), warning_count(&report, "cut-short")), (Some(1), 1));
    }
}

#[tokio::test]
async fn both_receivers_take_it_and_forward_it() {
    let backend = Sidecar::start(&[]).await;
    let sidecar = Sidecar::start(&["--forward", &backend.http]).await;
    assert_eq!(sidecar.post("traces", &[PROTOBUF, ZSTD], zstd(&protobuf(&shop(1)))).await.status, 200);
    assert_eq!(sidecar.post("traces", &[JSON, ZSTD], zstd(json_text(&shop(2)).as_bytes())).await.status, 200);
    let reply = sidecar.call(&grpc_path("traces"), "zstd", &zstd(&protobuf(&shop(3)))).await;
    assert!(reply.header("grpc-status") == "0" && reply.header("grpc-accept-encoding").contains("zstd"));
    for receiver in [&sidecar, &backend] {
        assert_eq!(receiver.graph_when(|graph| graph["traces"] == 3).await["spans"], 27);
    }
}
