//! A project's configuration with its options resolved.
//!
//! It is computed twice. The first pass sees only the project's own files, and serves junctions and links.
//! The second also sees files included through junctions, and serves everything else.

use std::path::Path;
use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Key, Result};
use bstd_files::Reader;
use bstd_format::{Conditions, Mapping, Node, Options, Variables};
use bstd_plugins::Aliases;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use super::{EARLY_KEYS, ProjectHeader};
use crate::LoadSettings;

const ESCAPED_IN_URIS: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'_').remove(b'.').remove(b'-').remove(b'~');

pub(crate) struct ProjectConfigInputs<'a> {
    pub header: &'a ProjectHeader,
    pub directory: &'a Path,
    pub toplevel: &'a Path,
    /// Values from the junction; `None` for the top-level project.
    pub junction_options: Option<&'a Mapping>,
    pub first: bool,
    pub settings: &'a LoadSettings,
    pub reader: &'a Reader<'a>,
}

/// A project's configuration as one pass sees it.
pub struct ProjectConfig {
    /// A hash of everything that the other fields were derived from.
    pub fingerprint: Key,
    pub options: Arc<Options>,
    pub conditions: Conditions,
    /// The composed `project.conf`, without `elements` and `sources`.
    pub root: Mapping,
    pub variables: Mapping,
    pub element_overrides: Mapping,
    pub source_overrides: Mapping,
    /// The project's own aliases. The loader adds the mirrors and the parent project's aliases.
    pub aliases: Aliases,
    pub mirror_nodes: Vec<Mapping>,
    pub preferred_mirror: Option<String>,
}

impl ProjectConfig {
    /// Resolves options and conditionals in `root`. `fingerprint` covers the files that it was composed from.
    pub(crate) fn new(
        mut root: Mapping,
        mut fingerprint: Fingerprint,
        inputs: &ProjectConfigInputs,
    ) -> Result<Self> {
        let ProjectConfigInputs { header, settings, .. } = inputs;
        let user = settings.config.for_project(&header.name);
        let options = options(&root, &user, inputs)?;
        let conditions = Conditions::new(options.resolved_values()?);
        for (name, value) in conditions.values() {
            fingerprint.add(name).add(value.to_string());
        }
        conditions.apply_with_fixed_keys(&mut root, &EARLY_KEYS)?;

        // Their list directives act on a kind's defaults, later.
        let (element_overrides, source_overrides) = (root.section("elements")?, root.section("sources")?);
        root.remove("elements");
        root.remove("sources");
        root.check_composed()?;

        let mut variables = root.section("variables")?;
        variables.set_text("project-name", &header.name);
        variables.set_text("max-jobs", &settings.max_jobs().to_string());
        options.export(&mut variables);
        let url_variables = url_variables(&variables, inputs)?;
        let aliases = aliases(&root, &user, &url_variables, inputs)?;
        let mirrors = if aliases.mirrors_are_the_users { &user } else { &root }.list("mirrors")?;
        let expander = url_variables.expander();
        let mirror_nodes =
            mirrors.iter().map(|node| expander.expand(node.mapping("mirrors")?)).collect::<Result<_>>()?;
        let requested = settings.default_mirror.as_deref().filter(|_| inputs.junction_options.is_none());
        let preferred_mirror = requested.or(user.opt_str("default-mirror")?).map(str::to_owned);
        Ok(Self {
            fingerprint: fingerprint.finish(),
            options: options.into(),
            conditions,
            root,
            variables,
            element_overrides,
            source_overrides,
            aliases,
            mirror_nodes,
            preferred_mirror,
        })
    }
}

fn options(root: &Mapping, user: &Mapping, inputs: &ProjectConfigInputs) -> Result<Options> {
    let elements = || inputs.reader.element_names(&inputs.header.element_directory);
    let mut options = Options::declare(&root.section("options")?, &elements)?;
    if let Some(values) = inputs.junction_options {
        options.set_from_yaml(values)?;
    }
    options.set_from_yaml(&user.section("options")?)?;
    if inputs.junction_options.is_none() {
        // A file behind a junction may yet declare an option.
        let is_due = |options: &Options, name| !inputs.first || options.contains(name);
        for (name, value) in inputs.settings.preset.iter() {
            if is_due(&options, name) {
                options.set_from_preset(name, value)?;
            }
        }
        for (name, value) in &inputs.settings.options {
            if is_due(&options, name) {
                options.set_from_text(name, value)?;
            }
        }
    }
    Ok(options)
}

/// The variables for aliases and mirrors: the project's, plus `project-root`, `toplevel-root` and their URIs.
fn url_variables(variables: &Mapping, inputs: &ProjectConfigInputs) -> Result<Variables> {
    let mut variables = variables.clone();
    for (name, folder) in [("project-root", inputs.directory), ("toplevel-root", inputs.toplevel)] {
        variables.set_text(name, &folder.to_string_lossy());
        let escaped = percent_encode(folder.as_os_str().as_encoded_bytes(), ESCAPED_IN_URIS);
        variables.set_text(&format!("{name}-uri"), &format!("file://{escaped}"));
    }
    Variables::new(&variables)
}

fn aliases(
    root: &Mapping,
    user: &Mapping,
    variables: &Variables,
    inputs: &ProjectConfigInputs,
) -> Result<Aliases> {
    let url = |(alias, url): (&str, &Node)| Ok((alias.to_owned(), url.scalar(alias)?.text.to_string()));
    Ok(Aliases {
        urls: variables.expand(&root.section("aliases")?)?.iter().map(url).collect::<Result<_>>()?,
        mirrors: Vec::new(),
        mirrors_are_the_users: user.contains("mirrors"),
        fetch_policy: inputs.settings.config.fetch_policy,
        track_policy: inputs.settings.config.track_policy,
        parent: None,
    })
}
