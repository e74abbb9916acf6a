//! Describing elements.

use std::path::PathBuf;

use crate::{Deps, Invocation};

wire! {
    #[derive(Default)]
    #[serde(default)]
    pub struct ShowParams {
        pub invocation: Invocation,
        /// Element names or globs; the project's default targets if empty.
        pub targets: Vec<String>,
        /// `all` by default.
        pub deps: Option<Deps>,
        pub except: Vec<String>,
        pub order: Order,
        /// A format such as `%{name} %{state}`. The fields that it names are filled in.
        /// The user's `element-format` by default.
        pub format: Option<String>,
    }

    #[derive(Copy, Eq, Default)]
    #[serde(rename_all = "kebab-case")]
    pub enum Order {
        #[default]
        Stage,
        Alpha,
    }

    pub struct ShowResult {
        /// The format that chose the fields.
        pub format: String,
        pub elements: Vec<ElementInfo>,
    }

    /// An element. Only `name` is always there: the format chooses the rest.
    #[derive(Default)]
    #[serde(default)]
    pub struct ElementInfo {
        /// The element's name, with the junctions that lead to it.
        pub name: String,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub kind: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub description: Option<String>,
        /// The strong key. Absent too when it is not known yet.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub key: Option<String>,
        /// The key is not the one that a strict build would use.
        #[serde(skip_serializing_if = "crate::is_false")]
        pub non_strict: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub state: Option<ElementState>,
        /// The folder of the element's open workspace.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub workspace: Option<PathBuf>,
        /// The digest of the artifact's files, as `hash/size`.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub artifact_cas_digest: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub config: Option<Box<Document>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub vars: Option<Box<Document>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub env: Option<Box<Document>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub public: Option<Box<Document>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub deps: Option<Box<Document>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub build_deps: Option<Box<Document>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub runtime_deps: Option<Box<Document>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub source_info: Option<Box<Document>>,
    }

    /// Structured data, and the same data as BuildStream prints it.
    pub struct Document {
        pub value: serde_json::Value,
        pub yaml: String,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum ElementState {
        NoReference,
        Junction,
        Waiting,
        Failed,
        Cached,
        FetchNeeded,
        Buildable,
    }
}

impl ElementState {
    /// As `%{state}` shows it.
    pub fn words(self) -> &'static str {
        match self {
            Self::NoReference => "no reference",
            Self::Junction => "junction",
            Self::Waiting => "waiting",
            Self::Failed => "failed",
            Self::Cached => "cached",
            Self::FetchNeeded => "fetch needed",
            Self::Buildable => "buildable",
        }
    }
}
