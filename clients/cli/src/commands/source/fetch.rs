use bstd_protocol::{Deps, FetchParams, SourceFetch, SourcePush};

use crate::app::App;
use crate::failure::Result;
use crate::options::{SourceRemotes, deps};

/// Download the sources of elements
#[derive(clap::Args)]
pub struct Fetch {
    #[command(flatten)]
    args: FetchArgs,
}

/// Fetch the sources of elements, and upload them to the shared caches
#[derive(clap::Args)]
pub struct Push {
    #[command(flatten)]
    args: FetchArgs,
}

#[derive(clap::Args)]
struct FetchArgs {
    /// Which dependencies' sources go along
    #[arg(short, long, value_parser = deps(), default_value = "none")]
    deps: Deps,
    /// Leave out this element, and what only it needs
    #[arg(long, value_name = "ELEMENT")]
    except: Vec<String>,
    #[command(flatten)]
    source_remotes: SourceRemotes,
    /// Names or globs [default: the current workspace's element, or the project's default targets]
    elements: Vec<String>,
}

impl FetchArgs {
    fn params(self, app: &mut App) -> Result<FetchParams> {
        self.source_remotes.apply(&mut app.options);
        let Self { deps, except, elements: targets, .. } = self;
        Ok(FetchParams { invocation: app.invocation()?, targets, deps: Some(deps), except })
    }
}

impl Fetch {
    pub fn run(self, app: &mut App) -> Result {
        let params = self.args.params(app)?;
        app.session::<SourceFetch>("Fetch", &params)
    }
}

impl Push {
    pub fn run(self, app: &mut App) -> Result {
        let params = self.args.params(app)?;
        app.session::<SourcePush>("Push", &params)
    }
}
