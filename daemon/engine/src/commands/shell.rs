//! `shell`.

use std::os::fd::OwnedFd;
use std::path::PathBuf;

use bstd_base::{Domain, Error, Level, Reason, Reporter, Result};
use bstd_executor::Mount;
use bstd_graph::config::expand_variables;
use bstd_graph::{Scope, ShellConfig};
use bstd_nested::SocketOptions;
use bstd_plugins::{Build, Sandbox};
use bstd_store::{Entry, File};
use nix::unistd::{getegid, geteuid};

use super::targets::{PullFrom, ResolvedTargets, single_target, staged_root};
use crate::cache::storage_service::Download;
use crate::exec::Streams;
use crate::jobs::build::{BuildInputs, SandboxHost, build_options};
use crate::request::{Pipeline, Request, Target};

/// The text of the status message that comes just before the command starts.
pub const STARTING: &str = "Running command";

/// What is staged in the shell's sandbox.
#[derive(Clone, Copy, PartialEq)]
pub enum ShellRoot {
    /// The element and what it needs at run time.
    Runtime,
    /// What a build of the element starts from.
    Build,
    /// What a build of the element left.
    BuildTree,
}

pub struct ShellOptions {
    pub target: Option<String>,
    pub root_kind: ShellRoot,
    /// The command to run. If empty, the project's shell command.
    pub command: Vec<String>,
    pub isolate: bool,
    /// Host paths, each with its place in the sandbox.
    pub mounts: Vec<(PathBuf, String)>,
    pub stdio: [OwnedFd; 3],
}

/// Runs a command in the target's sandbox, and returns its exit code.
pub fn shell(request: &Request, shell: ShellOptions) -> Result<i32> {
    let name = request.one_target(shell.target.as_deref())?;
    let prepared = request.retry_if_sources_change(|| prepare(request, &name, shell.root_kind));
    prepared.and_then(|(target, sandbox, config)| run(request, shell, &target, sandbox, &config)).map_err(
        |error| {
            if error.message.is_empty() { error } else { error.context("Error launching shell") }
                .in_domain(Domain::App)
        },
    )
}

fn prepare(request: &Request, name: &str, root_kind: ShellRoot) -> Result<(Target, Sandbox, ShellConfig)> {
    if root_kind != ShellRoot::BuildTree
        && !name.ends_with(".bst")
        && name.parse::<bstd_store::ArtifactName>().is_ok()
    {
        return Err(Error::new(Domain::Stream, "With an artifact name, only its build tree can be entered")
            .reason(Reason::OnlyBuildtreesSupported)
            .hint("Pass --use-buildtree."));
    }
    let selection = match root_kind {
        ShellRoot::Runtime => Some(Scope::Run),
        ShellRoot::Build => Some(Scope::Build),
        ShellRoot::BuildTree => None,
    };
    let download = if root_kind == ShellRoot::BuildTree { Download::Whole } else { Download::Directories };
    let ResolvedTargets { pipeline, targets, selected, .. } =
        request.resolve_and_pull(&[name.to_owned()], selection, PullFrom::Caches, download)?;
    let target = single_target(&targets, name)?.clone();
    request.release_all_but(selected.iter().chain([&target]));
    let missing: Vec<_> =
        selected.iter().filter(|it| it.artifact.is_none()).map(|it| it.label.as_ref()).collect();
    if root_kind != ShellRoot::BuildTree && !missing.is_empty() {
        return Err(Error::new(Domain::Stream, "These elements must be built first")
            .reason(Reason::ShellMissingDeps)
            .detail(missing.join("\n")));
    }
    if root_kind != ShellRoot::BuildTree {
        selected.iter().for_each(|target| target.warn_if_failed(&request.reporter));
    }
    let reporter = request.reporter.about(target.subject());
    let sandbox = match (root_kind, &pipeline) {
        (ShellRoot::BuildTree, _) => build_tree(request, &target)?,
        (ShellRoot::Build, Some(pipeline)) => build_sandbox(pipeline, &reporter)?,
        _ => {
            Sandbox { root: staged_root(request, &target, selected, true, &reporter)?, ..Sandbox::default() }
        }
    };
    let default_config = || ShellConfig { command: vec!["sh".into(), "-i".into()], ..ShellConfig::default() };
    Ok((
        target,
        sandbox,
        pipeline.map_or_else(default_config, |pipeline| pipeline.graph.projects[0].shell.clone()),
    ))
}

fn build_sandbox(pipeline: &Pipeline, reporter: &Reporter) -> Result<Sandbox> {
    let (request, id) = (pipeline.request, pipeline.targets[0]);
    pipeline.check_resolved(&[id])?;
    pipeline.capture_local_sources(&[id])?;
    pipeline.fetch(&[id])?;
    let definition = &pipeline.graph[id].definition;
    let (inputs, settings) = (BuildInputs::of_build(pipeline, id), definition.settings()?);
    let host = SandboxHost::new(&inputs, request.local_sandbox(reporter), &request.python, false);
    let mut build = Build::new(
        &host,
        &settings,
        &definition.project.fatal_warnings,
        reporter,
        build_options(request.config(), Some(definition)),
    );
    definition.plugin.configure_sandbox(&mut build)?;
    definition.plugin.stage(&mut build)?;
    Ok(build.sandbox)
}

fn build_tree(request: &Request, target: &Target) -> Result<Sandbox> {
    let unavailable = |reason, problem: &str| {
        Error::new(Domain::Stream, format!("{} {problem}", target.label)).reason(reason)
    };
    let artifact = target
        .artifact
        .as_ref()
        .ok_or_else(|| unavailable(Reason::MissingBuildtreeArtifactNotCached, "is not cached"))?;
    let root = artifact.buildroot.ok_or_else(|| {
        unavailable(
            Reason::MissingBuildtreeArtifactCreatedWithoutBuildtree,
            "was built without keeping its build tree",
        )
        .hint("Build it with '--cache-buildtrees always'.")
    })?;
    if !request.store().has_tree(&root) {
        return Err(unavailable(
            Reason::MissingBuildtreeArtifactBuildtreeNotCached,
            "has a build tree, but it is not cached",
        ));
    }
    if !artifact.success {
        request.reporter.warn("using a buildtree from a failed build.");
    }
    let state = artifact.sandbox.clone().unwrap_or_default();
    Ok(Sandbox {
        root: request.cache.tree(Some(root))?,
        environment: Some(state.environment).filter(|it| !it.is_empty()),
        working_directory: Some(state.working_directory).filter(|it| !it.is_empty()),
        marked: state.marked_directories,
        subsandboxes: state.subsandboxes,
    })
}

pub(super) fn run(
    request: &Request,
    shell: ShellOptions,
    target: &Target,
    mut sandbox: Sandbox,
    config: &ShellConfig,
) -> Result<i32> {
    let settings = target.settings(&request.cache)?;
    let expand = |text: &str| expand_variables(text, &request.invocation.environment);
    let mut platform = settings.sandbox.platform();
    let key = target.key.map_or_else(|| "?".repeat(64), |key| key.to_string());
    let prompt = format!(
        "[{key:.length$}@{}:${{PWD}}]$ ",
        target.label,
        length = request.config().logging.key_length as usize
    );
    let mut additions = vec![("PS1".to_owned(), prompt)];
    let mut mounts = Vec::new();
    if !shell.isolate {
        (platform.network, platform.uid, platform.gid) =
            (true, Some(geteuid().as_raw()), Some(getegid().as_raw()));
        additions.extend(config.environment.iter().map(|(name, value)| (name.clone(), expand(value))));
        let configured = config
            .host_files
            .iter()
            .map(|file| (expand(&file.host_path).into(), expand(&file.path), file.optional));
        for (host_path, path, optional) in
            configured.chain(shell.mounts.into_iter().map(|(from, to)| (from, to, false)))
        {
            mounts.extend(mount(
                request,
                &mut sandbox,
                Mount { host_path: request.absolute(&host_path), path },
                optional,
            )?);
        }
    }
    let environment = sandbox.environment.get_or_insert_with(|| settings.environment_pairs());
    for (name, value) in additions {
        environment.retain(|(other, _)| *other != name);
        environment.push((name, value));
    }

    let command =
        sandbox.command(if shell.command.is_empty() { config.command.clone() } else { shell.command });
    let action = sandbox.action(&command, true, platform)?;
    let reporter = request.reporter.about(target.subject());
    reporter.say(Level::Status, STARTING, Some(&command.arguments.join(" ")));
    let streams = Streams::Interactive(shell.stdio);
    Ok(request
        .local_sandbox(&reporter)
        .run(&action, streams, mounts, SocketOptions::default(), || ())?
        .exit_code())
}

/// Makes the mount point, if there is something to mount.
fn mount(request: &Request, sandbox: &mut Sandbox, mount: Mount, optional: bool) -> Result<Option<Mount>> {
    if !mount.host_path.exists() {
        if !optional {
            request
                .reporter
                .warn(&format!("Not mounting non-existing host file: {}", mount.host_path.display()));
        }
        return Ok(None);
    }
    if sandbox.root.lookup(&mount.path, true).is_err() {
        if mount.host_path.is_dir() {
            sandbox.root.create_directory_through_symlinks(&mount.path)?;
        } else {
            let (folder, name) = mount.path.rsplit_once('/').unwrap_or(("", &mount.path));
            let folder = sandbox.root.create_directory_through_symlinks(folder)?;
            let empty = File { digest: request.store().put_bytes(&[])?, executable: false, mtime: None };
            sandbox.root.insert(&format!("{folder}/{name}"), Entry::File(empty))?;
        }
    }
    Ok(Some(mount))
}
