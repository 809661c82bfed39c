//! Every command and flag, with its variable, default and values, as `--help` shows them.

use crate::harness::Host;
use crate::harness::facts::{self, Facts};

#[test]
fn every_command_and_flag_is_still_there() {
    let host = Host::new();
    let help = |arguments: &str| String::from_utf8(host.stdout(arguments)).unwrap();
    let overview = help("-h");
    let mut today = of_help("trimtab", &overview);
    let listing = overview.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands = listing.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    for command in commands.filter(|name| !["", "help"].contains(name)) {
        today.insert(command.into());
        today.extend(of_help(command, &help(&format!("{command} -h"))));
    }
    facts::assert_kept("commands", &today);
}

/// The help names these only in prose.
#[test]
fn every_policy_is_still_accepted() {
    let host = Host::new();
    let policies = "trim,neptune-plus,neptune,fixed,k8s-cpu,k8s-cpu-fast,captain,vpa,clairvoyant";
    host.stdout(&format!("simulate inputs/scenario.yaml --policy {policies}"));
    for policy in ["trim", "neptune-plus", "neptune"] {
        host.stdout(&format!("budgets --config inputs/worked-example.yaml --policy {policy}"));
        host.serve(&format!("run --observe --policy {policy}")).stop();
    }
}

fn of_help(command: &str, help: &str) -> Facts {
    let mut facts = Facts::new();
    for entry in entries(help) {
        let words: Vec<_> = entry.split(' ').collect();
        let (short, words) = match words[0].strip_suffix(',') {
            Some(short) => (Some(short), &words[1..]),
            None => (None, &words[..]),
        };
        let is_flag = words[0].starts_with("--");
        let name = if is_flag { words[0] } else { "argument" };
        let mut add = |fact: &str| facts.insert(format!("{command} {name} {fact}"));
        add(match is_flag {
            true if words[1].starts_with('<') => "takes a value",
            true => "is a switch",
            false => "is taken",
        });
        if words[0].ends_with("...") {
            add("may be repeated");
        }
        if let Some(short) = short {
            add(&format!("is also {short}"));
        }
        // A default before the variable is prose, which may be reworded.
        let notes = entry.find("[env: ").map_or(&*entry, |at| &entry[at..]);
        let note = |label: &str| Some(notes.split_once(label)?.1.split_once(']')?.0);
        if let Some(variable) = note("[env: ") {
            add(&format!("reads {}", variable.split('=').next().unwrap()));
        }
        if let Some(default) = note("[default: ") {
            add(&format!("defaults to {default}"));
        }
        for value in note("[possible values: ").into_iter().flat_map(|values| values.split(", ")) {
            add(&format!("accepts {value}"));
        }
    }
    facts
}

/// Each flag and argument with its description, on one line.
fn entries(help: &str) -> Vec<String> {
    let (mut entries, mut is_open) = (Vec::<Vec<&str>>::new(), false);
    for line in help.lines() {
        let indent = line.len() - line.trim_start().len();
        if (2..=6).contains(&indent) && line.trim_start().starts_with(['-', '<', '[']) {
            entries.push(Vec::new());
            is_open = true;
        }
        is_open &= indent > 0 || line.is_empty();
        if let Some(entry) = entries.last_mut().filter(|_| is_open) {
            entry.extend(line.split_whitespace());
        }
    }
    entries.iter().map(|words| words.join(" ")).collect()
}
