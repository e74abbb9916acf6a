//! Why elements rebuild, and what a build would do.

use crate::{Invocation, Location, ReusedBuild, RunReason};

wire! {
    #[derive(Default)]
    #[serde(default)]
    pub struct WhyParams {
        pub invocation: Invocation,
        /// Element names or globs; the project's default targets if empty.
        pub targets: Vec<String>,
    }

    pub struct Explanations {
        pub elements: Vec<Explanation>,
    }

    pub struct Explanation {
        pub name: String,
        pub key: Option<String>,
        /// The key of its last build.
        pub last_key: Option<String>,
        /// The root causes, the nearest first. Empty if the element is cached.
        pub causes: Vec<Cause>,
        /// If its artifact was built here by running commands: why they had to run.
        #[serde(default)]
        pub ran: Option<RunReason>,
        /// If its artifact was made here from an earlier result.
        #[serde(default)]
        pub reused: Option<ReusedBuild>,
    }

    pub struct Cause {
        /// The element whose own inputs changed.
        pub element: String,
        /// The elements through which the change arrives, from the one that was asked about.
        pub via: Vec<String>,
        pub kind: CauseKind,
        /// What changed, such as the name of a variable or a file.
        pub subject: String,
        pub before: Option<String>,
        pub after: Option<String>,
        /// Where the present value is set.
        pub location: Option<Location>,
        /// The cause as a phrase, without the names of the elements.
        pub text: String,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum CauseKind {
        NeverBuilt,
        /// The key is that of the last build, whose artifact is gone.
        Removed,
        /// The key is that of the last build, which failed.
        Failed,
        Command,
        /// Other configuration of the element, its kind or its project.
        Setting,
        Variable,
        Environment,
        Option,
        PublicData,
        Source,
        File,
        Dependency,
        /// The last build left no record that would tell.
        #[serde(other)]
        Unknown,
    }

    pub struct Forecast {
        /// In the order of their dependencies.
        pub steps: Vec<ForecastStep>,
        pub groups: Vec<ForecastGroup>,
        /// Microseconds, for the builds whose duration is known.
        pub estimate: u64,
        /// The same, if every build that may be reused is.
        #[serde(default)]
        pub estimate_if_reused: u64,
    }

    pub struct ForecastStep {
        pub element: String,
        /// Any of `pull` and `fetch`. Then, unless the pull is enough: `build`; `fail`, for a cached failure;
        /// or `blocked`, if it needs an element that fails.
        pub actions: Vec<String>,
        /// Microseconds that its last build here took.
        pub duration: Option<u64>,
        /// Whether an earlier result may stand in for its commands.
        #[serde(default)]
        pub may_be_reused: bool,
        /// Why its commands will run, if that is certain.
        #[serde(default)]
        pub will_run: Option<RunReason>,
    }

    /// A cause, and the elements that it affects. An element with several causes is in several groups.
    pub struct ForecastGroup {
        pub cause: Cause,
        pub elements: Vec<String>,
    }
}
