use std::io;

use clap_mangen::Man;

use crate::failure::{Failure, Outcome};
use crate::output;

/// Print the man page
#[derive(clap::Args)]
#[command(after_help = "Example:\n  trimtab manual | man --local-file -")]
pub struct Arguments {}

impl Arguments {
    pub fn run(self, command: clap::Command) -> Outcome {
        output::print(&page(command).map_err(Failure::failed)?)
    }
}

/// One page, with a section for each command.
fn page(command: clap::Command) -> io::Result<String> {
    // The values of this process's variables do not belong in it.
    let without_values = |command: clap::Command| command.mut_args(|flag| flag.hide_env_values(true));
    let mut command = without_values(command).mut_subcommands(without_values).disable_help_subcommand(true);
    command.build();
    let (mut page, top) = (Vec::new(), Man::new(command.clone()));
    top.render_title(&mut page)?;
    top.render_name_section(&mut page)?;
    top.render_synopsis_section(&mut page)?;
    let mut page = String::from_utf8_lossy(&page).into_owned() + &body(&command)?;
    for each in command.get_subcommands() {
        page += &format!(".SH \"TRIMTAB {}\"\n", each.get_name().to_uppercase());
        page += &body(each)?.replace("\n.SH ", "\n.SS ");
    }
    Ok(page)
}

fn body(command: &clap::Command) -> io::Result<String> {
    let (mut text, man) = (Vec::new(), Man::new(command.clone()));
    man.render_description_section(&mut text)?;
    man.render_options_section(&mut text)?;
    let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let examples = examples.trim_start_matches("Examples:\n").trim_start_matches("Example:\n");
    let examples = examples.replace('\\', r"\e").replace('-', r"\-").replace('\'', r"\*(Aq");
    Ok(format!("{}.SH EXAMPLES\n.nf\n{examples}\n.fi\n", String::from_utf8_lossy(&text)))
}
