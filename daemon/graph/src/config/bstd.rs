//! `bstd.yaml`: the settings that BuildStream does not have.

use std::path::{Path, PathBuf};
use std::time::Duration;

use bstd_base::{Environment, Error, LoadReason, Result};
use bstd_format::{Mapping, OrderedMap, Scalar};
use bstd_plugins::ArchiveLimits;
use bstd_remote::{CredentialHelpers, Endpoint};

use super::reuse::{ELEMENTS, REUSE, ReuseSettings};
use crate::config::RemoteSpec;

const ARCHIVE_LIMITS: &str = "archive-limits";
const CREDENTIAL_HELPERS: &str = "credential-helpers";
const FETCH_TIMEOUT: &str = "fetch-timeout";
const FILE: &str = "bstd.yaml";
const LAZY_FILES: &str = "lazy-files";
const PRESETS: &str = "presets";
const REMOTE_ASSETS: &str = "remote-assets";
const SANDBOX: &str = "sandbox";

/// The project's `bstd.yaml` with the user's composed over it.
#[derive(Clone, Debug, Default)]
pub struct BstdSettings {
    /// By element kind, the folders that persist between incremental builds. Variables are not expanded.
    pub incremental: OrderedMap<String, Vec<Scalar>>,
    /// The Remote Asset server for single sources. `None` if it is used neither to fetch nor to push.
    pub remote_assets: Option<RemoteAssets>,
    /// Sets of option values, keyed by preset name.
    pub presets: Mapping,
    pub credential_helpers: CredentialHelpers,
    pub archive_limits: ArchiveLimits,
    /// How long a server may stay silent in a download, if not the default.
    pub fetch_timeout: Option<Duration>,
    /// Whether a build downloads the files of its dependencies only as it reads them.
    pub lazy_files: bool,
    pub sandbox: SandboxSetting,
    pub reuse: ReuseSettings,
}

/// How a sandbox's files are staged.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum SandboxSetting {
    /// FUSE where the host has it.
    #[default]
    Auto,
    Fuse,
    Directories,
}

#[derive(Clone, Debug)]
pub struct RemoteAssets {
    pub server: Endpoint,
    pub fetch: AssetFetch,
    pub push: bool,
}

/// Whether sources are fetched through the Remote Asset server, by their own plugins, or both in turn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AssetFetch {
    RemoteThenNative,
    RemoteOnly,
    Native,
}

impl BstdSettings {
    /// Reads the project's file, and the user's over it. Both are optional.
    pub fn load(project: Option<&Path>, environment: &Environment) -> Result<Self> {
        let (mut root, mut server) = (Mapping::default(), None);
        let mut credential_helpers = CredentialHelpers::default();
        for (position, path) in Self::files(project, environment).into_iter().enumerate() {
            let file = match super::read(&path) {
                Err(error) if error.is(LoadReason::MissingFile) => continue,
                file => file?,
            };
            // The server is replaced whole, not composed, so that one file's credentials never go to the
            // other's server.
            if let Some(node) = file.section(REMOTE_ASSETS)?.opt_mapping("server")? {
                server = Some(asset_server(node, &path, environment)?);
            }
            if let Some(node) = file.opt_mapping(CREDENTIAL_HELPERS)? {
                if position == 0 && project.is_some() {
                    return Err(Error::invalid(
                        &node.at,
                        format!("'{CREDENTIAL_HELPERS}' belongs in the user's {FILE}"),
                    )
                    .detail("A project may not choose what runs outside the sandbox to get your tokens."));
                }
                credential_helpers = parse_credential_helpers(node, &path, environment)?;
            }
            root.compose(&file)?;
        }
        Ok(Self { credential_helpers, ..Self::parse(&root, server)? })
    }

    pub fn files(project: Option<&Path>, environment: &Environment) -> Vec<PathBuf> {
        let users = super::paths::expand("${XDG_CONFIG_HOME}", environment);
        project.into_iter().chain([users.as_path()]).map(|folder| folder.join(FILE)).collect()
    }

    /// The option values that a preset gives.
    pub fn preset(&self, name: &str) -> Result<&Mapping> {
        self.presets.opt_mapping(name)?.ok_or_else(|| {
            let error = Error::load(LoadReason::InvalidData, format!("Unknown preset '{name}'"));
            let names: Vec<_> = self.presets.keys().collect();
            if names.is_empty() {
                return error.hint(format!("Define it under '{PRESETS}' in {FILE}."));
            }
            error
                .maybe_at(Some(&self.presets.at).filter(|at| !at.is_synthetic()))
                .detail(format!("Presets: {}", names.join(", ")))
                .suggest(name, names)
        })
    }

    fn parse(root: &Mapping, asset_server: Option<Endpoint>) -> Result<Self> {
        root.check_composed()?;
        root.validate_keys(&[
            ARCHIVE_LIMITS,
            CREDENTIAL_HELPERS,
            FETCH_TIMEOUT,
            "incremental",
            LAZY_FILES,
            PRESETS,
            REMOTE_ASSETS,
            SANDBOX,
            ELEMENTS,
            REUSE,
        ])?;
        let mut incremental = OrderedMap::default();
        for (kind, folders) in root.section("incremental")?.iter() {
            incremental
                .insert(kind.to_owned(), folders.sequence(kind)?.scalars()?.into_iter().cloned().collect());
        }
        let remote_assets =
            root.opt_mapping(REMOTE_ASSETS)?.map(|node| RemoteAssets::parse(node, asset_server));
        let presets = root.section(PRESETS)?;
        presets.iter().try_for_each(|(name, values)| values.mapping(name).map(drop))?;
        let archive_limits = archive_limits(&root.section(ARCHIVE_LIMITS)?)?;
        let sandboxes = [
            ("auto", SandboxSetting::Auto),
            ("fuse", SandboxSetting::Fuse),
            ("directories", SandboxSetting::Directories),
        ];
        let sandbox = root.choice(SANDBOX, sandboxes)?;
        Ok(Self {
            incremental,
            presets,
            credential_helpers: CredentialHelpers::default(),
            archive_limits,
            fetch_timeout: fetch_timeout(root)?,
            lazy_files: root.boolean_or(LAZY_FILES, false)?,
            sandbox,
            reuse: ReuseSettings::parse(root)?,
            remote_assets: remote_assets.transpose()?.flatten(),
        })
    }
}

impl RemoteAssets {
    fn parse(node: &Mapping, server: Option<Endpoint>) -> Result<Option<Self>> {
        node.validate_keys(&["server", "fetch", "push"])?;
        let choices = [
            ("remote-then-native", AssetFetch::RemoteThenNative),
            ("remote-only", AssetFetch::RemoteOnly),
            ("native", AssetFetch::Native),
        ];
        let (fetch, push) = (node.choice("fetch", choices)?, node.boolean_or("push", false)?);
        if fetch == AssetFetch::Native && !push {
            return Ok(None);
        }
        let server =
            server.ok_or_else(|| Error::invalid(&node.at, format!("'{REMOTE_ASSETS}' needs a 'server'")))?;
        Ok(Some(Self { server, fetch, push }))
    }
}

fn archive_limits(node: &Mapping) -> Result<ArchiveLimits> {
    node.validate_keys(&["size", "entries", "window"])?;
    let default = ArchiveLimits::default();
    let bytes = |key, default| node.opt_scalar(key)?.map_or(Ok(default), super::size::bytes);
    Ok(ArchiveLimits {
        size: bytes("size", default.size)?,
        entries: node.opt_integer("entries")?.unwrap_or(default.entries),
        window: bytes("window", default.window)?,
    })
}

fn fetch_timeout(root: &Mapping) -> Result<Option<Duration>> {
    match (root.opt_integer::<u32>(FETCH_TIMEOUT)?, root.get(FETCH_TIMEOUT)) {
        (Some(0), Some(node)) => {
            Err(Error::invalid(node.at(), format!("'{FETCH_TIMEOUT}' must be at least 1")))
        }
        (seconds, _) => Ok(seconds.map(|seconds| Duration::from_secs(seconds.into()))),
    }
}

fn asset_server(node: &Mapping, file: &Path, environment: &Environment) -> Result<Endpoint> {
    for (key, problem) in [
        ("push", "'push' belongs beside 'server', not in it"),
        ("type", "This server has no 'type': it is both index and storage"),
    ] {
        if let Some(misplaced) = node.get(key) {
            return Err(Error::invalid(misplaced.at(), problem));
        }
    }
    Ok(RemoteSpec::cache(node, file.parent(), environment)?.endpoint)
}

/// Reads programs by host pattern. A bare name is looked for on `PATH`, and another path starts beside `file`.
fn parse_credential_helpers(
    node: &Mapping,
    file: &Path,
    environment: &Environment,
) -> Result<CredentialHelpers> {
    let helper = |pattern: &str| {
        let program = node.scalar(pattern)?;
        if pattern != "*" && pattern.trim_start_matches("*.").contains(['*', '/']) {
            let problem = format!("Expected a host's name, '*.DOMAIN' or '*', not '{pattern}'");
            return Err(Error::invalid(&program.at, problem));
        }
        let program = super::paths::expand_home(&program.text, environment);
        let base = file.parent().filter(|_| program.contains('/')).unwrap_or(Path::new(""));
        Ok((pattern.to_ascii_lowercase(), base.join(program)))
    };
    node.keys().map(helper).collect::<Result<_>>().map(CredentialHelpers)
}
