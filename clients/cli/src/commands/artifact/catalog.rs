use bstd_protocol::{self as protocol, Deps, Method};

use crate::app::App;
use crate::failure::Result;
use crate::options::deps;
use crate::render;

/// List cached artifacts, the oldest first
#[derive(clap::Args)]
pub struct List {
    /// Show dates, sizes, and which are workspace, failed, incremental or pinned
    #[arg(short, long)]
    long: bool,
    /// Elements, for all their builds; artifact names, keys or globs [default: the current workspace's element, or everything]
    artifacts: Vec<String>,
}

impl List {
    pub fn run(self, app: &mut App) -> Result {
        let params = protocol::ArtifactListParams { invocation: app.invocation()?, targets: self.artifacts };
        let result = app.call::<protocol::ArtifactList>(&params)?;
        app.print(&result, |result| render::artifact::list(&result.artifacts, self.long))
    }
}

/// List the files that differ between two artifacts
#[derive(clap::Args)]
pub struct Diff {
    /// Also show the lines that differ in text files
    #[arg(long)]
    text: bool,
    #[command(flatten)]
    remote: super::RemoteArgs,
    /// An element, an artifact name or a key; ELEMENT~1 is the previous build
    before: String,
    /// The one to compare it with
    after: String,
}

impl Diff {
    pub fn run(self, app: &mut App) -> Result {
        let Self { text, remote, before, after } = self;
        let params = protocol::ArtifactDiffParams {
            invocation: app.invocation()?,
            before,
            after,
            text,
            remote: remote.server,
        };
        let result = app.call::<protocol::ArtifactDiff>(&params)?;
        app.print(&result, |result| render::artifact::changes(&result.changes))
    }
}

/// List the sources and artifacts that went into artifacts
#[derive(clap::Args)]
pub struct Origins {
    #[command(flatten)]
    remote: super::RemoteArgs,
    /// Elements, artifact names, keys or globs [default: the current workspace's element]
    artifacts: Vec<String>,
}

impl Origins {
    pub fn run(self, app: &mut App) -> Result {
        let params = protocol::ArtifactOriginsParams {
            invocation: app.invocation()?,
            targets: self.artifacts,
            remote: self.remote.server,
        };
        let result = app.call::<protocol::ArtifactOrigins>(&params)?;
        app.print(&result, |result| render::artifact::origins(&result.artifacts))
    }
}

#[derive(clap::Args)]
struct PinArgs {
    /// Which dependencies' artifacts are meant too
    #[arg(short, long, value_parser = deps(), default_value = "none")]
    deps: Deps,
    /// Elements, artifact names, keys or globs [default: the current workspace's element]
    artifacts: Vec<String>,
}

impl PinArgs {
    fn change<M: Method<Params = protocol::ArtifactPinParams>>(self, app: &mut App) -> Result {
        let params = protocol::ArtifactPinParams {
            invocation: app.invocation()?,
            targets: self.artifacts,
            deps: Some(self.deps),
        };
        let result = app.call::<M>(&params)?;
        app.print_if_json(&result)
    }
}

/// Keep artifacts from expiring
#[derive(clap::Args)]
pub struct Pin {
    #[command(flatten)]
    args: PinArgs,
}

impl Pin {
    pub fn run(self, app: &mut App) -> Result {
        self.args.change::<protocol::ArtifactPin>(app)
    }
}

/// Let artifacts expire again
#[derive(clap::Args)]
pub struct Unpin {
    #[command(flatten)]
    args: PinArgs,
}

impl Unpin {
    pub fn run(self, app: &mut App) -> Result {
        self.args.change::<protocol::ArtifactUnpin>(app)
    }
}
