//! Completion.

use std::path::Path;

use bstd_base::Result;
use bstd_files::real_path;
use bstd_format::{Mapping, Node, Position};
use bstd_graph::partial::{EARLY_KEYS, ELEMENT_KEYS, OTHER_KEYS, PartialLoad};
use bstd_plugins::python::PluginType;

use super::navigate::split_junction;
use super::{Analysis, LoadRoot};
use crate::cursor::Cursor;
use crate::name::NameKind;
use crate::occurrences::{DEPENDENCY_KEYS, overridden_kind, plain_keys};

/// One suggestion.
pub struct Completion {
    pub text: String,
    pub kind: NameKind,
    pub detail: Option<String>,
}

fn all(kind: NameKind, names: impl IntoIterator<Item = impl Into<String>>) -> Vec<Completion> {
    names.into_iter().map(|name| Completion { text: name.into(), kind, detail: None }).collect()
}

impl Analysis<'_> {
    /// The suggestions at `position`, and the start of the text that they replace. The editor filters them by
    /// that text.
    pub fn complete(&mut self, path: &Path, position: Position) -> Result<(Position, Vec<Completion>)> {
        let path = &real_path(path);
        let cursor = Cursor::new(&self.outline_and_blank_errors(path, Some(position.line))?.lines, position);
        let (partial, keys) = (self.partial(path), plain_keys(&cursor.keys));
        let name = cursor.word(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'));
        let (word, mut completions) = if cursor.before[..cursor.before.len() - name.len()].ends_with("%{") {
            let scope = self.scope(path, &partial, overridden_kind(&keys));
            let variable = |name: &str| Completion {
                text: name.to_owned(),
                kind: NameKind::Variable,
                detail: scope.resolved.get(name).map(str::to_owned),
            };
            (name, scope.written.keys().map(variable).collect())
        } else if cursor.before.trim_start().starts_with('#') || cursor.before.contains(" #") {
            (name, Vec::new())
        } else if cursor.at_key && cursor.keys.last().is_some_and(|key| key == "(?)") {
            (name, in_condition(&partial, &cursor.before))
        } else {
            let word = cursor.word(|c| !c.is_whitespace() && !"[]{},'\"".contains(c));
            let mut completions = self.values(path, &cursor, &keys, word, &partial);
            if cursor.at_key {
                let mut names = self.keys(path, &cursor, &keys, &partial);
                names.retain(|name| cursor.sibling(name).is_none());
                completions.extend(all(NameKind::Key, names));
            }
            (word, completions)
        };
        completions.sort_by(|a, b| a.text.cmp(&b.text));
        completions.dedup_by(|a, b| a.text == b.text);
        let column = (cursor.before.chars().count() - word.chars().count()) as u32;
        Ok((Position { column, ..position }, completions))
    }

    fn values(
        &self,
        path: &Path,
        cursor: &Cursor,
        keys: &[&str],
        word: &str,
        partial: &PartialLoad,
    ) -> Vec<Completion> {
        let kinds =
            |of| all(NameKind::Kind, self.loader().map(|loader| loader.kinds(of)).unwrap_or_default());
        let kind = partial.base.as_ref().map(|base| base.name.as_str());
        let choices: &[&str] = match keys {
            ["elements"] if cursor.at_key => return kinds(PluginType::Element),
            ["sources"] if cursor.at_key && partial.node.is_none() && !cursor.at_item => {
                return kinds(PluginType::Source);
            }
            _ if cursor.at_key && !cursor.at_item => &[],
            ["kind"] => return kinds(PluginType::Element),
            ["sources", "kind"] => return kinds(PluginType::Source),
            [.., "(@)"] => return self.files_beside(word),
            [list, "filename"] if DEPENDENCY_KEYS.contains(list) => {
                return self.elements(path, cursor.sibling("junction"), word);
            }
            [list] | [list, "junction"] if DEPENDENCY_KEYS.contains(list) => {
                return self.elements(path, None, word);
            }
            ["defaults", "targets"] | ["plugins", "junction"] | ["config", "overrides", _] => {
                return self.elements(path, None, word);
            }
            ["config", "target"] if kind != Some("import") => return self.elements(path, None, word),
            ["depends", "type"] => &["all", "build", "runtime"],
            ["options", _, "type"] => &["bool", "enum", "flags", "element-mask", "arch", "os"],
            ["plugins", "origin"] => &["local", "pip", "junction"],
            ["ref-storage"] => &["inline", "project.refs"],
            _ => &[],
        };
        all(NameKind::Value, choices.iter().copied())
    }

    /// The element names behind the junctions that `word` starts with, or else behind `junction`.
    fn elements(&self, path: &Path, junction: Option<&str>, word: &str) -> Vec<Completion> {
        let typed = split_junction(word).0;
        let Some((_, folder)) = self.folders(typed.or(junction)) else { return Vec::new() };
        let names = self.element_names(&folder).into_iter().filter(|name| folder.join(name) != path);
        all(
            NameKind::Element,
            names.map(|name| typed.map_or(name.clone(), |typed| format!("{typed}:{name}"))),
        )
    }

    /// The folders and YAML files in the folder that `word` has got to.
    fn files_beside(&self, word: &str) -> Vec<Completion> {
        let (junction, relative) = split_junction(word);
        let unfinished = relative.rsplit('/').next().unwrap_or_default().len();
        let Some((project, _)) = self.folders(junction) else { return Vec::new() };
        let entries = project.join(&relative[..relative.len() - unfinished]).read_dir().into_iter().flatten();
        let name = |entry: std::fs::DirEntry| {
            let name = entry.file_name().into_string().ok().filter(|name| !name.starts_with('.'))?;
            let slash = if entry.path().is_dir() { "/" } else { "" };
            let wanted = !slash.is_empty() || [".yml", ".yaml", ".inc"].iter().any(|end| name.ends_with(end));
            wanted.then(|| format!("{}{name}{slash}", &word[..word.len() - unfinished]))
        };
        all(NameKind::File, entries.flatten().filter_map(name))
    }

    fn keys(&self, path: &Path, cursor: &Cursor, keys: &[&str], partial: &PartialLoad) -> Vec<String> {
        let (base, keys) = match overridden_kind(keys) {
            Some(kind) if keys.len() > 2 => (self.kind_base(kind), &keys[2..]),
            _ => (partial.base.clone(), keys),
        };
        let inherited = |section| base.as_ref().and_then(|base| base.sections.section(section).ok());
        let kind = base.as_ref().map(|base| base.name.as_str());
        let mut found = Vec::new();
        let fixed: &[&str] = match keys {
            [] if self.load_root(path) == Some(LoadRoot::Project) => &[&EARLY_KEYS[..], &OTHER_KEYS].concat(),
            [] => &[&ELEMENT_KEYS[..], &["(@)", "(?)"]].concat(),
            ["depends"] => &["filename", "junction", "type", "strict", "config"],
            ["build-depends"] => &["filename", "junction", "strict", "config"],
            ["runtime-depends"] => &["filename", "junction"],
            ["config"] if kind == Some("junction") => {
                &["path", "options", "overrides", "aliases", "map-aliases"]
            }
            ["config"] if kind == Some("link") => &["target"],
            [section @ ("config" | "variables" | "environment")]
            | ["public", "bst", section @ "split-rules"] => {
                let project = || partial.config.as_ref()?.root.section(section).ok();
                found.extend(
                    inherited(section).or_else(project).unwrap_or_default().keys().map(str::to_owned),
                );
                &[]
            }
            ["config", key]
                if !cursor.at_item
                    && inherited("config")
                        .is_some_and(|it| matches!(it.get(key), Some(Node::Sequence(_)))) =>
            {
                &["(<)", "(>)", "(=)"]
            }
            ["sources"] => {
                found.extend(cursor.sibling("kind").map(|kind| self.source_keys(kind)).unwrap_or_default());
                &["kind", "directory", "provenance"]
            }
            ["sandbox"] => &["build-uid", "build-gid", "build-os", "build-arch", "remote-apis-socket"],
            ["public"] => &["bst"],
            ["public", "bst"] => &["integration-commands", "split-rules", "overlap-whitelist"],
            ["elements", _] => {
                &["variables", "environment", "environment-nocache", "config", "public", "sandbox"]
            }
            ["options", _] => &["type", "description", "default", "values", "variable"],
            ["plugins"] => {
                &["origin", "path", "package-name", "junction", "elements", "sources", "source-mirrors"]
            }
            ["junctions"] => &["duplicates", "internal", "disallow-subproject-uris"],
            ["defaults"] => &["targets"],
            ["shell"] => &["command", "environment", "host-files"],
            _ => &[],
        };
        found.extend(fixed.iter().map(|key| (*key).to_owned()));
        found
    }

    /// The keys of a source kind. A Python plugin does not declare them, so they are taken from the project's
    /// other sources.
    fn source_keys(&self, kind: &str) -> Vec<String> {
        let core: &[&str] = match kind {
            "local" => &["path"],
            "tar" => &["url", "ref", "base-dir"],
            "remote" => &["url", "ref", "filename", "executable"],
            _ => &[],
        };
        if !core.is_empty() {
            return core.iter().map(|key| (*key).to_owned()).collect();
        }
        let index = self.index(None);
        let sources = index.values().filter_map(|(_, root)| root.as_ref()?.list("sources").ok()).flatten();
        let alike = sources
            .filter_map(|it| it.mapping("").ok())
            .filter(|it| it.str("kind").is_ok_and(|it| it == kind));
        alike.flat_map(Mapping::keys).filter(|key| !key.starts_with('(')).map(str::to_owned).collect()
    }
}

/// Options, or within quotes the values of those that the condition has named.
fn in_condition(partial: &PartialLoad, before: &str) -> Vec<Completion> {
    let options = partial.config.iter().flat_map(|config| config.options.iter());
    let condition = before.trim_start_matches([' ', '-', '"', '\'']);
    let named = partial
        .config
        .iter()
        .flat_map(|config| config.options.iter())
        .filter(|it| condition.contains(&it.name));
    let values = all(NameKind::Value, named.flat_map(|it| &it.allowed));
    if condition.matches(['"', '\'']).count() % 2 == 1 && !values.is_empty() {
        return values;
    }
    let option = |it: &bstd_format::DeclaredOption| Completion {
        text: it.name.clone(),
        kind: NameKind::Option,
        detail: Some(it.description.clone()),
    };
    options.map(option).collect()
}
