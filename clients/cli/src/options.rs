//! The options that precede the command, and value parsers that commands share.

use std::env;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use bstd_protocol::{CacheBuildtrees, Deps, Invocation, LogSettings, OnError};
use clap::builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser};
use nix::sys::stat::{Mode, umask};
use serde::de::DeserializeOwned;

use crate::failure::{Context, Result};
use crate::rpc::Connection;

#[derive(clap::Args)]
pub struct GlobalOptions {
    /// Read the user configuration from this file
    #[arg(short, long, value_name = "FILE", value_parser = existing_file())]
    config: Option<PathBuf>,
    /// Look for the project from this folder, not the current one
    #[arg(short = 'C', long, value_parser = folder())]
    pub directory: Option<PathBuf>,
    /// Set a project option
    #[arg(short, long, num_args = 2, value_names = ["NAME", "VALUE"], allow_hyphen_values = true)]
    option: Vec<String>,
    /// Set project options as this preset in bstd.yaml does; --option overrides it
    #[arg(long, value_name = "NAME", global = true)]
    preset: Option<String>,
    /// What becomes of the other jobs when one fails
    #[arg(long, value_name = "ACTION", value_parser = choice::<OnError>(&["continue", "quit", "terminate"]))]
    on_error: Option<OnError>,
    /// Run up to N downloads at once
    #[arg(long, value_name = "N")]
    fetchers: Option<u32>,
    /// Run up to N builds at once
    #[arg(long, value_name = "N")]
    builders: Option<u32>,
    /// Run up to N uploads at once
    #[arg(long, value_name = "N")]
    pushers: Option<u32>,
    /// Let each build run N processes at once; 0 picks a number for this machine
    #[arg(long, value_name = "N")]
    max_jobs: Option<u32>,
    /// Try a failed network job up to N more times
    #[arg(long, value_name = "N")]
    network_retries: Option<u32>,
    /// Rebuild an element whenever one of its dependencies changes
    #[arg(long, overrides_with = "no_strict")]
    strict: bool,
    /// Reuse an artifact even if its dependencies have changed
    #[arg(long)]
    no_strict: bool,
    /// Try this mirror before the others
    #[arg(long, value_name = "NAME")]
    default_mirror: Option<String>,
    /// Download build trees along with artifacts
    #[arg(long)]
    pull_buildtrees: bool,
    /// When a new artifact keeps its build tree
    #[arg(long, value_name = "WHEN", value_parser = choice::<CacheBuildtrees>(&["always", "auto", "never"]))]
    cache_buildtrees: Option<CacheBuildtrees>,
    /// Keep the folders that bstd.yaml names between builds, and use artifacts built that way
    #[arg(long, global = true)]
    incremental: bool,
    /// Never ask questions
    #[arg(long)]
    no_interactive: bool,
    /// Print status messages, and the end of a failed job's log
    #[arg(long, overrides_with = "no_verbose")]
    verbose: bool,
    /// Undo --verbose
    #[arg(long)]
    no_verbose: bool,
    /// Print debug messages
    #[arg(long, overrides_with = "no_debug")]
    debug: bool,
    /// Undo --debug
    #[arg(long)]
    no_debug: bool,
    /// Print the last N lines of a failed job's log
    #[arg(long, value_name = "N")]
    error_lines: Option<u32>,
    /// Cut a message's details short after N lines
    #[arg(long, value_name = "N")]
    message_lines: Option<u32>,
    /// Write the log to this file as well
    #[arg(long, value_name = "FILE")]
    pub log_file: Option<PathBuf>,
    /// Use colours, even without a terminal
    #[arg(long, overrides_with = "no_colors")]
    colors: bool,
    /// Use no colours; $NO_COLOR does the same
    #[arg(long)]
    no_colors: bool,
    /// Print the result as a JSON object; build and fetch first print their events, one a line
    #[arg(long)]
    pub json: bool,
    /// Use a private daemon that ends with this command
    #[arg(long)]
    pub no_daemon: bool,
    /// Describe a failure in this file, as JSON [default: $BSTC_ERROR_REPORT]
    #[arg(long, value_name = "FILE")]
    error_report: Option<PathBuf>,
    #[arg(skip)]
    artifact_remotes: ArtifactRemotes,
    #[arg(skip)]
    source_remotes: SourceRemotes,
}

impl GlobalOptions {
    pub fn invocation(&self) -> Result<Invocation> {
        let environment = env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .collect();
        Ok(Invocation {
            working_directory: env::current_dir().cannot("find the working directory")?,
            environment: Some(environment),
            umask: Some(current_umask()),
            directory: self.directory.clone(),
            config: self.config.clone(),
            options: self
                .option
                .as_chunks()
                .0
                .iter()
                .map(|[name, value]| (name.clone(), value.clone()))
                .collect(),
            preset: self.preset.clone(),
            strict: flag_pair(self.strict, self.no_strict),
            on_error: self.on_error,
            fetchers: self.fetchers,
            builders: self.builders,
            pushers: self.pushers,
            max_jobs: self.max_jobs,
            network_retries: self.network_retries,
            default_mirror: self.default_mirror.clone(),
            pull_buildtrees: self.pull_buildtrees.then_some(true),
            cache_buildtrees: self.cache_buildtrees,
            incremental: self.incremental,
            artifact_remotes: self.artifact_remotes.artifact_remote.clone(),
            source_remotes: self.source_remotes.source_remote.clone(),
            ignore_project_artifact_remotes: self.artifact_remotes.ignore_project_artifact_remotes,
            ignore_project_source_remotes: self.source_remotes.ignore_project_source_remotes,
            stream_output: false,
            interactive: self.interactive_jobs(),
        })
    }

    pub fn connect(&self) -> Result<Connection> {
        if self.no_daemon { Connection::private() } else { Connection::shared() }
    }

    /// The user's logging configuration, with the command line's changes.
    pub fn log_settings(&self, configured: LogSettings) -> LogSettings {
        LogSettings {
            verbose: flag_pair(self.verbose, self.no_verbose).unwrap_or(configured.verbose),
            debug: flag_pair(self.debug, self.no_debug).unwrap_or(configured.debug),
            error_lines: self.error_lines.unwrap_or(configured.error_lines),
            message_lines: self.message_lines.unwrap_or(configured.message_lines),
            ..configured
        }
    }

    pub fn use_colors(&self) -> bool {
        flag_pair(self.colors, self.no_colors)
            .unwrap_or_else(|| path_from_env("NO_COLOR").is_none() && on_terminal() && !is_dumb())
    }

    pub fn interactive(&self) -> bool {
        !self.no_interactive && on_terminal()
    }

    /// Whether a user at the terminal is shown the jobs' progress, and may be asked about them.
    pub fn interactive_jobs(&self) -> bool {
        !self.json && self.interactive()
    }

    pub fn live_display(&self) -> bool {
        self.interactive_jobs() && !is_dumb()
    }

    pub fn error_report(&self) -> Option<PathBuf> {
        self.error_report.clone().or_else(|| path_from_env("BSTC_ERROR_REPORT"))
    }
}

/// The value of a `--flag` and `--no-flag` pair.
fn flag_pair(on: bool, off: bool) -> Option<bool> {
    (on || off).then_some(on)
}

fn on_terminal() -> bool {
    io::stdout().is_terminal() && io::stderr().is_terminal()
}

fn is_dumb() -> bool {
    env::var_os("TERM").is_some_and(|name| name == "dumb")
}

fn path_from_env(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

fn current_umask() -> u32 {
    let mask = umask(Mode::S_IRWXG | Mode::S_IRWXO);
    umask(mask);
    mask.bits()
}

/// Parses a protocol enum from the names that it has on the wire.
pub fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: DeserializeOwned + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| serde_json::from_value(name.into()))
}

pub fn deps() -> impl TypedValueParser<Value = Deps> {
    choice(&["none", "run", "build", "all"])
}

/// A path that is a folder, or nothing yet.
pub fn folder() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(|path| if path.is_file() { Err("it is a file") } else { Ok(path) })
}

fn existing_file() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(|path| match path.metadata() {
        Ok(found) if found.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        found => found.map(|_| path),
    })
}

#[derive(Clone, Default, clap::Args)]
pub struct ArtifactRemotes {
    /// Use this artifact cache, not the configured ones: a URL, or url=URL,KEY=VALUE,...
    #[arg(long, value_name = "REMOTE")]
    artifact_remote: Vec<String>,
    /// Do not use the artifact caches that projects suggest
    #[arg(long)]
    ignore_project_artifact_remotes: bool,
}

impl ArtifactRemotes {
    pub fn apply(&self, options: &mut GlobalOptions) {
        options.artifact_remotes = self.clone();
    }
}

#[derive(Clone, Default, clap::Args)]
pub struct SourceRemotes {
    /// Use this source cache, not the configured ones: a URL, or url=URL,KEY=VALUE,...
    #[arg(long, value_name = "REMOTE")]
    source_remote: Vec<String>,
    /// Do not use the source caches that projects suggest
    #[arg(long)]
    ignore_project_source_remotes: bool,
}

impl SourceRemotes {
    pub fn apply(&self, options: &mut GlobalOptions) {
        options.source_remotes = self.clone();
    }
}
