use clap_complete::Shell;

use crate::failure::Outcome;
use crate::output;

/// Print a shell's completions
#[derive(clap::Args)]
#[command(after_help = "Example:\n  trimtab completions bash > ~/.local/share/bash-completion/completions/trimtab")]
pub struct Arguments {
    shell: Shell,
}

impl Arguments {
    pub fn run(self, mut command: clap::Command) -> Outcome {
        // The generator panics if it cannot write, as on a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "trimtab", &mut script);
        output::print(&String::from_utf8_lossy(&script))
    }
}
