//! The client's context and settings, which every call about a project carries.

use std::collections::BTreeMap;
use std::path::PathBuf;

wire! {
    /// The context of one command. Settings left out come from the user's configuration.
    #[derive(Default)]
    #[serde(default)]
    pub struct Invocation {
        /// The absolute folder that relative paths start from.
        pub working_directory: PathBuf,
        /// The client's environment. Without it, the daemon's own is used.
        pub environment: Option<BTreeMap<String, String>>,
        /// The mask for files written on the client's behalf; 0o022 by default.
        pub umask: Option<u32>,
        /// Where the search for the project starts; the working directory by default.
        pub directory: Option<PathBuf>,
        /// The user configuration file to use in place of the default one.
        pub config: Option<PathBuf>,
        /// Project options, as name and value.
        pub options: Vec<(String, String)>,
        /// A preset of option values in `bstd.yaml`; `options` override it.
        pub preset: Option<String>,
        pub strict: Option<bool>,
        pub on_error: Option<OnError>,
        pub fetchers: Option<u32>,
        pub builders: Option<u32>,
        pub pushers: Option<u32>,
        pub max_jobs: Option<u32>,
        pub network_retries: Option<u32>,
        pub default_mirror: Option<String>,
        pub pull_buildtrees: Option<bool>,
        pub cache_buildtrees: Option<CacheBuildtrees>,
        /// Keep the folders that `bstd.yaml` names between builds, and use artifacts that were built that
        /// way.
        pub incremental: bool,
        /// Servers to use in place of the user's: each a URL, or `url=URL,KEY=VALUE,...`.
        pub artifact_remotes: Vec<String>,
        pub source_remotes: Vec<String>,
        /// Leave out the servers that projects suggest.
        pub ignore_project_artifact_remotes: bool,
        pub ignore_project_source_remotes: bool,
        /// Send what jobs write to their logs as `output` events.
        pub stream_output: bool,
        /// A user is at the terminal: send `queues` events, and a `question` after `interrupt` and, unless
        /// `on_error` is given, after a job fails.
        pub interactive: bool,
    }

    /// What happens to the other jobs when one fails.
    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum OnError {
        /// Run everything that does not need the failed job.
        Continue,
        /// Let running jobs finish, and start no more.
        Quit,
        /// End running jobs.
        Terminate,
    }

    /// When an artifact keeps its build tree.
    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum CacheBuildtrees {
        Always,
        /// For failed builds and workspaces.
        Auto,
        Never,
    }

    /// Which dependencies of the targets a command covers.
    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum Deps {
        None,
        Run,
        Build,
        All,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct InvocationParams {
        pub invocation: Invocation,
    }

    /// The result of a call that has nothing to report but success.
    #[derive(Default)]
    pub struct Done {}
}
