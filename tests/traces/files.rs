//! Files as people save them, and files that are no use.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::spans::{self, Span, json_text, prefixed, protobuf, shop};
use crate::harness::{analyze, gzip, printed, refusal, report, trimtab, warning_count, with_input};

fn json_lines(traces: u128) -> String {
    (1..=traces).map(|trace| json_text(&shop(trace)) + "\n").collect()
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn how_a_file_was_saved_changes_nothing() {
    let clean = json_lines(2);
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let expected = report(&clean, &[]);
    let (first, second) = clean.as_bytes().split_at(1000);
    for (how, bytes) in [
        ("a mark and CRLF", windows.clone().into()),
        ("blank lines", format!("\n\n{}", clean.replace('\n', "\n \t\n\n")).into()),
        ("no last newline", clean.trim_end().into()),
        ("marked files joined", clean.replace('\n', "\n\u{feff}").into()),
        ("UTF-16LE", utf16(&windows, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&windows, u16::to_be_bytes)),
        ("UTF-16LE with no mark", utf16(&clean, u16::to_le_bytes)),
        ("UTF-16BE with no mark", utf16(&clean, u16::to_be_bytes)),
        ("gzip of UTF-16", gzip(&utf16(&windows, u16::to_le_bytes))),
        ("gzip members", [gzip(first), gzip(second)].concat()),
        ("gzip twice", gzip(&gzip(clean.as_bytes()))),
    ] {
        assert_eq!(report(bytes, &[]), expected, "{how}");
    }
}

#[test]
fn a_last_record_cut_short_is_a_warning() {
    let text = json_lines(3);
    let in_a_character = text.rfind('注').unwrap() + 1;
    let wide = utf16(&text, u16::to_le_bytes);
    let records: Vec<u8> = (1..=3).flat_map(|trace| prefixed(&protobuf(&shop(trace)))).collect();
    let last_member = gzip(json_text(&shop(3)).as_bytes());
    for (how, bytes) in [
        ("in a character", text.as_bytes()[..in_a_character].to_vec()),
        ("before a newline", [&text.as_bytes()[..in_a_character], b"\r\n"].concat()),
        ("before zeros", [&text.as_bytes()[..text.len() - 3], &[0; 64]].concat()),
        ("in a UTF-16 unit", wide[..wide.len() - 7].to_vec()),
        ("in a record", records[..records.len() - 9].to_vec()),
        ("in a length", records[..records.len() / 3 * 2 + 2].to_vec()),
        ("in gzip", [&gzip(json_lines(2).as_bytes()), &last_member[..last_member.len() / 2]].concat()),
    ] {
        let report = report(bytes, &[]);
        assert_eq!((&report["traces"], warning_count(&report, "cut-short")), (&json!(2), 1), "{how}");
    }
}

#[test]
fn a_useless_file_is_refused_with_the_place_and_the_cause() {
    let (line, message) = (json_text(&shop(1)), protobuf(&shop(1)));
    let latin1: Vec<u8> = line.replace("注文🛒", "caf~").bytes().map(|b| if b == b'~' { 0xe9 } else { b }).collect();
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("my export.json");
    for (bytes, expected) in [
        (Vec::new(), "the file is empty"),
        (b"\n  <html>".into(), "line 2, column 3: this is not a trace export"),
        (b"\x89PNG\r\n\x1a\n\0\0".into(), "line 1, column 1: this is not a trace export"),
        (br#"{"name": "package"}"#.into(), "no spans"),
        (br#"{"resourceMetrics": [{}]}"#.into(), "no spans"),
        (br#"{"data": [], "total": 0}"#.into(), "no spans"),
        (br#"{"resourceSpans": "private"}"#.into(), "invalid type: text"),
        (br#"[{"traceId": "a", "id": "b", "binaryAnnotations": []}]"#.into(), "Zipkin v1"),
        (br#"[{"traceId": "a", "id": "b", "timestamp": "noon"}]"#.into(), "not a number of microseconds"),
        (json_text(&shop(0)).into(), "all 9 have a missing or malformed trace id"),
        (format!("{line}\n\n{{\"a\":\n 1 2}}\n{line}").into(), "line 4, column 4: not valid JSON"),
        (format!("{line}\noops\n{line}").into(), "line 2, column 1: expected a JSON object"),
        (line.as_bytes()[..100].into(), "line 1, column 100: the file is cut short"),
        ([b"[".repeat(100_000), b"]".repeat(100_000)].concat(), "recursion limit"),
        (latin1, "not UTF-8"),
        ([prefixed(&message), prefixed(b"\n\x7f")].concat(), &format!("byte {}: not OTLP", message.len() + 4)),
        (b"\x28\xb5\x2f\xfd is not zstd, though it starts like it".into(), "bad zstd"),
        (prefixed(b"\x28\xb5\x2f\xfd is not zstd"), "byte 0: a record is not valid zstd"),
        (b"BZh9".into(), "bzip2 -dc"),
        (b"\x1f\x8b is not gzip".into(), "bad gzip"),
    ] {
        fs::write(&path, bytes).unwrap();
        let message = refusal(trimtab().arg("analyze").arg(&path).output().unwrap());
        assert!(message.contains("my export.json: ") && message.contains(expected), "{expected}: {message}");
    }
    assert!(
        refusal(trimtab().args(["analyze", "absent.json"]).output().unwrap()).contains("absent.json: cannot be read")
    );
}

#[test]
fn a_trace_may_be_spread_over_a_folder() {
    let (folder, spans) = (TempDir::new().unwrap(), shop(1));
    let write = |name: &str, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();
    let run = || trimtab().args(["analyze", "--format", "json"]).arg(folder.path()).output().unwrap();
    write("notes.txt", b"exported on Monday");
    write(".DS_Store", b"\0\0\0\x01Bud1");
    assert!(refusal(run()).contains("no file in this folder has spans"));

    fs::create_dir(folder.path().join("deeper")).unwrap();
    std::os::unix::fs::symlink(folder.path(), folder.path().join("deeper/circle")).unwrap();
    write("deeper/a", &gzip(&protobuf(&spans[..3])));
    write("b", spans::jaeger_trace(&spans[3..6]).to_string().as_bytes());
    write("c", spans[6..].iter().map(Span::zipkin).collect::<Value>().to_string().as_bytes());
    let mut found: Value = serde_json::from_str(&printed(run())).unwrap();
    assert_eq!(warning_count(&found, "skipped-files"), 1);
    found["warnings"] = json!([]);
    assert_eq!(found, report(json_text(&spans), &[]));

    write("d", format!("{}\nbroken", json_text(&spans)).as_bytes());
    assert!(refusal(run()).contains("/d: line 2"));
}

#[test]
fn spans_that_outgrow_memory_give_the_same_report() {
    let mut spans: Vec<_> = (1..=200).flat_map(shop).collect();
    spans.sort_by_key(|span| span.id);
    let (text, flags) = (json_text(&spans), ["--max-pending", "4KiB"]);
    assert_eq!(report(&text, &flags), report(&text, &[]));

    let output = with_input(trimtab().args(["analyze", "-"]).args(flags).env("TMPDIR", "/absent"), text.as_bytes());
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("Set TMPDIR"));
}

#[test]
fn a_document_larger_than_the_read_buffer_is_streamed() {
    let traces: Vec<_> = (1..=600).map(|trace| spans::jaeger_trace(&shop(trace))).collect();
    let large = json!({"data": traces, "padding": " ".repeat(9 << 20)});
    let text = format!("{large}\n{}\n", json_text(&shop(601)));
    assert_eq!(report(&text, &[]), report(json_lines(601), &[]));
    assert!(refusal(analyze(text + "oops", &[])).contains("line 3, column 1"));
}
