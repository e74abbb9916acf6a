use std::path::PathBuf;

use bstd_protocol as protocol;
use bstd_protocol::{BuildParams, WatchElementsParams, WatchParams};

use super::build::BuildArgs;
use crate::app::App;
use crate::failure::Result;

/// Build elements, and again whenever something that they are made from changes
///
/// It carries on after errors, until Ctrl-C. To run a command in each result:
/// bstc watch app.bst -- app --self-test
#[derive(clap::Args)]
pub struct Watch {
    /// Keep this folder up to date with the elements and their runtime dependencies
    #[arg(long, value_name = "DIRECTORY")]
    checkout: Option<PathBuf>,
    /// Overwrite what is in that folder
    #[arg(short, long, requires = "checkout")]
    force: bool,
    /// Build nothing: print the elements whose key or state changes
    #[arg(long, conflicts_with_all = ["checkout", "command"])]
    no_build: bool,
    /// What --no-build prints for each element, as for show
    #[arg(long, requires = "no_build", allow_hyphen_values = true)]
    format: Option<String>,
    #[command(flatten)]
    build_args: BuildArgs,
    /// What to run in each result; the next change ends it
    #[arg(last = true)]
    command: Vec<String>,
}

impl Watch {
    pub fn run(self, app: &mut App) -> Result {
        let Self { checkout, force, no_build, format, build_args, command } = self;
        let build = build_args.params(app)?;
        app.streams_events = true;
        if no_build {
            let BuildParams { invocation, targets, deps, .. } = build;
            let params = WatchElementsParams { invocation, targets, deps, format };
            return app.call::<protocol::WatchElements>(&params).map(drop);
        }
        let params = WatchParams { build, checkout, force, command };
        if params.command.is_empty() {
            app.call::<protocol::Watch>(&params).map(drop)
        } else {
            app.call_with_stdio::<protocol::Watch>(&params).map(drop)
        }
    }
}
