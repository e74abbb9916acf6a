//! Stages artifacts into one root, outside any build.

use bstd_base::{Reason, Reporter, Result};
use bstd_plugins::{Build, FatalWarnings, StageOptions};
use bstd_store::Tree;

use crate::jobs::build::{BuildInputs, SandboxHost, build_options};
use crate::request::{Request, Target};

/// Stages `artifacts` in order, with the settings of `target`. With `integrate`, runs their integration
/// commands.
pub(crate) fn staged_root(
    request: &Request,
    target: &Target,
    artifacts: Vec<Target>,
    integrate: bool,
    reporter: &Reporter,
) -> Result<Tree> {
    let settings = target.settings(&request.cache).map_err(|error| {
        if target.artifact.is_none() { error.reason(Reason::MissingSandboxConfig) } else { error }
    })?;
    let inputs = BuildInputs::of_list(artifacts);
    let host = SandboxHost::new(&inputs, request.local_sandbox(reporter), &request.python, false);
    let none_fatal = FatalWarnings::default();
    let fatal =
        target.definition.as_ref().map_or(&none_fatal, |definition| &definition.project.fatal_warnings);
    let mut build = Build::new(&host, &settings, fatal, reporter, build_options(request.config(), None));
    reporter.quiet_activity("Staging dependencies", || {
        build.stage_artifacts(&inputs.ids(), &StageOptions::at("/"))
    })?;
    if integrate {
        reporter.activity("Integrating sandbox", None, || build.integrate(&inputs.ids()))?;
    }
    Ok(build.sandbox.root)
}
