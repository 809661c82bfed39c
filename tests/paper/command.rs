//! Flags, files and messages.

use std::fs;

use crate::{figure, printed, runs, simulate};

const HOTEL: &str = "examples/paper/hotel-normal.yaml";

#[test]
fn the_seed_decides_the_figures() {
    let overall = |seed| runs(&[HOTEL, "--policy", "neptune-plus", "--seed", seed])[0]["overall"].clone();
    assert_eq!(overall("7"), overall("7"));
    assert_ne!(overall("7"), overall("8"));
}

#[test]
fn trim_is_the_default_and_runs_on_the_papers_plant() {
    let run = &runs(&[HOTEL])[0];
    assert_eq!(run["policy"], "trim");
    assert!(figure(&run["overall"], "violations_percent") < 10.0, "{}", run["overall"]);
    assert!(figure(&run["overall"], "millicores") < 1000.0, "{}", run["overall"]);
}

#[test]
fn one_table_compares_the_policies_and_files_hold_the_series() {
    let folder = tempfile::tempdir().unwrap();
    let [csv, svg] = ["a.csv", "a.svg"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    let text = printed(&[HOTEL, "--policy", "neptune,neptune-plus", "--csv", &csv, "--svg", &svg]);
    let last: Vec<&str> = text.lines().last().unwrap().split_whitespace().collect();
    assert_eq!((last[0], last[1], last[7]), ("hotel-normal", "neptune-plus", "292"));

    let csv = fs::read_to_string(csv).unwrap();
    assert_eq!(csv.lines().count(), 1 + 2 * 4 * 1200);
    assert!(csv.lines().nth(1).unwrap().starts_with("hotel-normal,neptune,search,0,10.000,"));
    let svg = fs::read_to_string(svg).unwrap();
    assert_eq!(svg.matches(r#"fill="none""#).count(), 5, "the load, then cores and response time for each policy");
}

#[test]
fn a_bad_scenario_is_refused_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("bad.yaml");
    let good = fs::read_to_string(format!("{}/{HOTEL}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    for (from, to, cause) in [
        ("version: 1", "version: 2", "reads version 1"),
        ("runs: 10", "rnus: 10", "did you mean `runs`?"),
        ("runs: 10", "runs: 0", "runs is 0"),
        ("duration: 20m", "duration: 0s", "duration must be"),
        ("load: ramp", "load: rmap", "did you mean \"ramp\"?"),
        ("from: 10", "from: -10", "a rate of loads.ramp"),
        ("k: 24974.1", "k: .nan", "paper.functions.search.k"),
        ("{to: geo}", "{to: search}", "cycle"),
        ("profile: {gain_p", "profil: {gain_p", "did you mean \"profile\"?"),
    ] {
        assert!(good.contains(from), "{from}");
        fs::write(&path, good.replace(from, to)).unwrap();
        let output = simulate(&[path.to_str().unwrap()]);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{to}: {message}");
        assert!(message.contains(cause) && message.contains("bad.yaml"), "{to}: {message}");
    }
}

#[test]
fn a_scenario_is_never_overwritten() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::copy(format!("{}/{HOTEL}", env!("CARGO_MANIFEST_DIR")), file.path()).unwrap();
    let path = file.path().to_str().unwrap();
    assert_eq!(simulate(&[path, "--csv", path]).status.code(), Some(2));
    assert!(fs::read_to_string(path).unwrap().contains("duration: 20m"));
}

#[test]
fn the_cfs_plant_reports_totals_and_has_a_clairvoyant() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let sweep = fs::read_to_string(format!("{}/examples/scenarios/sweep.yaml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    fs::write(&file, sweep.replace("cpus: 0.26", "cpus: 1")).unwrap();
    let runs = runs(&[file.path().to_str().unwrap(), "--policy", "fixed,clairvoyant"]);
    let cores = [&runs[0], &runs[1]].map(|run| (figure(&run["totals"], "quota_cpus") * 100.0).round());
    // The clairvoyant gives 0.2 + sqrt(0.2 · 0.004 / 0.1), rounded up.
    assert_eq!(cores, [100.0, 29.0]);
    assert!((figure(&runs[0]["totals"], "usage_cpus") - 0.2).abs() < 0.005);
    assert_eq!(simulate(&[HOTEL, "--policy", "clairvoyant"]).status.code(), Some(2));
}
