//! The contents of an artifact's ref, and their encoding.

use crate::Digest;
use crate::proto::command::EnvironmentVariable;
use crate::proto::{self, Message, buildstream};

const MESSAGE_VERSION: i32 = 2;

/// The folder of refs that an artifact is in. It is not part of the encoded message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RefNamespace {
    /// Ordinary artifacts, in the folder that BuildStream also reads.
    #[default]
    Clean,
    /// Incremental artifacts: built with state from earlier builds, or on top of one that was.
    Incremental,
}

impl RefNamespace {
    pub const ALL: [Self; 2] = [Self::Clean, Self::Incremental];

    pub(crate) fn folder(self) -> &'static str {
        match self {
            Self::Clean => "artifacts/refs",
            Self::Incremental => "bstd/incremental/refs",
        }
    }
}

/// The result of one build: its keys, its outcome, and the digests of its files, logs and metadata.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Artifact {
    pub namespace: RefNamespace,
    pub success: bool,
    pub error: String,
    pub error_details: String,
    pub strong_key: String,
    pub strict_key: String,
    pub weak_key: String,
    pub was_workspaced: bool,
    pub files: Option<Digest>,
    pub build_deps: Vec<ArtifactDependency>,
    pub public_data: Option<Digest>,
    pub logs: Vec<ArtifactLog>,
    pub buildtree: Option<Digest>,
    pub sources: Option<Digest>,
    pub buildroot: Option<Digest>,
    pub low_diversity_meta: Option<Digest>,
    pub high_diversity_meta: Option<Digest>,
    pub sandbox: Option<SandboxState>,
}

/// A build dependency, with the cache key that it had in that build.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct ArtifactDependency {
    pub project: String,
    pub element: String,
    pub key: String,
    pub was_workspaced: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ArtifactLog {
    pub name: String,
    pub digest: Digest,
}

/// How the build's sandbox was set up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SandboxState {
    pub environment: Vec<(String, String)>,
    pub working_directory: String,
    pub subsandboxes: Vec<Digest>,
    pub marked_directories: Vec<String>,
}

impl Artifact {
    /// The serialised `buildstream.v2.Artifact` message.
    pub fn encode(&self) -> Vec<u8> {
        let dependency = |dependency: &ArtifactDependency| buildstream::Dependency {
            project_name: dependency.project.clone(),
            element_name: dependency.element.clone(),
            cache_key: dependency.key.clone(),
            was_workspaced: dependency.was_workspaced,
        };
        let log = |log: &ArtifactLog| buildstream::LogFile {
            name: log.name.clone(),
            digest: Some(log.digest.into()),
        };
        buildstream::Artifact {
            version: MESSAGE_VERSION,
            build_success: self.success,
            build_error: self.error.clone(),
            build_error_details: self.error_details.clone(),
            strong_key: self.strong_key.clone(),
            weak_key: self.weak_key.clone(),
            strict_key: self.strict_key.clone(),
            was_workspaced: self.was_workspaced,
            files: self.files.map(Into::into),
            build_deps: self.build_deps.iter().map(dependency).collect(),
            public_data: self.public_data.map(Into::into),
            logs: self.logs.iter().map(log).collect(),
            buildtree: self.buildtree.map(Into::into),
            sources: self.sources.map(Into::into),
            buildroot: self.buildroot.map(Into::into),
            low_diversity_meta: self.low_diversity_meta.map(Into::into),
            high_diversity_meta: self.high_diversity_meta.map(Into::into),
            buildsandbox: self.sandbox.as_ref().map(SandboxState::to_message),
        }
        .encode_to_vec()
    }

    /// Parses a message, unless it is corrupt.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let message = buildstream::Artifact::decode(bytes).ok().filter(|_| !bytes.is_empty())?;
        let dependency = |dependency: buildstream::Dependency| ArtifactDependency {
            project: dependency.project_name,
            element: dependency.element_name,
            key: dependency.cache_key,
            was_workspaced: dependency.was_workspaced,
        };
        let log =
            |log: buildstream::LogFile| Some(ArtifactLog { name: log.name, digest: optional(log.digest)?? });
        Some(Self {
            namespace: RefNamespace::Clean,
            success: message.build_success,
            error: message.build_error,
            error_details: message.build_error_details,
            strong_key: message.strong_key,
            strict_key: message.strict_key,
            weak_key: message.weak_key,
            was_workspaced: message.was_workspaced,
            files: optional(message.files)?,
            build_deps: message.build_deps.into_iter().map(dependency).collect(),
            public_data: optional(message.public_data)?,
            logs: message.logs.into_iter().map(log).collect::<Option<_>>()?,
            buildtree: optional(message.buildtree)?,
            sources: optional(message.sources)?,
            buildroot: optional(message.buildroot)?,
            low_diversity_meta: optional(message.low_diversity_meta)?,
            high_diversity_meta: optional(message.high_diversity_meta)?,
            sandbox: match message.buildsandbox {
                Some(sandbox) => Some(SandboxState::from_message(sandbox)?),
                None => None,
            },
        })
    }

    /// The trees that are kept only for entering or continuing the build.
    pub fn build_trees(&self) -> impl Iterator<Item = Digest> {
        let subsandboxes = self.sandbox.iter().flat_map(|sandbox| sandbox.subsandboxes.iter().copied());
        [self.buildtree, self.sources, self.buildroot].into_iter().flatten().chain(subsandboxes)
    }

    /// Whether it must stay on this machine, since its key does not say all that went into it.
    pub fn is_local_only(&self) -> bool {
        self.namespace != RefNamespace::Clean
            || self.was_workspaced
            || self.build_deps.iter().any(|it| it.was_workspaced)
    }

    /// The blobs that, together with `files`, make the artifact count as cached.
    pub fn required_blobs(&self) -> impl Iterator<Item = Digest> {
        let metadata = [self.low_diversity_meta, self.high_diversity_meta, self.public_data];
        metadata.into_iter().flatten().chain(self.logs.iter().map(|log| log.digest))
    }
}

impl SandboxState {
    fn to_message(&self) -> buildstream::SandboxState {
        let variable = |(name, value)| EnvironmentVariable { name, value };
        buildstream::SandboxState {
            environment: self.environment.iter().cloned().map(variable).collect(),
            working_directory: self.working_directory.clone(),
            subsandbox_digests: self.subsandboxes.iter().copied().map(Into::into).collect(),
            marked_directories: self.marked_directories.clone(),
        }
    }

    fn from_message(message: buildstream::SandboxState) -> Option<Self> {
        Some(Self {
            environment: message
                .environment
                .into_iter()
                .map(|variable| (variable.name, variable.value))
                .collect(),
            working_directory: message.working_directory,
            subsandboxes: message
                .subsandbox_digests
                .iter()
                .map(Digest::try_from)
                .collect::<Result<_, _>>()
                .ok()?,
            marked_directories: message.marked_directories,
        })
    }
}

/// A digest that may be unset or blank. The outer `None` is for one that is malformed.
fn optional(digest: Option<proto::Digest>) -> Option<Option<Digest>> {
    digest.filter(|digest| !digest.hash.is_empty()).as_ref().map(Digest::try_from).transpose().ok()
}
