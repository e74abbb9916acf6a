use bstd_protocol::{self as protocol, WhyParams};

use crate::app::App;
use crate::failure::Result;
use crate::render;

/// Say why elements would be rebuilt, or why their commands ran, down to the line or the file that changed
#[derive(clap::Args)]
pub struct Why {
    /// Names or globs [default: the current workspace's element, or the project's default targets]
    elements: Vec<String>,
}

impl Why {
    pub fn run(self, app: &mut App) -> Result {
        let explained =
            app.call::<protocol::Why>(&WhyParams { invocation: app.invocation()?, targets: self.elements })?;
        app.print(&explained, render::explanations)
    }
}
