use bstd_protocol::{ArtifactDelete, ArtifactParams, Deps};

use crate::app::App;
use crate::failure::Result;
use crate::options::deps;

/// Drop artifacts from this machine's cache
#[derive(clap::Args)]
pub struct Delete {
    /// Which dependencies' artifacts to drop
    #[arg(short, long, value_parser = deps(), default_value = "none")]
    deps: Deps,
    /// Elements, artifact names or globs [default: the current workspace's element]
    artifacts: Vec<String>,
}

impl Delete {
    pub fn run(self, app: &mut App) -> Result {
        let params = ArtifactParams {
            invocation: app.invocation()?,
            targets: self.artifacts,
            deps: Some(self.deps),
            ..Default::default()
        };
        let deleted = app.call::<ArtifactDelete>(&params)?;
        app.print_if_json(&deleted)
    }
}
