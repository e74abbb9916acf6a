//! What a client says about itself with each request.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::Environment;
use bstd_graph::config::{RemoteSpec, UserConfig};

/// The client's working directory, environment, configuration and global options.
#[derive(Clone)]
pub struct Invocation {
    pub working_directory: PathBuf,
    pub environment: Arc<Environment>,
    pub umask: u32,
    /// Where the search for a project starts.
    pub directory: PathBuf,
    /// The user configuration, with the command line's overrides applied.
    pub config: UserConfig,
    /// The name of a preset in `bstd.yaml`. `options` override its values.
    pub preset: Option<String>,
    pub options: Vec<(String, String)>,
    pub default_mirror: Option<String>,
    pub strict: Option<bool>,
    /// Whether builds keep state between runs, and incremental artifacts count as cached.
    pub incremental: bool,
    /// The global options that give another command the same project, configuration and keys.
    pub arguments: Vec<String>,
    pub artifact_remotes: GivenRemotes,
    pub source_remotes: GivenRemotes,
}

/// The command line's settings for artifact caches or for source caches.
#[derive(Clone, Default)]
pub struct GivenRemotes {
    /// The servers that replace those in the user configuration.
    pub servers: Vec<RemoteSpec>,
    pub ignore_projects: bool,
    /// The options that give another command the same servers.
    pub arguments: Vec<String>,
}
