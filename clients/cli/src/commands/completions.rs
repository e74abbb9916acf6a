use clap::Parser;

use super::{Cli, PROGRAM_NAME};
use crate::app::App;
use crate::completion;
use crate::failure::Result;

/// Print a script that makes a shell complete commands, options and names
///
/// To try it in bash: source <(bstc completions bash)
#[derive(clap::Args)]
pub struct Completions {
    /// The shell that is to read the script
    shell: Shell,
    /// Print the ways to finish the last word of this command line; the scripts call this
    #[arg(long, hide = true, allow_hyphen_values = true)]
    line: Option<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Shell {
    Bash,
    Zsh,
    Fish,
}

impl Completions {
    pub fn run(self, app: &mut App) -> Result {
        let script = match self.shell {
            Shell::Bash => include_str!("../completion/script.bash"),
            Shell::Zsh => include_str!("../completion/script.zsh"),
            Shell::Fish => include_str!("../completion/script.fish"),
        };
        let parse_options = |words| Some(Cli::try_parse_from(words).ok()?.options);
        let output = self.line.map_or_else(
            || script.replace("bstc", *PROGRAM_NAME),
            |line| completion::complete(&line, Cli::grammar(), parse_options),
        );
        app.console.print(&output.into())
    }
}
