//! The files in the state folder: the journal, and what was learnt.

use std::fs;
use std::time::SystemTime;

use serde_json::Value;

use crate::harness::flood::post;
use crate::harness::spans::{SERVER, protobuf, span};
use crate::harness::{Bench, Container, Native, Run, Updates, beside_others, eventually};

#[test]
fn a_journal_that_is_unfit_or_unwritable_changes_no_quota() {
    let _turn = beside_others();
    let (mut updates, bench) = (Updates::watch(), Bench::up());
    let (journal, draft) = (bench.file("journal", "json"), bench.file("journal", "draft"));
    for (text, phrase) in [(r#"{"version": 1, "contai"#, "damaged"), ("", "damaged"), (r#"{"version": 3}"#, "newer")] {
        fs::write(&journal, text).unwrap();
        for verb in ["run", "restore"] {
            bench.command(verb).run().assert_fails(1, &[phrase, journal.to_str().unwrap()]);
            assert_eq!(fs::read_to_string(&journal).unwrap(), text);
        }
    }
    fs::remove_file(&journal).unwrap();

    // A folder in the draft's place stops root too.
    fs::create_dir(&draft).unwrap();
    let mut sidecar = Native::spawn(&mut bench.command("run"));
    let complaints = || sidecar.log().matches("cannot write the journal").count();
    eventually("it complains for each container", complaints, |&count| count >= 3);
    assert_eq!(bench.containers.each_ref().map(|container| updates.count(container)), [0; 3]);
    fs::remove_dir(&draft).unwrap();
    bench.containers.iter().for_each(Container::await_trimmed);

    fs::create_dir(&draft).unwrap();
    sidecar.signal("TERM");
    eventually("the limits come back all the same", || bench.quotas(), |quotas| *quotas == Bench::ORIGINALS);
    fs::remove_dir(&draft).unwrap();
    assert_eq!(sidecar.exit_code(), Some(0));
}

#[test]
fn what_was_learnt_survives_a_restart() {
    let _turn = beside_others();
    let bench = Bench::up();
    let learnt = || fs::read_to_string(bench.file("learnt", "json")).unwrap().parse::<Value>().unwrap();
    // Starts a sidecar, has it see quick requests until it has learnt from them, and returns its reserve.
    let learn = |run: u128| {
        let mut sidecar = bench.trimmed_by(&mut bench.command("run"));
        let port = sidecar.port("OTLP over HTTP");
        for second in 0..9 {
            let request = |at| span(1, 0, "cpus", "GET", SERVER, [0, 5]).of(run << 16 | second << 8 | at);
            let spans: Vec<_> = (0..40).map(|at| request(at).since(SystemTime::now())).collect();
            assert_eq!(post(port, "identity", &protobuf(&spans)), Some(200));
            std::thread::sleep(std::time::Duration::from_secs(1));
        }
        sidecar.stop();
        learnt()["objectives"][0]["reserve"].as_f64().unwrap()
    };
    assert!(learn(1) <= 0.12);

    // No run of a few seconds could learn this much.
    let mut earlier = learnt();
    earlier["objectives"][0]["reserve"] = 0.35.into();
    fs::write(bench.file("learnt", "json"), earlier.to_string()).unwrap();
    assert!((0.3..0.35).contains(&learn(2)), "{}", learnt());
}
