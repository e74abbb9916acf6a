//! Listing, comparing, tracing and pinning artifacts. Targets are as in [`crate::ArtifactParams`].

use crate::{ArtifactDetails, Deps, FileChange, Invocation};

wire! {
    #[derive(Default)]
    #[serde(default)]
    pub struct ArtifactListParams {
        pub invocation: Invocation,
        /// An element stands for all its builds. Everything by default.
        pub targets: Vec<String>,
    }

    pub struct ArtifactListResult {
        /// The oldest first.
        pub artifacts: Vec<ArtifactDetails>,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct ArtifactDiffParams {
        pub invocation: Invocation,
        pub before: String,
        pub after: String,
        /// Also compare the lines of text files.
        pub text: bool,
        /// Read from this server instead of the local cache.
        pub remote: Option<String>,
    }

    pub struct ArtifactDiffResult {
        /// The name of an artifact.
        pub before: String,
        pub after: String,
        pub changes: Vec<ArtifactChange>,
    }

    pub struct ArtifactChange {
        #[serde(flatten)]
        pub file: FileChange,
        /// Present if it was asked for, and a file's contents differ.
        pub text: Option<TextDiff>,
    }

    #[serde(tag = "type", rename_all = "kebab-case")]
    pub enum TextDiff {
        Unified { patch: String },
        Binary,
        TooLarge,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct ArtifactOriginsParams {
        pub invocation: Invocation,
        pub targets: Vec<String>,
        /// Read from this server instead of the local cache.
        pub remote: Option<String>,
    }

    pub struct ArtifactOriginsResult {
        pub artifacts: Vec<TracedArtifact>,
    }

    /// The inputs of an artifact's build. A field is null if it is unknown.
    pub struct TracedArtifact {
        pub name: String,
        /// RFC 3339, in UTC.
        pub built_at: Option<String>,
        pub sources: Option<Vec<SourceOrigin>>,
        /// The names of the artifacts that were staged for the build.
        pub dependencies: Vec<String>,
        pub execution: Option<ExecutionOrigin>,
    }

    pub struct SourceOrigin {
        pub kind: String,
        pub key: Option<String>,
        /// The data that `%{source-info}` shows.
        pub info: Vec<serde_json::Value>,
    }

    #[serde(tag = "type", rename_all = "kebab-case")]
    pub enum ExecutionOrigin {
        Local,
        Remote { server: String, instance_name: Option<String>, actions: Vec<String> },
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct ArtifactPinParams {
        pub invocation: Invocation,
        pub targets: Vec<String>,
        /// `none` by default.
        pub deps: Option<Deps>,
    }

    pub struct ArtifactPinResult {
        /// The names of the artifacts that were pinned, or unpinned.
        pub artifacts: Vec<String>,
    }
}

pub type ArtifactUnpinParams = ArtifactPinParams;
pub type ArtifactUnpinResult = ArtifactPinResult;
