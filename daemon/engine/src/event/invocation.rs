//! What a client says about itself with each request.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::Environment;
use bstd_graph::config::{RemoteSpec, UserConfig};

/// Who asks, from where, with which settings.
#[derive(Clone)]
pub struct Invocation {
    pub working_directory: PathBuf,
    pub environment: Arc<Environment>,
    pub umask: u32,
    /// Where the search for a project starts.
    pub directory: PathBuf,
    /// With the command line's overrides applied.
    pub config: UserConfig,
    /// The preset in `bstd.yaml` whose values go under `options`.
    pub preset: Option<String>,
    pub options: Vec<(String, String)>,
    pub default_mirror: Option<String>,
    pub strict: Option<bool>,
    /// Builds keep state between runs, and artifacts that were built so count as cached.
    pub incremental: bool,
    pub artifact_remotes: GivenRemotes,
    pub source_remotes: GivenRemotes,
}

/// What the command line says of one kind of cache.
#[derive(Clone, Default)]
pub struct GivenRemotes {
    /// They take the place of those in the user's configuration.
    pub servers: Vec<RemoteSpec>,
    pub ignore_projects: bool,
}
