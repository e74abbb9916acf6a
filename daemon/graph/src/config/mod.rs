//! The user's configuration: `buildstream2.conf` or `buildstream.conf`.

mod bstd;
mod paths;
mod remote;
mod reuse;
mod size;

pub use bstd::{AssetFetch, BstdSettings, RemoteAssets, SandboxSetting};
pub use paths::expand_variables;
pub use remote::{Caches, ExecutionSpec, RemoteKind, RemoteSpec};
pub use reuse::{Reuse, ReuseSettings};
pub use size::Size;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use bstd_base::{Environment, Error, LoadReason, Result, SourceFile};
use bstd_format::{Mapping, YamlSize, parse_str};
use bstd_plugins::UriPolicy;

const DEFAULTS: &str = "
cachedir: ${XDG_CACHE_HOME}/buildstream
sourcedir: ${XDG_CACHE_HOME}/buildstream/sources
logdir: ${XDG_CACHE_HOME}/buildstream/logs
workspacedir: .
cache: {quota: infinity, reserved-disk-space: 5%, low-watermark: 80%, pull-buildtrees: False}
scheduler: {fetchers: 10, builders: 4, pushers: 4, network-retries: 2}
build: {max-jobs: 0, retry-failed: False}
fetch: {source: all}
track: {source: aliases}
logging:
  key-length: 8
  verbose: True
  debug: False
  error-lines: 20
  message-lines: 20
  throttle-ui-updates: True
  element-format: '%{state: >12} %{full-key} %{name} %{workspace-dirs}'
  message-format: '[%{elapsed}][%{key}][%{element}] %{action} %{message}'
";

const SECTIONS: [(&str, &[&str]); 6] = [
    (
        "cache",
        &[
            "quota",
            "reserved-disk-space",
            "low-watermark",
            "storage-service",
            "pull-buildtrees",
            "cache-buildtrees",
        ],
    ),
    ("scheduler", &["on-error", "fetchers", "builders", "pushers", "network-retries"]),
    ("build", &["max-jobs", "retry-failed", "dependencies"]),
    ("fetch", &["source"]),
    ("track", &["source"]),
    (
        "logging",
        &[
            "key-length",
            "verbose",
            "error-lines",
            "message-lines",
            "debug",
            "element-format",
            "message-format",
            "throttle-ui-updates",
        ],
    ),
];
const OTHER_KEYS: [&str; 8] = [
    "cachedir",
    "sourcedir",
    "logdir",
    "workspacedir",
    "artifacts",
    "source-caches",
    "projects",
    "remote-execution",
];
const PROJECT_KEYS: [&str; 7] =
    ["artifacts", "source-caches", "options", "strict", "default-mirror", "remote-execution", "mirrors"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OnError {
    Continue,
    Quit,
    Terminate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KeepBuildTrees {
    Always,
    /// Keep only the build trees of failed builds and workspaces.
    Auto,
    Never,
}

#[derive(Clone, Debug)]
pub struct Logging {
    pub key_length: u32,
    pub verbose: bool,
    pub debug: bool,
    pub error_lines: u32,
    pub message_lines: u32,
    pub element_format: String,
    pub message_format: String,
}

/// The user's configuration, composed over BuildStream's defaults and validated.
#[derive(Clone, Debug)]
pub struct UserConfig {
    /// The file that was read, if any.
    pub origin: Option<PathBuf>,
    pub cache_directory: PathBuf,
    pub source_directory: PathBuf,
    pub log_directory: PathBuf,
    /// May be `.`, for the working directory.
    pub workspace_directory: PathBuf,
    /// `None` for no limit.
    pub quota: Option<Size>,
    pub reserved_space: Size,
    /// A fraction of the quota.
    pub low_watermark: f64,
    pub pull_build_trees: bool,
    pub keep_build_trees: KeepBuildTrees,
    pub on_error: OnError,
    pub fetchers: u32,
    pub builders: u32,
    pub pushers: u32,
    pub network_retries: u32,
    /// Zero to go by the number of processors.
    pub max_jobs: u32,
    pub retry_failed: bool,
    /// Which dependencies a build covers; `None` for the targets alone.
    pub build_scope: Option<crate::Scope>,
    pub fetch_policy: UriPolicy,
    pub track_policy: UriPolicy,
    pub logging: Logging,
    pub storage_service: Option<RemoteSpec>,
    pub artifact_caches: Caches,
    pub source_caches: Caches,
    pub execution: Option<ExecutionSpec>,
    /// Settings for single projects, by name.
    pub projects: Mapping,
}

impl UserConfig {
    /// Reads `file`, or else the default file if there is one.
    pub fn load(file: Option<&Path>, environment: &Environment) -> Result<Self> {
        static BASE: LazyLock<Mapping> =
            LazyLock::new(|| parse_str("userconfig.yaml", DEFAULTS).expect("built-in defaults are valid"));
        let default = |name| {
            Some(paths::expand("${XDG_CONFIG_HOME}", environment).join(name)).filter(|path| path.exists())
        };
        let origin = file
            .map(Path::to_owned)
            .or_else(|| ["buildstream2.conf", "buildstream.conf"].into_iter().find_map(default));
        let mut root = BASE.clone();
        if let Some(path) = &origin {
            root.compose(&read(path)?)?;
        }
        Self::parse(&root, origin, environment)
    }

    fn parse(root: &Mapping, origin: Option<PathBuf>, environment: &Environment) -> Result<Self> {
        validate(root)?;
        let [cache, scheduler, build, fetch, track, logging] =
            SECTIONS.map(|(name, _)| root.section(name).unwrap_or_default());
        let folder = |key: &str| {
            let node = root.scalar(key)?;
            let path = paths::expand(node.as_str(), environment);
            if path.is_absolute() || (key == "workspacedir" && path == Path::new(".")) {
                return Ok(path);
            }
            Err(Error::invalid(&node.at, format!("{key} must be an absolute path")))
        };
        let number = |section: &Mapping, key| section.scalar(key)?.integer(key);
        let policy = |section: &Mapping| {
            use UriPolicy::{Aliases, All, Mirrors, User};
            section
                .choice("source", [("all", All), ("aliases", Aliases), ("mirrors", Mirrors), ("user", User)])
        };
        let quota = cache.scalar("quota")?;
        let storage_service = cache
            .opt_mapping("storage-service")?
            .map(|node| RemoteSpec::cache(node, None, environment))
            .transpose()?;
        let execution = |node| ExecutionSpec::parse(node, storage_service.is_some(), environment);
        Ok(Self {
            origin,
            cache_directory: folder("cachedir")?,
            source_directory: folder("sourcedir")?,
            log_directory: folder("logdir")?,
            workspace_directory: folder("workspacedir")?,
            quota: (quota.as_str() != "infinity").then(|| Size::parse(quota)).transpose()?,
            reserved_space: Size::parse(cache.scalar("reserved-disk-space")?)?,
            low_watermark: size::fraction(cache.scalar("low-watermark")?)?,
            pull_build_trees: cache.boolean("pull-buildtrees")?,
            keep_build_trees: {
                use KeepBuildTrees::{Always, Auto, Never};
                cache.choice("cache-buildtrees", [("auto", Auto), ("always", Always), ("never", Never)])?
            },
            on_error: {
                use OnError::{Continue, Quit, Terminate};
                scheduler
                    .choice("on-error", [("quit", Quit), ("continue", Continue), ("terminate", Terminate)])?
            },
            fetchers: number(&scheduler, "fetchers")?,
            builders: number(&scheduler, "builders")?,
            pushers: number(&scheduler, "pushers")?,
            network_retries: number(&scheduler, "network-retries")?,
            max_jobs: number(&build, "max-jobs")?,
            retry_failed: build.boolean("retry-failed")?,
            build_scope: {
                use crate::Scope::{All, Run};
                build.choice("dependencies", [("run", Some(Run)), ("none", None), ("all", Some(All))])?
            },
            fetch_policy: policy(&fetch)?,
            track_policy: policy(&track)?,
            logging: Logging {
                key_length: number(&logging, "key-length")?,
                verbose: logging.boolean("verbose")?,
                debug: logging.boolean("debug")?,
                error_lines: number(&logging, "error-lines")?,
                message_lines: number(&logging, "message-lines")?,
                element_format: logging.str("element-format")?.to_owned(),
                message_format: logging.str("message-format")?.to_owned(),
            },
            artifact_caches: Caches::parse(&root.section("artifacts")?, environment)?,
            source_caches: Caches::parse(&root.section("source-caches")?, environment)?,
            execution: root.opt_mapping("remote-execution")?.map(execution).transpose()?,
            storage_service,
            projects: root.section("projects")?,
        })
    }

    pub fn for_project(&self, name: &str) -> Mapping {
        self.projects.section(name).unwrap_or_default()
    }
}

fn validate(root: &Mapping) -> Result<()> {
    for key in ["builddir", "artifactdir"] {
        if let Some(node) = root.get(key) {
            return Err(Error::invalid(node.at(), format!("{key} is obsolete, use cachedir")));
        }
    }
    root.validate_keys(&[&OTHER_KEYS[..], &SECTIONS.map(|(name, _)| name)].concat())?;
    SECTIONS.iter().try_for_each(|(name, keys)| root.section(name)?.validate_keys(keys))?;
    root.section("projects")?
        .iter()
        .try_for_each(|(name, node)| node.mapping(name)?.validate_keys(&PROJECT_KEYS))
}

/// Parses a small file directly: cheaper than watching it, and never stale.
pub fn read(path: &Path) -> Result<Mapping> {
    let name = path.display().to_string();
    let bytes = read_bytes(path).map_err(|error| {
        let reason = if error.kind() == io::ErrorKind::NotFound {
            LoadReason::MissingFile
        } else {
            LoadReason::InvalidData
        };
        Error::load(reason, format!("Could not read {name}: {error}"))
    })?;
    let text = bstd_format::decode(&bytes, &name)?;
    bstd_format::parse(SourceFile::new(path.to_owned(), name, None, text))
}

/// Reads a file up to the size limit. It may be a device, such as `/dev/null`, so its metadata cannot give
/// the size.
fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let (mut bytes, most) = (Vec::new(), YamlSize::LIMIT.bytes);
    if File::open(path)?.take(most as u64 + 1).read_to_end(&mut bytes)? > most {
        return Err(io::Error::other(format!("it is larger than {} MiB", most >> 20)));
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damaged_settings_are_taken_or_refused_with_their_line() {
        let samples = [
            "cachedir: ~/${A}/$B/../c\ncache: {quota: 10G, reserved-disk-space: 5%, low-watermark: 80.5%}",
            "scheduler: {builders: 1_0, on-error: quit}\nprojects: {p: {strict: true}}\nlogdir: /l",
            "artifacts: {servers: [{url: 'http://h:1', push: true, connection-config: {retry-limit: 2}}]}",
        ];
        let environment = Environment::from([("HOME".into(), "/h".into()), ("A".into(), "é".into())]);
        let defaults = parse_str("defaults", DEFAULTS).unwrap();
        bstd_mutation::check_texts(&samples, 3000, |text| {
            let root = parse_str("f", text).and_then(|file| Mapping::layered([&defaults, &file]));
            match root.and_then(|root| UserConfig::parse(&root, None, &environment)) {
                Ok(config) => assert!(config.cache_directory.is_absolute()),
                Err(error) => assert!(error.message.contains("f [line "), "{error}"),
            }
        });
    }
}
