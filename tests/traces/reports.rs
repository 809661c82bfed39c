//! The report's formats, and budgets. Set `UPDATE_GOLDEN=1` to write `golden/` anew.

use std::fs;

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::harness::spans::{CLIENT, SERVER, json_text, shop, span};
use crate::harness::{analyze, column, here, list, printed, refusal, report, trimtab, warning_count};

#[test]
fn reports_match_the_golden_files() {
    let shop = json_text(&shop(1));
    let recursion = fs::read_to_string(here("cases/true-recursion.json")).unwrap();
    for (name, input, flags) in [
        ("shop.txt", &shop, &[][..]),
        ("shop-budgets.txt", &shop, &["--sla", "front=400ms"]),
        ("shop.dot", &shop, &["--format", "dot"]),
        ("shop.mmd", &shop, &["--format", "mermaid"]),
        ("recursion.txt", &recursion, &[]),
    ] {
        let (path, printed) = (here("golden").join(name), printed(analyze(input, flags)));
        if std::env::var_os("UPDATE_GOLDEN").is_some() {
            fs::write(&path, &printed).unwrap();
        }
        assert_eq!(printed, fs::read_to_string(path).unwrap(), "{name}");
    }
}

#[test]
fn names_cannot_break_out_of_a_report() {
    let input = json_text(&[span(1, 0, "a\"]\\\n\u{1b}[2J<b>&lt;`", "root", SERVER, [0, 1])]);
    for (format, escaped) in [
        ("text", r#"a"]\\n\u{1b}[2J<b>&lt;`"#),
        ("dot", r#"label="a\"]\\\\n\\u{1b}[2J<b>&amp;lt;`\n"#),
        ("mermaid", r##"("a#34;#93;#92;#92;n#92;u#123;1b#125;#91;2J#60;b#62;#38;lt#59;#96;<br>"##),
    ] {
        let printed = printed(analyze(&input, &["--format", format]));
        assert!(printed.contains(escaped) && !printed.contains('\u{1b}'), "{printed}");
    }
}

#[test]
fn an_external_named_like_a_service_is_drawn_as_that_service() {
    let lost = span(10, 1, "front", "GET", CLIENT, [71, 75]).with("peer.service", "prices");
    let map = printed(analyze(json_text(&[shop(0xabc), vec![lost]].concat()), &["--format", "mermaid"]));
    assert_eq!(map.matches("prices").count(), 1);
    assert!(map.contains(r#"n0 -->|"×2"| n2"#), "{map}");
}

#[test]
fn a_long_chain_of_services_is_shown_in_parts() {
    let chain: Vec<_> = (1..=1500).map(|id| span(id, id - 1, &format!("s{id}"), "call", SERVER, [0, 1])).collect();
    let text = printed(analyze(json_text(&chain), &[]));
    assert!(text.contains("s1500: call") && text.lines().all(|line| line.chars().count() < 120));
}

#[test]
fn an_objective_is_split_by_the_policy() {
    let input = json_text(&[span(1, 0, "a", "root", SERVER, [0, 40]), span(2, 1, "b", "leaf", SERVER, [5, 35])]);
    // Half of the objective, in the ratio of the local times: 10 to 30.
    let budgets = report(&input, &["--sla", "a=mean:200ms", "--policy", "neptune-plus"]);
    assert_eq!(column(&budgets["operations"], "local_set_point_ms"), json!([25.0, 75.0]));

    let shop = json_text(&shop(1));
    assert!(refusal(analyze(&shop, &["--sla", "frnt=200ms"])).contains("did you mean `front`?"));
    assert!(refusal(analyze(&shop, &["--sla", "200ms"])).contains("frontend=250ms"));
    assert!(refusal(analyze(&shop, &["--sla", "front=soon"])).contains("soon"));
}

#[test]
fn a_configuration_saved_by_powershell_is_merged() {
    let config = NamedTempFile::new().unwrap();
    let text = "\u{feff}alpha: 1\r\n\r\nservices:\r\n  注文🛒: {sla: 90ms}\r\n";
    fs::write(&config, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    let report = report(json_text(&shop(1)), &["--config", config.path().to_str().unwrap()]);
    assert_eq!(column(&report["operations"], "set_point_ms"), json!([null, null, null, 90.0]));
}

#[test]
fn the_yaml_loads_again_and_gives_the_same_budgets() {
    let inputs = crate::cases::inputs().into_iter().map(|path| fs::read(path).unwrap());
    for input in inputs.chain([json_text(&shop(1)).into()]) {
        let plain = report(&input, &[]);
        let services = list(&plain["services"]).iter().map(|each| format!("{}=2s", each["name"].as_str().unwrap()));
        let sla = services.collect::<Vec<_>>().join(",");
        let (config, yaml) = (NamedTempFile::new().unwrap(), analyze(&input, &["--sla", &sla, "--format", "yaml"]));
        let yaml = printed(yaml);
        fs::write(&config, &yaml).unwrap();

        let loaded =
            printed(trimtab().args(["budgets", "--format", "json", "--config"]).arg(config.path()).output().unwrap());
        let (loaded, direct): (Value, _) = (serde_json::from_str(&loaded).unwrap(), report(&input, &["--sla", &sla]));
        for (part, fields) in [
            ("operations", &["service", "local_ms", "set_point_ms", "local_set_point_ms"][..]),
            ("edges", &["from", "to", "multiplier", "depth", "async", "external"]),
        ] {
            // A declared graph has no cycles, so the edge that closes one is not written.
            if part == "edges" && warning_count(&direct, "recursion") > 0 {
                continue;
            }
            for field in fields {
                let [one, other] = [&loaded, &direct].map(|report| column(&report[part], field));
                let is_near = |(a, b): (&Value, &Value)| {
                    a == b || a.as_f64().zip(b.as_f64()).is_some_and(|(a, b)| (a - b).abs() <= 1e-3 * b)
                };
                let same = list(&one).len() == list(&other).len() && list(&one).iter().zip(list(&other)).all(is_near);
                assert!(same, "{field}: {one} is not {other}, from\n{yaml}");
            }
        }
    }
}
