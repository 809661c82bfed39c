//! Help, completions and the man page.

use std::process::Command;

use crate::harness::{printed, trimtab, with_input};

fn commands() -> Vec<String> {
    let help = printed(trimtab().arg("--help").output().unwrap());
    let listed = help.split_once("Commands:\n").unwrap().1.lines().take_while(|line| !line.is_empty());
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    names.filter(|name| !["", "help"].contains(name)).map(String::from).collect()
}

#[test]
fn every_command_has_an_example_a_completion_and_a_section_of_the_man_page() {
    let [page, script] =
        [&["manual"][..], &["completions", "bash"]].map(|it| printed(trimtab().args(it).output().unwrap()));
    let completed =
        format!("{script}\nCOMP_WORDS=(trimtab '') COMP_CWORD=1; _trimtab trimtab '' trimtab; echo ${{COMPREPLY[*]}}");
    let completed = printed(with_input(&mut Command::new("bash"), completed.as_bytes()));
    assert!(commands().len() > 12);
    for command in commands() {
        let help = printed(trimtab().args([&command, "--help"]).output().unwrap());
        assert!(help.split_once("Example").is_some_and(|(_, examples)| examples.contains(&command)), "{command}");
        assert!(completed.contains(&command) && page.contains(&format!("TRIMTAB {}", command.to_uppercase())));
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    for arguments in [&["--help"][..], &["manual"], &["completions", "zsh"], &["schema"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = trimtab().args(arguments).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{arguments:?}: {output:?}");
    }
}

#[test]
fn no_color_holds_on_a_terminal() {
    let has_colour = |no_color: &str| {
        let mut terminal = Command::new("python3");
        terminal.args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])", env!("CARGO_BIN_EXE_trimtab"), "--help"]);
        terminal.env("TERM", "xterm").env("NO_COLOR", no_color).env_remove("CLICOLOR").env_remove("CLICOLOR_FORCE");
        printed(terminal.output().unwrap()).contains('\x1b')
    };
    assert_eq!([has_colour(""), has_colour("1")], [true, false]);
}
