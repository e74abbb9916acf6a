//! The machine-readable classes of errors. Their names are those that BuildStream gives the same failures.

macro_rules! named {
    ($(#[$meta:meta])* $type:ident { $($variant:ident = $name:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type { $($variant,)* }

        impl $type {
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub fn from_name(name: &str) -> Option<Self> {
                match name { $($name => Some(Self::$variant),)* _ => None }
            }
        }
    };
}

named! {
    /// The part of BuildStream that an error belongs to.
    Domain {
        Plugin = "plugin",
        Load = "load",
        Impl = "impl",
        Platform = "platform",
        Sandbox = "sandbox",
        Artifact = "artifact",
        Pipeline = "pipeline",
        Util = "util",
        Source = "source",
        Element = "element",
        App = "app",
        Stream = "stream",
        VirtualFs = "virtual-fs",
        Cas = "cas",
        ProgNotFound = "prog-not-found",
        Remote = "remote",
    }
}

named! {
    /// The reasons of [`Domain::Load`]. BuildStream has a fixed list of these.
    LoadReason {
        MissingFile = "missing-file",
        InvalidYaml = "invalid-yaml",
        InvalidData = "invalid-data",
        IllegalComposite = "illegal-composite",
        CircularDependency = "circular-dependency",
        UnresolvedVariable = "unresolved-variable",
        UnsupportedProject = "unsupported-project",
        ExpressionFailed = "expression-failed",
        UserAssertion = "user-assertion",
        TrailingListDirective = "trailing-list-directive",
        ConflictingJunction = "conflicting-junction",
        InvalidJunction = "invalid-junction",
        SubprojectInconsistent = "subproject-inconsistent",
        InvalidSymbolName = "invalid-symbol-name",
        MissingProjectConf = "missing-project-conf",
        LoadingDirectory = "loading-directory",
        ProjPathInvalid = "proj-path-invalid",
        ProjPathInvalidKind = "proj-path-invalid-kind",
        RecursiveInclude = "recursive-include",
        CircularReferenceVariable = "circular-reference-variable",
        ProtectedVariableRedefined = "protected-variable-redefined",
        InvalidDependencyConfig = "invalid-dependency-config",
        LinkForbiddenDependencies = "link-forbidden-dependencies",
        CircularReference = "circular-reference",
        BadElementSuffix = "bad-element-suffix",
        BadCharactersInName = "bad-characters-in-name",
        UndefinedSourceProvenanceAttribute = "undefined-source-provenance-attribute",
    }
}

macro_rules! reasons {
    ($($variant:ident = $name:literal,)*) => {
        /// Why something failed, within its [`Domain`].
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub enum Reason {
            $($variant,)*
            Load(LoadReason),
            /// A plugin's own reason, or the token of a fatal warning. No code here acts on one.
            Other(String),
        }

        impl Reason {
            pub fn name(&self) -> &str {
                match self {
                    $(Self::$variant => $name,)*
                    Self::Load(reason) => reason.name(),
                    Self::Other(name) => name,
                }
            }

            pub fn from_name(name: &str) -> Self {
                match name {
                    $($name => Self::$variant,)*
                    _ => LoadReason::from_name(name).map_or_else(|| Self::Other(name.to_owned()), Self::Load),
                }
            }
        }
    };
}

reasons! {
    AmbiguousArtifact = "ambiguous-artifact",
    ArchiveTooLarge = "archive-too-large",
    BadDirectory = "bad-directory",
    CacheLost = "cache-lost",
    CacheTooFull = "cache-too-full",
    CachedFailure = "cached-failure",
    Cancelled = "cancelled",
    CheckoutConflict = "checkout-conflict",
    CheckoutInSource = "checkout-in-source",
    CommandFailed = "command-failed",
    ContextDiffers = "context-differs",
    DepsNotSupported = "deps-not-supported",
    DirectoryNotFound = "directory-not-found",
    DirectoryWithMultipleElements = "directory-with-multiple-elements",
    DuplicatePlugin = "duplicate-plugin",
    ElementForbiddenBdepends = "element-forbidden-bdepends",
    ElementForbiddenDepends = "element-forbidden-depends",
    ElementForbiddenRdepends = "element-forbidden-rdepends",
    ElementForbiddenSources = "element-forbidden-sources",
    FilenameContainsDirectory = "filename-contains-directory",
    FilterBdependAlsoRdepend = "filter-bdepend-also-rdepend",
    FilterBdependNoArtifact = "filter-bdepend-no-artifact",
    FilterBdependWrongCount = "filter-bdepend-wrong-count",
    GlobElementsWithoutProject = "glob-elements-without-project",
    InconsistentPipeline = "inconsistent-pipeline",
    InconsistentPipelineWorkspaced = "inconsistent-pipeline-workspaced",
    InvalidElementNames = "invalid-element-names",
    InvalidSourceAlias = "invalid-source-alias",
    JunctionNotFetched = "junction-not-fetched",
    JunctionPluginLoadError = "junction-plugin-load-error",
    JunctionPluginNotFound = "junction-plugin-not-found",
    MissingAliasMapping = "missing-alias-mapping",
    MissingBuildtree = "missing-buildtree",
    MissingBuildtreeArtifactBuildtreeNotCached = "missing-buildtree-artifact-buildtree-not-cached",
    MissingBuildtreeArtifactCreatedWithoutBuildtree = "missing-buildtree-artifact-created-without-buildtree",
    MissingBuildtreeArtifactNotCached = "missing-buildtree-artifact-not-cached",
    MissingCommand = "missing-command",
    MissingSandboxConfig = "missing-sandbox-config",
    MissingSourceAliasTarget = "missing-source-alias-target",
    NoDependencyPath = "no-dependency-path",
    NoSuchArtifact = "no-such-artifact",
    NotADirectory = "not-a-directory",
    OnlyBuildtreesSupported = "only-buildtrees-supported",
    OutOfMemory = "out-of-memory",
    Overlaps = "overlaps",
    OverrideJunctionWithSelf = "override-junction-with-self",
    PackageMalformedRequirement = "package-malformed-requirement",
    PackageNotFound = "package-not-found",
    PackageVersionConflict = "package-version-conflict",
    PluginCrashed = "plugin-crashed",
    PluginException = "plugin-exception",
    PluginNotFound = "plugin-not-found",
    ProjectNotLoaded = "project-not-loaded",
    PythonNotFound = "python-not-found",
    RemoteAssetNotFound = "remote-asset-not-found",
    RemoteAssetUnsupported = "remote-asset-unsupported",
    RemoteAssetUnusable = "remote-asset-unusable",
    RemoteExecutionFailed = "remote-execution-failed",
    RemoteNeedsFullName = "remote-needs-full-name",
    SandboxKilled = "sandbox-killed",
    SaveRefError = "save-ref-error",
    ShellMissingDeps = "shell-missing-deps",
    SourceBug = "source-bug",
    SourceChanged = "source-changed",
    StackRequiresBuildAndRun = "stack-requires-build-and-run",
    StageSourcesFail = "stage-sources-fail",
    TrackingJunctionFragment = "tracking-junction-fragment",
    UnavailableLocalSandbox = "unavailable-local-sandbox",
    UncachedCheckoutAttempt = "uncached-checkout-attempt",
    UnrecognizedTargetFormat = "unrecognized-target-format",
    UntrackableSources = "untrackable-sources",
    WorkspaceDirectoryFailure = "workspace-directory-failure",
}
