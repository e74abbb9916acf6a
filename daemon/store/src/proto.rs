//! Protocol buffer messages: the Remote Execution API's, and those of BuildStream's refs.

pub use bazel_remote_apis::build::bazel::remote::asset::v1 as asset;
pub use bazel_remote_apis::build::bazel::remote::execution::v2::*;
pub use bazel_remote_apis::google;
pub use prost::Message;

/// The value of an optional digest field. Some programs send an empty message for one that is not set.
pub fn digest_if_set(field: &Option<Digest>) -> Option<&Digest> {
    field.as_ref().filter(|digest| **digest != Digest::default())
}

/// The `buildstream.v2` package.
pub mod buildstream {
    use super::command::EnvironmentVariable;
    use super::{Digest, Message};

    #[derive(Clone, PartialEq, Message)]
    pub struct Artifact {
        #[prost(int32, tag = "1")]
        pub version: i32,
        #[prost(bool, tag = "2")]
        pub build_success: bool,
        #[prost(string, tag = "3")]
        pub build_error: String,
        #[prost(string, tag = "4")]
        pub build_error_details: String,
        #[prost(string, tag = "5")]
        pub strong_key: String,
        #[prost(string, tag = "6")]
        pub weak_key: String,
        #[prost(bool, tag = "7")]
        pub was_workspaced: bool,
        #[prost(message, optional, tag = "8")]
        pub files: Option<Digest>,
        #[prost(message, repeated, tag = "9")]
        pub build_deps: Vec<Dependency>,
        #[prost(message, optional, tag = "10")]
        pub public_data: Option<Digest>,
        #[prost(message, repeated, tag = "11")]
        pub logs: Vec<LogFile>,
        #[prost(message, optional, tag = "12")]
        pub buildtree: Option<Digest>,
        #[prost(message, optional, tag = "13")]
        pub sources: Option<Digest>,
        #[prost(message, optional, tag = "14")]
        pub low_diversity_meta: Option<Digest>,
        #[prost(message, optional, tag = "15")]
        pub high_diversity_meta: Option<Digest>,
        #[prost(string, tag = "16")]
        pub strict_key: String,
        #[prost(message, optional, tag = "17")]
        pub buildroot: Option<Digest>,
        #[prost(message, optional, tag = "18")]
        pub buildsandbox: Option<SandboxState>,
    }

    #[derive(Clone, PartialEq, Message)]
    pub struct Dependency {
        #[prost(string, tag = "1")]
        pub project_name: String,
        #[prost(string, tag = "2")]
        pub element_name: String,
        #[prost(string, tag = "3")]
        pub cache_key: String,
        #[prost(bool, tag = "4")]
        pub was_workspaced: bool,
    }

    #[derive(Clone, PartialEq, Message)]
    pub struct LogFile {
        #[prost(string, tag = "1")]
        pub name: String,
        #[prost(message, optional, tag = "2")]
        pub digest: Option<Digest>,
    }

    #[derive(Clone, PartialEq, Message)]
    pub struct SandboxState {
        #[prost(message, repeated, tag = "1")]
        pub environment: Vec<EnvironmentVariable>,
        #[prost(string, tag = "2")]
        pub working_directory: String,
        #[prost(message, repeated, tag = "3")]
        pub subsandbox_digests: Vec<Digest>,
        #[prost(string, repeated, tag = "4")]
        pub marked_directories: Vec<String>,
    }

    #[derive(Clone, PartialEq, Message)]
    pub struct Source {
        #[prost(int32, tag = "1")]
        pub version: i32,
        #[prost(message, optional, tag = "2")]
        pub files: Option<Digest>,
    }
}
