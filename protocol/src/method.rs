//! The list of methods.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::*;

/// A JSON-RPC method. Its parameters go by name, as one object.
pub trait Method {
    const NAME: &'static str;
    type Params: Serialize + DeserializeOwned + Send + 'static;
    type Result: Serialize + DeserializeOwned + Clone + Send + 'static;
}

/// Receives the name, summary and types of each method from [`visit_methods`].
#[cfg(feature = "openrpc")]
pub(crate) trait MethodVisitor {
    fn visit<Params: schemars::JsonSchema, Result: schemars::JsonSchema>(
        &mut self,
        name: &str,
        summary: &str,
    );
}

/// Declares a marker type that implements [`Method`] for each line. Its doc comment is the OpenRPC summary.
macro_rules! methods {
    ($(#[doc = $summary:literal] $marker:ident = $name:literal: $params:ty => $result:ty;)*) => {
        $(
            #[doc = $summary]
            pub enum $marker {}

            impl Method for $marker {
                const NAME: &'static str = $name;
                type Params = $params;
                type Result = $result;
            }
        )*

        #[cfg(feature = "openrpc")]
        pub(crate) fn visit_methods(visitor: &mut impl MethodVisitor) {
            $(visitor.visit::<$params, $result>($name, $summary.trim());)*
        }
    };
}

methods! {
    /// Describes this API as an OpenRPC document.
    Discover = "rpc.discover": NoParams => serde_json::Value;
    /// Reports on the daemon.
    Status = "daemon.status": NoParams => DaemonStatus;
    /// Gives the client's version, so that an outdated daemon can exit. No client needs to call it.
    Greet = "daemon.greet": GreetParams => GreetResult;
    /// Checks what the daemon needs of the host.
    Doctor = "doctor": InvocationParams => Checkup;
    /// Cancels every call, answers, and ends the daemon.
    Stop = "daemon.stop": NoParams => Done;
    /// Cancels a call, and the jobs that no other call wants.
    Cancel = "cancel": CancelParams => CancelResult;
    /// Makes an interactive call that is running jobs ask what to do, and cancels any other.
    Interrupt = "interrupt": CancelParams => Done;
    /// Stops a call's processes and starts none of its jobs, except for what another call waits for.
    Suspend = "suspend": CancelParams => Done;
    /// Lets a suspended call go on.
    Resume = "resume": CancelParams => Done;
    /// Answers a call's open question.
    Answer = "answer": AnswerParams => Done;
    /// Describes elements.
    Show = "show": ShowParams => ShowResult;
    /// Builds elements.
    Build = "build": BuildParams => Done;
    /// Builds elements, and again after each change, until it is cancelled.
    Watch = "watch": WatchParams => Done;
    /// Reports changes to the keys and states of elements, until it is cancelled.
    WatchElements = "watch.elements": WatchElementsParams => Done;
    /// Runs a command in an element's sandbox.
    Shell = "shell": ShellParams => ShellResult;
    /// Fetches the sources of elements.
    SourceFetch = "source.fetch": FetchParams => Done;
    /// Looks for the newest refs of sources, and writes them into the project.
    SourceTrack = "source.track": TrackParams => TrackResult;
    /// Writes the sources of elements to a folder or a tarball.
    SourceCheckout = "source.checkout": SourceCheckoutParams => Done;
    /// Writes an artifact to a folder or a tarball.
    ArtifactCheckout = "artifact.checkout": CheckoutParams => Done;
    /// Says which artifacts are cached.
    ArtifactShow = "artifact.show": ArtifactParams => ArtifactStates;
    /// Locates the build logs of artifacts.
    ArtifactLogFiles = "artifact.log": ArtifactParams => ArtifactLogs;
    /// Lists the files of artifacts.
    ArtifactListContents = "artifact.list-contents": ArtifactParams => ArtifactListings;
    /// Removes artifacts from the local cache.
    ArtifactDelete = "artifact.delete": ArtifactParams => Deleted;
    /// Downloads artifacts from the shared caches.
    ArtifactPull = "artifact.pull": ArtifactParams => Done;
    /// Uploads artifacts to the shared caches.
    ArtifactPush = "artifact.push": ArtifactParams => Done;
    /// Fetches the sources of elements, and uploads them to the shared caches.
    SourcePush = "source.push": FetchParams => Done;
    /// Says why elements are not cached, down to the root causes.
    Why = "why": WhyParams => Explanations;
    /// Says what a build would pull, fetch and build, why, and for how long.
    DryRun = "build.dry-run": BuildParams => Forecast;
    /// Builds elements cleanly once more, and lists the files that differ from their artifacts.
    Verify = "build.verify": BuildParams => Verification;
    /// Gives elements a folder in which to edit their sources.
    WorkspaceOpen = "workspace.open": WorkspaceOpenParams => Workspaces;
    /// Closes workspaces, so that elements are built from their own sources again.
    WorkspaceClose = "workspace.close": WorkspaceCloseParams => Workspaces;
    /// Resets workspaces to their elements' sources.
    WorkspaceReset = "workspace.reset": WorkspaceResetParams => Workspaces;
    /// Lists the open workspaces.
    WorkspaceList = "workspace.list": InvocationParams => Workspaces;
    /// Lists the state that incremental builds have kept.
    IncrementalList = "incremental.list": InvocationParams => IncrementalStates;
    /// Removes the state of incremental builds, and the artifacts that were built with it.
    IncrementalDrop = "incremental.drop": IncrementalDropParams => IncrementalStates;
    /// Answers a question about the graph.
    GraphQuery = "query": GraphQueryParams => GraphQueryResult;
    /// Lists the declared build dependencies of which an element's build read nothing.
    QueryUnused = "query.unused": UnusedParams => UnusedResult;
    /// Lists the elements whose builds read a path.
    QueryReaders = "query.readers": ReadersParams => ReadersResult;
    /// Lists the project's options and presets.
    ProjectOptions = "options": ProjectOptionsParams => ProjectOptionsResult;
    /// Completes the name of an element or an artifact, and fetches nothing.
    Names = "names": NamesParams => NamesResult;
    /// Lists cached artifacts in date order.
    ArtifactList = "artifact.list": ArtifactListParams => ArtifactListResult;
    /// Lists the files that differ between two artifacts.
    ArtifactDiff = "artifact.diff": ArtifactDiffParams => ArtifactDiffResult;
    /// Lists what went into artifacts.
    ArtifactOrigins = "artifact.origins": ArtifactOriginsParams => ArtifactOriginsResult;
    /// Keeps artifacts from expiring.
    ArtifactPin = "artifact.pin": ArtifactPinParams => ArtifactPinResult;
    /// Lets artifacts expire again.
    ArtifactUnpin = "artifact.unpin": ArtifactUnpinParams => ArtifactUnpinResult;
    /// Says what takes up the cache.
    CacheUsage = "cache.du": InvocationParams => CacheUsageResult;
    /// Removes unused data from the cache, and expires what exceeds its limits.
    CacheCollect = "cache.gc": CacheCollectParams => CacheCollectResult;
    /// Checks every blob and ref of the cache.
    CacheVerify = "cache.verify": CacheVerifyParams => CacheVerifyResult;
    /// Lists the diagnostics of a file.
    EditorCheck = "editor.check": EditorFileParams => Diagnostics;
    /// Gives the name of the element that a file defines.
    EditorElement = "editor.element": EditorFileParams => EditorElementResult;
    /// Finds the element, include or variable that is named at a place.
    EditorDefinition = "editor.definition": EditorPointParams => Spans;
    /// Finds the uses of what is named at a place, or else of the file itself.
    EditorReferences = "editor.references": EditorPointParams => Spans;
    /// Describes the variable or element that is named at a place.
    EditorHover = "editor.hover": EditorPointParams => HoverResult;
    /// Lists what could be written at a place.
    EditorComplete = "editor.complete": EditorPointParams => Completions;
    /// Searches the project's elements, variables and options.
    EditorSymbols = "editor.symbols": EditorSymbolsParams => Symbols;
}
