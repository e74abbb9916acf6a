//! An element's settings, from its file and what its kind inherits.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use bstd_base::{Error, Key, LoadReason, Result, key};
use bstd_format::{Expander, Mapping, Variables};
use bstd_plugins::{ElementKind, SandboxConfig, Settings};

use crate::footprint::Footprint;

const PROTECTED_VARIABLES: [&str; 3] = ["project-name", "element-name", "max-jobs"];

/// What the elements of one kind in one project start from: the project's settings, under the kind's
/// defaults, under the project's overrides for that kind.
pub(crate) struct KindBase {
    pub name: String,
    pub plugin: Arc<dyn ElementKind>,
    /// Covers the plugin and the project.
    pub fingerprint: Key,
    /// A junction or link, which may use variables that only the whole project defines.
    pub first_pass: bool,
    pub sections: Mapping,
    pub uncached_environment: Vec<String>,
    /// The plugin's files.
    pub footprint: Arc<Footprint>,
    pub inherited_public: OnceLock<InheritedPublic>,
}

/// The public data of an element that has none of its own. Its split rules are most of a small element's
/// settings, and most elements expand them alike.
pub(crate) struct InheritedPublic {
    /// Those that it refers to, with the values that they had.
    variables: BTreeMap<String, Option<String>>,
    expanded: Mapping,
    key_text: String,
}

impl KindBase {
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
            public: self.expand_public(node, &take("public")?, &variables, &expander)?,
            config: expander.expand(&take("config")?)?,
            sandbox: SandboxConfig::parse(&expander.expand(&take("sandbox")?)?)?,
            variables,
        })
    }

    fn expand_public(
        &self,
        node: &Mapping,
        public: &Mapping,
        variables: &Variables,
        expander: &Expander,
    ) -> Result<Mapping> {
        if node.contains("public") {
            return expander.expand(public);
        }
        if let Some(inherited) = self.inherited_public.get().filter(|it| it.holds_for(variables)) {
            return Ok(inherited.expanded.clone());
        }
        let expanded = expander.expand(public)?;
        self.inherited_public.get_or_init(|| InheritedPublic::new(public, variables, expanded.clone()));
        Ok(expanded)
    }

    /// How an element's expanded public data enters its key.
    pub(super) fn public_key_text(&self, public: &Mapping) -> Cow<'_, str> {
        match self.inherited_public.get() {
            Some(it) if std::ptr::eq(it.expanded.entries(), public.entries()) => Cow::Borrowed(&it.key_text),
            _ => Cow::Owned(key::text(&public.to_json())),
        }
    }
}

impl InheritedPublic {
    fn new(unexpanded: &Mapping, variables: &Variables, expanded: Mapping) -> Self {
        let text = key::text(&unexpanded.to_json());
        let with_value = |name: &str| (name.to_owned(), variables.get(name).map(str::to_owned));
        Self {
            variables: Variables::referred_to(&text).map(with_value).collect(),
            key_text: key::text(&expanded.to_json()),
            expanded,
        }
    }

    fn holds_for(&self, variables: &Variables) -> bool {
        self.variables.iter().all(|(name, value)| variables.get(name) == value.as_deref())
    }
}
