//! Which builds were reused, why others ran, and what builds read.

use crate::Invocation;

wire! {
    /// A build that took an earlier result, and ran no command.
    pub struct ReusedBuild {
        pub element: String,
        /// The name of the artifact for which the commands ran.
        pub artifact: String,
        /// Microseconds that they took then.
        pub saved: u64,
        /// Whether staged files differed that they did not read. Otherwise all inputs were the same.
        pub by_reads: bool,
    }

    /// Why no earlier result stands in for a build's commands.
    pub struct RunReason {
        /// `file`, `no-trace`, `commands`, `rebuild`, `expired`, `untraceable`, `reuse-off`, `reuse-content`,
        /// `workspace`, `incremental` or `forced`. Later releases may add others.
        pub kind: String,
        /// For `file`.
        pub file: Option<ChangedInput>,
        /// The reason as a phrase.
        pub text: String,
    }

    /// The first path about which a build would have got another answer than an earlier one.
    pub struct ChangedInput {
        /// Absolute, in the sandbox.
        pub path: String,
        /// `added`, `removed`, `content`, `target` or `attributes`; or `entries`, for a directory.
        pub change: String,
        /// The directory that the build used, if it did not ask about `path` itself.
        pub directory: Option<String>,
        /// `element`, `sources` for the build's own, or `integration`. Absent if it is not known.
        pub origin: Option<String>,
        /// The element that it came from.
        pub element: Option<String>,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct UnusedParams {
        pub invocation: Invocation,
        /// The current workspace's element by default.
        pub element: Option<String>,
    }

    pub struct UnusedResult {
        pub element: String,
        /// The declared build dependencies of which nothing was used. They can be removed together.
        pub elements: Vec<String>,
        /// Those of `elements` that are runtime dependencies too.
        pub runtime: Vec<String>,
        /// Others, whose files the build saw only as names in a directory.
        pub listed: Vec<String>,
        /// Others, which matter only to integration commands.
        pub integration: Vec<String>,
    }

    pub struct ReadersParams {
        #[serde(default)]
        pub invocation: Invocation,
        /// An absolute path in the sandbox. A directory stands for all that is below it.
        pub path: String,
        /// Look only at these elements and their dependencies, not at the whole project.
        #[serde(default)]
        pub within: Vec<String>,
    }

    pub struct ReadersResult {
        /// The elements whose commands read the path, each after its dependencies.
        pub elements: Vec<String>,
        /// Others, whose commands only looked it up or listed it.
        pub looked_up: Vec<String>,
        /// Others, for which only integration commands read it.
        pub integration: Vec<String>,
        /// The elements that could not be searched.
        pub untraced: Vec<UntracedElement>,
        pub not_loaded: Vec<String>,
    }

    pub struct UntracedElement {
        pub element: String,
        /// `no-trace`, `outdated` if only an older build has one, `incomplete` or `expired`.
        pub reason: String,
    }
}
