use bstd_protocol::{ArtifactParams, ArtifactShow, Deps};

use crate::app::App;
use crate::failure::Result;
use crate::options::{ArtifactRemotes, deps};
use crate::render;

/// Say which artifacts are cached
#[derive(clap::Args)]
pub struct Show {
    /// Which dependencies to list
    #[arg(short, long, value_parser = deps(), default_value = "none")]
    deps: Deps,
    /// What to print for each: %{name}, %{state}, %{artifact}, %{key}, %{full-key}, %{date}, %{size}, %{marks}
    #[arg(short, long, allow_hyphen_values = true)]
    format: Option<String>,
    #[command(flatten)]
    artifact_remotes: ArtifactRemotes,
    #[command(flatten)]
    remote: super::RemoteArgs,
    /// Elements, artifact names or globs [default: the current workspace's element]
    artifacts: Vec<String>,
}

impl Show {
    pub fn run(self, app: &mut App) -> Result {
        self.artifact_remotes.apply(&mut app.options);
        let params = ArtifactParams {
            invocation: app.invocation()?,
            targets: self.artifacts,
            deps: Some(self.deps),
            remote: self.remote.server,
            details: self.format.is_some(),
        };
        let states = app.call::<ArtifactShow>(&params)?;
        let key_length = app.log_settings().key_length;
        let text = render::artifact::states(&states.artifacts, self.format.as_deref(), key_length)?;
        app.print(&states, |_| text)
    }
}
