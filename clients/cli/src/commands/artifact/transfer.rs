use bstd_protocol::{ArtifactParams, ArtifactPull, ArtifactPush, Deps};

use crate::app::App;
use crate::failure::Result;
use crate::options::{ArtifactRemotes, deps};

#[derive(clap::Args)]
struct TransferArgs {
    /// Which dependencies' artifacts go along
    #[arg(short, long, value_parser = deps(), default_value = "none")]
    deps: Deps,
    #[command(flatten)]
    remotes: ArtifactRemotes,
    /// Elements, artifact names or globs [default: the current workspace's element, or the project's default targets]
    artifacts: Vec<String>,
}

impl TransferArgs {
    fn params(self, app: &mut App) -> Result<ArtifactParams> {
        self.remotes.apply(&mut app.options);
        Ok(ArtifactParams {
            invocation: app.invocation()?,
            targets: self.artifacts,
            deps: Some(self.deps),
            ..Default::default()
        })
    }
}

/// Download artifacts from the shared caches
#[derive(clap::Args)]
pub struct Pull {
    #[command(flatten)]
    args: TransferArgs,
}

impl Pull {
    pub fn run(self, app: &mut App) -> Result {
        let params = self.args.params(app)?;
        app.session::<ArtifactPull>("Pull", &params)
    }
}

/// Upload artifacts to the shared caches
#[derive(clap::Args)]
pub struct Push {
    #[command(flatten)]
    args: TransferArgs,
}

impl Push {
    pub fn run(self, app: &mut App) -> Result {
        let params = self.args.params(app)?;
        app.session::<ArtifactPush>("Push", &params)
    }
}
