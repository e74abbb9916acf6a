use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use bstd_protocol::{self as protocol, BuildParams, Deps, Verification};

use crate::app::App;
use crate::failure::{Context, Failure, Result};
use crate::options::{ArtifactRemotes, SourceRemotes, deps};
use crate::render::{self, Text};
use crate::trace::Trace;

/// Build elements, and whatever they need that is not cached
#[derive(clap::Args)]
pub struct Build {
    #[command(flatten)]
    build_args: BuildArgs,
    /// Run the configure commands of the targets' workspaces again
    #[arg(long)]
    reconfigure: bool,
    /// Build the targets cleanly once more, and list the files that differ from their artifacts
    #[arg(long, conflicts_with_all = ["reconfigure", "deps"])]
    verify: bool,
    /// Only say what would be pulled, fetched and built, why, and for about how long
    #[arg(long, conflicts_with_all = ["verify", "trace"])]
    dry_run: bool,
    /// Write the jobs' times to this file, for Perfetto or chrome://tracing
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
}

// The arguments that `build` and `watch` share.
#[derive(clap::Args)]
pub(super) struct BuildArgs {
    /// Which dependencies must end up built [default: from the user configuration]
    #[arg(short, long, value_parser = deps())]
    deps: Option<Deps>,
    /// Build again what has a cached failure
    #[arg(short, long)]
    retry_failed: bool,
    #[command(flatten)]
    artifact_remotes: ArtifactRemotes,
    #[command(flatten)]
    source_remotes: SourceRemotes,
    /// Names or globs [default: the current workspace's element, or the project's default targets]
    elements: Vec<String>,
}

impl BuildArgs {
    pub fn params(self, app: &mut App) -> Result<BuildParams> {
        self.artifact_remotes.apply(&mut app.options);
        self.source_remotes.apply(&mut app.options);
        let Self { deps, retry_failed, elements: targets, .. } = self;
        Ok(BuildParams { invocation: app.invocation()?, targets, deps, retry_failed, reconfigure: false })
    }
}

impl Build {
    pub fn run(self, app: &mut App) -> Result {
        let Self { build_args, reconfigure, verify, dry_run, trace } = self;
        let params = BuildParams { reconfigure, ..build_args.params(app)? };
        if dry_run {
            let dry_run = app.call::<protocol::DryRun>(&params)?;
            return app.print(&dry_run, render::dry_run);
        }
        let failed = |path: &Path| format!("write the trace {}", path.display());
        let file = trace.as_ref().map(|path| File::create(path).cannot(failed(path))).transpose()?;
        app.trace = file.as_ref().map(|_| Trace::default());
        let outcome = if verify {
            Self::verify(app, &params)
        } else {
            app.session::<protocol::Build>("Build", &params)
        };
        if let (Some(path), Some(mut file), Some(trace)) = (trace, file, app.trace.take()) {
            file.write_all(&render::json_line(&trace.into_json())?).cannot(failed(&path))?;
        }
        outcome
    }

    fn verify(app: &mut App, params: &BuildParams) -> Result {
        let verification = app.session_result::<protocol::Verify>("Build", params)?;
        app.print(&verification, differences)?;
        let mut differing = verification.elements.iter().filter(|it| !it.changes.is_empty()).peekable();
        if differing.peek().is_none() {
            return Ok(());
        }
        Err(Failure::new("verification-failed", "A clean build gives other files").with_detail(
            if differing.any(|it| it.incremental) {
                "The state may be stale: 'incremental drop' removes it."
            } else {
                "The build is not reproducible."
            },
        ))
    }
}

fn differences(verification: &Verification) -> Text {
    let mut text = Text::default();
    for element in &verification.elements {
        let verdict = if element.changes.is_empty() { "equals" } else { "differs from" };
        let kind = if element.incremental { "incremental" } else { "cached" };
        text.plain(format!("{}: a clean build {verdict} the {kind} artifact\n", element.name));
        element.changes.iter().for_each(|change| text.append_indented(&render::change(change)));
    }
    text
}
