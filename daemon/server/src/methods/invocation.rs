//! A client's settings, laid over its configuration file.

use std::sync::Arc;

use bstd_base::{Domain, Error, Result};
use bstd_engine::{GivenRemotes, Invocation};
use bstd_graph::config::{KeepBuildTrees, OnError, RemoteSpec, UserConfig};
use bstd_protocol as wire;

/// Loads the user configuration, and applies the client's command-line settings to it.
pub fn resolve(given: wire::Invocation) -> Result<Invocation> {
    let arguments = global_arguments(&given);
    let working_directory = given.working_directory;
    if !working_directory.is_absolute() {
        return Err(Error::new(Domain::App, "invocation.working_directory must be an absolute path"));
    }
    let own_environment = || {
        std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
            .collect()
    };
    let environment = given.environment.unwrap_or_else(own_environment);
    let file = given.config.map(|path| working_directory.join(path));
    let mut config = UserConfig::load(file.as_deref(), &environment)
        .map_err(|error| error.context("Error loading user configuration"))?;

    for (setting, value) in [
        (&mut config.fetchers, given.fetchers),
        (&mut config.builders, given.builders),
        (&mut config.pushers, given.pushers),
        (&mut config.max_jobs, given.max_jobs),
        (&mut config.network_retries, given.network_retries),
    ] {
        *setting = value.unwrap_or(*setting);
    }
    config.pull_build_trees = given.pull_buildtrees.unwrap_or(config.pull_build_trees);
    config.on_error = given.on_error.map_or(config.on_error, |choice| match choice {
        wire::OnError::Continue => OnError::Continue,
        wire::OnError::Quit => OnError::Quit,
        wire::OnError::Terminate => OnError::Terminate,
    });
    config.keep_build_trees = given.cache_buildtrees.map_or(config.keep_build_trees, |choice| match choice {
        wire::CacheBuildtrees::Always => KeepBuildTrees::Always,
        wire::CacheBuildtrees::Auto => KeepBuildTrees::Auto,
        wire::CacheBuildtrees::Never => KeepBuildTrees::Never,
    });
    let remotes = |kind: &str, texts: &[String], ignore_projects: bool| -> Result<_> {
        let servers =
            texts.iter().map(|text| RemoteSpec::from_argument(text, &working_directory, &environment));
        let mut arguments: Vec<_> = texts.iter().map(|text| format!("--{kind}-remote={text}")).collect();
        arguments.extend(ignore_projects.then(|| format!("--ignore-project-{kind}-remotes")));
        Ok(GivenRemotes { servers: servers.collect::<Result<_>>()?, ignore_projects, arguments })
    };
    Ok(Invocation {
        artifact_remotes: remotes(
            "artifact",
            &given.artifact_remotes,
            given.ignore_project_artifact_remotes,
        )?,
        source_remotes: remotes("source", &given.source_remotes, given.ignore_project_source_remotes)?,
        directory: working_directory.join(given.directory.unwrap_or_default()),
        working_directory,
        environment: Arc::new(environment),
        umask: given.umask.unwrap_or(0o022),
        config,
        preset: given.preset,
        options: given.options,
        default_mirror: given.default_mirror,
        strict: given.strict,
        incremental: given.incremental,
        arguments,
    })
}

/// The options that select the project, the configuration and the keys, as a client's command line has them.
fn global_arguments(given: &wire::Invocation) -> Vec<String> {
    let mut arguments = Vec::new();
    arguments.extend(given.config.iter().map(|path| format!("--config={}", path.display())));
    arguments.extend(given.directory.iter().map(|path| format!("--directory={}", path.display())));
    arguments.extend(given.preset.iter().map(|name| format!("--preset={name}")));
    for (name, value) in &given.options {
        arguments.extend(["--option".to_owned(), name.clone(), value.clone()]);
    }
    arguments.extend(given.strict.map(|strict| if strict { "--strict" } else { "--no-strict" }.to_owned()));
    arguments
}
