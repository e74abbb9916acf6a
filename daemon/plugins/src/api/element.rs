//! The interface of an element kind.

use std::sync::Arc;

use bstd_base::{Domain, Error, LoadReason, Provenance, Reason, Reporter, Result};
use bstd_files::Reader;
use bstd_format::Mapping;
use serde_json::Value;

use crate::workers::Python;
use crate::{Build, ProjectInfo, Settings, Source, SourceJob};

/// The index of an element in one graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ElementId(pub u32);

impl ElementId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What holds for every element of a kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ElementTraits {
    pub artifact_version: u32,
    /// Rebuilds when a dependency changes, even in non-strict mode.
    pub strict_rebuild: bool,
    pub allows_build_dependencies: bool,
    pub allows_runtime_dependencies: bool,
    pub allows_sources: bool,
    /// False if the artifact never has files.
    pub has_files: bool,
}

impl ElementTraits {
    pub const DEFAULT: Self = Self {
        artifact_version: 0,
        strict_rebuild: false,
        allows_build_dependencies: true,
        allows_runtime_dependencies: true,
        allows_sources: true,
        has_files: true,
    };
}

/// A direct dependency, as its dependent sees it while being configured.
#[derive(Clone, Debug)]
pub struct Dependency {
    /// The name as it was written, with any junction.
    pub path: String,
    pub build: bool,
    pub runtime: bool,
    pub has_files: bool,
    /// Its `config` mappings, one for each time that it was listed with one.
    pub configs: Vec<Mapping>,
}

/// A read-only view of an element, for plugins.
#[derive(Clone)]
pub struct ElementView<'a> {
    pub name: &'a str,
    pub kind: &'a str,
    pub project: &'a Arc<ProjectInfo>,
    pub at: &'a Provenance,
    /// Direct dependencies, in staging order.
    pub build: &'a [ElementId],
    pub runtime: &'a [ElementId],
    pub sources: Vec<SourceView<'a>>,
}

/// A read-only view of a source, for plugins.
#[derive(Clone)]
pub struct SourceView<'a> {
    pub kind: &'a str,
    pub at: &'a Provenance,
    pub plugin: &'a dyn Source,
}

/// The elements of a graph, or those of them that are configured so far.
pub trait ElementGraph {
    fn view(&self, id: ElementId) -> ElementView<'_>;

    fn settings(&self, id: ElementId) -> Result<Settings>;
}

/// What a kind is given to configure one element.
pub struct ElementSetup<'a> {
    pub own: ElementView<'a>,
    pub settings: &'a Settings,
    /// The direct dependencies, in staging order.
    pub dependencies: &'a [Dependency],
    /// The other elements. Only a kind that inspects its dependencies may use this.
    pub neighbors: &'a dyn ElementGraph,
    pub reader: &'a Reader<'a>,
    pub reporter: &'a Reporter,
    pub python: &'a Python,
}

impl ElementSetup<'_> {
    /// The direct build dependencies, in the same order as [`crate::BuildHost::build_dependencies`].
    pub fn build_dependencies(&self) -> impl Iterator<Item = &Dependency> {
        self.dependencies.iter().filter(|dependency| dependency.build)
    }

    pub fn error(&self, message: &str) -> Error {
        Error::new(Domain::Element, format!("{} element at {}: {message}", self.own.kind, self.own.at))
            .pointing_at(self.own.at)
    }

    /// Checks what the kind's traits forbid.
    pub fn check(&self, traits: &ElementTraits) -> Result<()> {
        let bad_build = !traits.allows_build_dependencies && self.dependencies.iter().any(|it| it.build);
        let bad_runtime =
            !traits.allows_runtime_dependencies && self.dependencies.iter().any(|it| it.runtime);
        let allows_none = !traits.allows_build_dependencies && !traits.allows_runtime_dependencies;
        let (what, reason) = if allows_none && (bad_build || bad_runtime) {
            ("Dependencies", Reason::ElementForbiddenDepends)
        } else if bad_runtime {
            ("Runtime dependencies", Reason::ElementForbiddenRdepends)
        } else if bad_build {
            ("Build dependencies", Reason::ElementForbiddenBdepends)
        } else if !traits.allows_sources && !self.own.sources.is_empty() {
            ("Sources", Reason::ElementForbiddenSources)
        } else {
            return Ok(());
        };
        Err(self.error(&format!("{what} are forbidden for '{}' elements", self.own.kind)).reason(reason))
    }
}

/// An element plugin, such as `manual`. It makes one [`Element`] for each file of its kind.
pub trait ElementKind: Send + Sync {
    fn traits(&self) -> ElementTraits;

    /// The variables, environment and configuration that its elements start from.
    fn defaults(&self) -> &Mapping;

    /// Whether configuring needs more of its dependencies than [`Dependency`] has.
    fn inspects_dependencies(&self) -> bool {
        false
    }

    fn configure(&self, setup: &ElementSetup) -> Result<Box<dyn Element>>;
}

/// A configured element. Loading calls `configure_dependencies`, `preflight` and `unique_key`; a
/// build calls `configure_sandbox`, `stage` and `assemble`.
pub trait Element: Send + Sync {
    fn configure_dependencies(&mut self, setup: &ElementSetup) -> Result<()> {
        match setup.build_dependencies().find_map(|dependency| dependency.configs.first()) {
            Some(config) => {
                let message =
                    format!("The dependencies of a '{}' element take no configuration", setup.own.kind);
                Err(Error::load(LoadReason::InvalidDependencyConfig, message).at(&config.at))
            }
            None => Ok(()),
        }
    }

    fn preflight(&self, _setup: &ElementSetup) -> Result<()> {
        Ok(())
    }

    /// Everything in the configuration that affects the output.
    fn unique_key(&self) -> Value;

    /// Whether building runs commands. If not, the environment and the sandbox settings are no part of the
    /// cache key.
    fn runs_commands(&self) -> bool;

    /// Whether workspace and tracking commands go to the one build dependency instead.
    fn redirects_to_dependency(&self) -> bool {
        false
    }

    /// Shell commands that build it outside a sandbox, for `source checkout`; `None` if it has none.
    /// They start in the build root, which holds the sources.
    fn script(&self, _graph: (&dyn ElementGraph, ElementId), _job: &SourceJob) -> Result<Option<String>> {
        Ok(None)
    }

    fn configure_sandbox(&self, _build: &mut Build) -> Result<()> {
        Ok(())
    }

    fn stage(&self, _build: &mut Build) -> Result<()> {
        Ok(())
    }

    /// Returns the folder of the sandbox that becomes the artifact.
    fn assemble(&self, build: &mut Build) -> Result<String>;
}
