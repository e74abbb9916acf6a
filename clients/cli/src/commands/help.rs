use super::{Cli, PROGRAM_NAME};
use crate::app::App;
use crate::failure::{Failure, Result};

/// Explain a command
#[derive(clap::Args)]
pub struct Help {
    /// Such as: artifact checkout
    command: Vec<String>,
}

impl Help {
    pub fn run(self, app: &mut App) -> Result {
        let mut grammar = Cli::grammar();
        grammar.build();
        let command =
            self.command.iter().try_fold(&mut grammar, |parent, name| parent.find_subcommand_mut(name));
        let command = command.ok_or_else(|| {
            let message = format!("There is no command '{} {}'", *PROGRAM_NAME, self.command.join(" "));
            Failure::new("unknown-command", message)
        })?;
        app.console.eprint(&command.render_long_help().to_string().as_str().into())
    }
}
