use bstd_protocol::{IncrementalDrop, IncrementalDropParams, IncrementalList, InvocationParams};

use crate::app::App;
use crate::failure::Result;
use crate::render;

subcommands!(Incremental {
    Drop(DropState),
    List(List),
});

/// List the elements that have state, with its size and place
#[derive(clap::Args)]
pub struct List {}

impl List {
    pub fn run(self, app: &mut App) -> Result {
        let listed = app.call::<IncrementalList>(&InvocationParams { invocation: app.invocation()? })?;
        app.print(&listed, |listed| {
            let lines = listed.states.iter().map(|state| {
                format!(
                    "{:>10}  {}  {}\n",
                    render::size(state.bytes),
                    state.element,
                    state.directory.display()
                )
            });
            lines.collect::<String>().into()
        })
    }
}

/// Remove state, and the artifacts that were built with it
#[derive(clap::Args)]
pub struct DropState {
    /// The elements [default: the current workspace's, or all of the project's, or outside a project all]
    elements: Vec<String>,
}

impl DropState {
    pub fn run(self, app: &mut App) -> Result {
        let params = IncrementalDropParams { invocation: app.invocation()?, elements: self.elements };
        let dropped = app.call::<IncrementalDrop>(&params)?;
        app.print_if_json(&dropped)
    }
}
