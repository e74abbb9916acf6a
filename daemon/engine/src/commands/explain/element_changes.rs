//! What changed in an element itself, traced to the line or the variable that did it.

use bstd_base::{Provenance, Result};
use bstd_format::{Mapping, Node, Scalar, Variables};
use bstd_graph::Definition;
use bstd_plugins::RefStorage;
use bstd_store::{Artifact, Entry};
use serde_json::{Value, json};

use super::cause::{Cause, CauseKind};
use super::json_diff::{JsonChange, aligned, differences};
use crate::cache::Cache;
use crate::cache::history::BuildRecord;

/// A scalar in the element's current YAML, before and after variables are expanded.
struct ExpandedScalar {
    /// The keys that lead to it.
    path: Vec<String>,
    text: Scalar,
    expanded: String,
}

struct Comparison<'a> {
    element: &'a Definition,
    cache: &'a Cache,
    declared: Mapping,
    variables: Variables,
    /// `None` if the artifact's metadata is gone.
    old_variables: Option<Variables>,
    causes: Vec<Cause>,
}

/// Compares an element's own inputs with those of an earlier build.
pub(super) fn causes(
    cache: &Cache,
    element: &Definition,
    artifact: Option<&Artifact>,
    record: Option<&BuildRecord>,
) -> Result<Vec<Cause>> {
    let old_settings = artifact.and_then(|artifact| cache.settings(artifact).ok());
    let mut new = element.key_inputs().unwrap_or_default();
    let mut old = record.map_or_else(|| new.clone(), |record| record.inputs.clone());
    // Without a record, use the artifact's environment. It also has variables that are not in the key, so
    // skip those.
    if let (None, Some(settings), Some(keyed)) = (record, &old_settings, new["environment"].as_object()) {
        let known = settings.environment.to_json();
        old["environment"] = keyed.keys().map(|name| (name.clone(), known[name].clone())).collect();
        old["sandbox"] = settings.sandbox.to_json();
    }
    let mut unexpanded = element.unexpanded()?;
    let mut comparison = Comparison {
        element,
        cache,
        declared: unexpanded.section("variables")?,
        variables: element.settings()?.variables,
        old_variables: old_settings.map(|settings| settings.variables),
        causes: Vec::new(),
    };
    let [old_sources, new_sources] = [&mut old, &mut new].map(|inputs| inputs["sources"].take());
    comparison.compare_sources(&old_sources, &new_sources, record);
    unexpanded.remove("variables");
    let scalars = comparison.scalars(&[&unexpanded]);
    for change in differences(&old, &new) {
        comparison.blame_setting(&change, &scalars);
    }
    Ok(comparison.causes)
}

fn expand(variables: &Variables, text: &Scalar) -> Option<String> {
    Some(variables.expand_node(&text.clone().into()).ok()?.scalar("").ok()?.as_str().to_owned())
}

impl Comparison<'_> {
    fn add(&mut self, kind: CauseKind, subject: &str, values: [Option<&str>; 2], at: Option<&Provenance>) {
        self.causes
            .push(Cause::new(&self.element.full_name, kind, subject).between(values[0], values[1]).at(at));
    }

    fn scalars(&self, roots: &[&Mapping]) -> Vec<ExpandedScalar> {
        let mut pending: Vec<_> =
            roots.iter().map(|root| (Vec::new(), Node::from((*root).clone()))).collect();
        let mut found = Vec::new();
        while let Some((path, node)) = pending.pop() {
            if let Ok(text) = node.scalar("") {
                found.extend(expand(&self.variables, text).map(|expanded| ExpandedScalar {
                    path,
                    text: text.clone(),
                    expanded,
                }));
            } else if let Ok(mapping) = node.mapping("") {
                pending.extend(
                    mapping.iter().map(|(key, node)| ([&path[..], &[key.to_owned()]].concat(), node.clone())),
                );
            } else if let Ok(list) = node.sequence("") {
                pending.extend(list.iter().map(|node| (path.clone(), node.clone())));
            }
        }
        found
    }

    /// Finds the scalar that produced the new value, preferring one under the same key.
    fn origin<'w>(change: &JsonChange, scalars: &'w [ExpandedScalar]) -> Option<&'w ExpandedScalar> {
        let equal = scalars.iter().filter(|it| Some(&it.expanded) == change.after.as_ref());
        equal.max_by_key(|it| (it.path.last() == change.path.last(), it.path.first() == change.path.first()))
    }

    /// If changed variables alone explain why `text` no longer expands to `before`, reports them and returns
    /// true.
    fn blame_variables(&mut self, text: &Scalar, before: Option<&str>) -> bool {
        let previous = self.old_variables.as_ref().and_then(|old| expand(old, text));
        let is_explained = previous.is_some() && previous.as_deref() == before;
        if is_explained {
            Variables::referred_to(text.as_str()).for_each(|name| self.blame_variable(name));
        }
        is_explained
    }

    fn blame_variable(&mut self, name: &str) {
        let (mut pending, mut seen) = (vec![name.to_owned()], Vec::new());
        while let Some(name) = pending.pop() {
            let Some(old) = self.old_variables.as_ref().filter(|_| !seen.contains(&name)) else { continue };
            seen.push(name.clone());
            let [before, after] = [old, &self.variables].map(|it| it.get(&name).map(str::to_owned));
            match self.declared.opt_scalar(&name).ok().flatten().cloned() {
                _ if before == after => {}
                Some(text) if before.is_some() && expand(old, &text) == before => {
                    pending.extend(Variables::referred_to(text.as_str()).map(str::to_owned));
                }
                text => {
                    let at = text.map(|text| text.at);
                    self.add(CauseKind::Variable, &name, [before.as_deref(), after.as_deref()], at.as_ref());
                }
            }
        }
    }

    fn blame_setting(&mut self, change: &JsonChange, scalars: &[ExpandedScalar]) {
        let (origin, values) =
            (Self::origin(change, scalars), [change.before.as_deref(), change.after.as_deref()]);
        if origin.is_some_and(|it| self.blame_variables(&it.text, values[0])) {
            return;
        }
        let Some((section, rest)) = change.path.split_first() else { return };
        let (kind, subject) = match (section.as_str(), rest.join(".")) {
            ("environment", name) => (CauseKind::Environment, name),
            ("public", path) => (CauseKind::PublicData, path),
            ("element-base-key" | "element-plugin-key", name) if self.has_changed(&name) => {
                return self.blame_variable(&name);
            }
            ("element-plugin-key", path) if path.contains("commands") => (CauseKind::Command, path),
            ("element-plugin-key", path) => {
                (CauseKind::Setting, format!("config {path}").trim_end().to_owned())
            }
            ("element-plugin-name", _) => (CauseKind::Setting, "kind".to_owned()),
            ("element-plugin-version", _) => (CauseKind::Setting, "the version of its kind".to_owned()),
            _ => (CauseKind::Setting, change.path.join(" ")),
        };
        self.add(kind, &subject, values, origin.map(|it| &it.text.at));
    }

    fn has_changed(&self, variable: &str) -> bool {
        self.old_variables.as_ref().is_some_and(|old| old.get(variable) != self.variables.get(variable))
    }

    fn compare_sources(&mut self, old: &Value, new: &Value, record: Option<&BuildRecord>) {
        let [old, new] = [old, new].map(|list| list.as_array().map_or(&[][..], Vec::as_slice));
        for (position, old, new) in aligned(old, new) {
            let source = self.element.sources.get(position).filter(|_| !new.is_null());
            let Some(source) = source.filter(|_| old["name"] == new["name"]) else {
                let subject = format!("source {}", position + 1);
                self.add(
                    CauseKind::Source,
                    &subject,
                    [old, new].map(|it| it["name"].as_str()),
                    source.map(|it| &it.at),
                );
                continue;
            };
            let (mut old, mut new) = (old.clone(), new.clone());
            let old_files =
                record.and_then(|it| self.cache.store.load_tree(&it.sources.get(position)?.files?).ok());
            if let (Some(before), Some(after)) = (old_files, source.plugin.local_files()) {
                self.blame_files(&before.changes_to(after), source.node.opt_str("path").ok().flatten());
                (old["key"], new["key"]) = (json!(null), json!(null));
            }
            let stored =
                if let RefStorage::Stored(Some(entry)) = &source.reference { Some(entry) } else { None };
            let scalars = self.scalars(&Vec::from_iter([&source.node].into_iter().chain(stored)));
            for change in differences(&old, &new) {
                let origin = Self::origin(&change, &scalars);
                if origin.is_some_and(|it| self.blame_variables(&it.text, change.before.as_deref())) {
                    continue;
                }
                let subject = format!(
                    "{} source {}",
                    source.kind,
                    origin.map_or(&change.path, |it| &it.path).join(".")
                );
                let at = origin.map_or(&source.at, |it| &it.text.at);
                self.add(
                    CauseKind::Source,
                    &subject,
                    [change.before.as_deref(), change.after.as_deref()],
                    Some(at),
                );
            }
        }
    }

    /// Reports changed files. An added or removed folder is reported through its files. A changed mtime is
    /// reported only if nothing else changed.
    fn blame_files(&mut self, changes: &[bstd_store::Change], source_path: Option<&str>) {
        let is_full_folder = |entry: &Option<Entry>| {
            entry.as_ref().and_then(Entry::as_directory).is_some_and(|it| !it.is_empty())
        };
        let only_touches = changes.iter().all(|change| change.is_mtime_only());
        let base = source_path.filter(|path| self.element.project.directory.join(path).is_dir());
        for change in changes.iter().filter(|it| only_touches || !it.is_mtime_only()) {
            let path = match (base, source_path) {
                (Some(folder), _) => format!("{}/{}", folder.trim_end_matches('/'), change.path),
                (None, path) => path.unwrap_or(&change.path).to_owned(),
            };
            let cause = |subject| Cause::new(&self.element.full_name, CauseKind::File, subject);
            self.causes.push(match (&change.before, &change.after) {
                _ if change.is_mtime_only() => cause(format!("{path}'s modification time")),
                (Some(_), Some(_)) => cause(path),
                (before, after) if is_full_folder(before) || is_full_folder(after) => continue,
                (before, after) => {
                    cause(path).between(before.as_ref().map(Entry::kind), after.as_ref().map(Entry::kind))
                }
            });
        }
    }
}
