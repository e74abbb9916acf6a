//! An element's settings, from its file and what its kind inherits.

use std::sync::Arc;

use bstd_base::{Error, Key, LoadReason, Result};
use bstd_files::InputPaths;
use bstd_format::{Mapping, Variables};
use bstd_plugins::{ElementKind, SandboxConfig, Settings};

const PROTECTED_VARIABLES: [&str; 3] = ["project-name", "element-name", "max-jobs"];

/// What the elements of one kind in one project start from: the project's settings, under the kind's
/// defaults, under the project's overrides for that kind.
pub struct ElementKindBase {
    pub name: String,
    pub plugin: Arc<dyn ElementKind>,
    /// Covers the plugin and the project.
    pub fingerprint: Key,
    /// True for junctions and links. They are configured before all project variables are known, so an
    /// unresolved variable is an error only where it is used.
    pub first_pass: bool,
    pub sections: Mapping,
    pub uncached_environment: Vec<String>,
    /// The files of the plugin.
    pub input_paths: Arc<InputPaths>,
}

impl ElementKindBase {
    pub(super) fn unexpanded(&self, node: &Mapping) -> Result<Mapping> {
        let mut sections = Mapping::default();
        for key in ["variables", "environment", "config", "sandbox"] {
            sections.insert(key, Mapping::layered([&self.sections.section(key)?, &node.section(key)?])?);
        }
        // Of a kind's public data, only the split rules are inherited.
        let mut public = node.section("public")?;
        let mut bst = public.section("bst")?;
        bst.insert(
            "split-rules",
            Mapping::layered([&self.sections.section("split-rules")?, &bst.section("split-rules")?])?,
        );
        public.insert("bst", bst);
        public.check_composed()?;
        sections.insert("public", public);
        Ok(sections)
    }

    pub(super) fn settings(&self, name: &str, node: &Mapping) -> Result<Settings> {
        let mut sections = self.unexpanded(node)?;
        let mut take =
            |key| sections.remove(key).map_or(Ok(Mapping::default()), |it| it.mapping(key).cloned());
        let mut variables = take("variables")?;
        for name in PROTECTED_VARIABLES {
            if let Some(at) = variables.get(name).map(|value| value.at()).filter(|at| !at.is_synthetic()) {
                let message = format!("invalid redefinition of protected variable '{name}'");
                return Err(Error::load(LoadReason::ProtectedVariableRedefined, message).at(at));
            }
        }
        variables.set_text("element-name", name);
        let variables = Variables::new(&variables)?;
        if !self.first_pass {
            variables.check()?;
        }

        let expander = variables.expander();
        Ok(Settings {
            environment: expander.expand(&take("environment")?)?,
            public: expander.expand(&take("public")?)?,
            config: expander.expand(&take("config")?)?,
            sandbox: SandboxConfig::parse(&expander.expand(&take("sandbox")?)?)?,
            variables,
        })
    }
}
