//! Finds the files and folders that a project is made of.
//!
//! It reads the YAML as it is written, and does not load the project. So it sees both sides of each
//! condition, the sources that a workspace replaces, and elements that have errors.

use std::fs;
use std::path::{Path, PathBuf};

use bstd_base::{Result, normalize};
use bstd_files::Reader;
use bstd_format::{Mapping, Node};
use bstd_graph::Targets;
use bstd_graph::partial::PROJECT_FILE;
use rustc_hash::FxHashMap;

use crate::request::Request;

/// The sections in which a `path` is none of the project's.
const UNRELATED_SECTIONS: [&str; 5] = ["config", "public", "variables", "environment", "shell"];

/// A file or folder, and what a message calls it.
pub(super) struct NamedPath {
    pub path: PathBuf,
    pub what: String,
}

/// Returns the element folder, the elements, their includes, and each `path` of a source or a plugin. The
/// `.bst` files in `skipped` do not count as elements.
pub(super) fn find(request: &Request, skipped: Option<&Path>) -> Result<ProjectPaths> {
    let project = &request.project()?.directory;
    let reader = Reader::new(&request.engine.files, &request.invocation.environment);
    let mut scan =
        Scan { project, reader: &reader, seen: FxHashMap::default(), found: ProjectPaths::default() };
    scan.file(PROJECT_FILE, "the project's configuration");

    let conf = bstd_graph::config::read(&project.join(PROJECT_FILE)).unwrap_or_default();
    let elements = normalize(project.join(conf.str("element-path").unwrap_or(".")));
    for name in reader.element_names(&elements) {
        request.cancel.check()?;
        let path = elements.join(&name);
        if skipped.is_some_and(|skipped| path.starts_with(skipped)) {
            continue;
        }
        if scan.file(&path.strip_prefix(project).unwrap_or(&path).to_string_lossy(), "the element") {
            scan.found.sources.extend(expanded_sources(request, &name));
        }
    }
    scan.found.files.push(NamedPath { path: elements, what: "the project's elements".to_owned() });
    Ok(scan.found)
}

#[derive(Default)]
pub(super) struct ProjectPaths {
    /// The YAML files, and the element folder.
    pub files: Vec<NamedPath>,
    /// Local sources and plugin folders, all of whose contents count.
    pub sources: Vec<NamedPath>,
}

/// The local sources of an element that names them through variables, if it loads.
fn expanded_sources(request: &Request, element: &str) -> Vec<NamedPath> {
    let names = vec![element.to_owned()];
    let targets = Targets { patterns: names.clone(), ignore_workspaces: names, ..Targets::default() };
    let Ok(graph) = request.load_quietly(&targets) else { return Vec::new() };
    let sources = graph.targets.iter().flat_map(|id| &graph[*id].definition.sources);
    let path = |source: &bstd_graph::ElementSource| {
        let written = || Some(graph.projects[0].directory.join(source.node.str("path").ok()?));
        source.plugin.local_path().map(PathBuf::from).or_else(written)
    };
    sources.filter_map(path).map(|path| NamedPath { path, what: format!("a source of {element}") }).collect()
}

struct Scan<'a> {
    project: &'a Path,
    reader: &'a Reader<'a>,
    /// The files that were read, each with whether a `path` in it or in its includes has a variable.
    seen: FxHashMap<PathBuf, bool>,
    found: ProjectPaths,
}

/// Each method returns whether it met a `path` with a variable.
impl Scan<'_> {
    fn file(&mut self, name: &str, what: &str) -> bool {
        let mut has_variable = false;
        let top = normalize(self.project.join(name));
        if let Some(known) = self.seen.get(&top) {
            return *known;
        }
        // A list, since a chain of includes may be of any length.
        let (mut pending, mut visited) = (vec![(name.to_owned(), what)], Vec::new());
        while let Some((name, what)) = pending.pop() {
            let path = normalize(self.project.join(&name));
            match self.seen.get(&path) {
                Some(known) => has_variable |= known,
                None => {
                    self.seen.insert(path.clone(), false);
                    let mut includes = Vec::new();
                    has_variable |= match self.reader.document(&path, &name, None) {
                        Ok(document) => self.mapping(&document.root, &name, true, &mut includes),
                        Err(_) => self.broken_file(&path, &name),
                    };
                    pending.extend(includes.into_iter().map(|name| (name, "the included file")));
                    self.found.files.push(NamedPath { path: path.clone(), what: format!("{what} {name}") });
                    visited.push(path);
                }
            }
        }
        self.seen.extend(visited.into_iter().map(|path| (path, has_variable)));
        has_variable
    }

    fn mapping(&mut self, node: &Mapping, file: &str, paths_count: bool, includes: &mut Vec<String>) -> bool {
        node.iter().fold(false, |has_variable, (key, value)| {
            let paths_count = paths_count && !UNRELATED_SECTIONS.contains(&key);
            self.value(key, value, file, paths_count, includes) | has_variable
        })
    }

    fn value(
        &mut self,
        key: &str,
        node: &Node,
        file: &str,
        paths_count: bool,
        includes: &mut Vec<String>,
    ) -> bool {
        match node {
            Node::Mapping(inner) => self.mapping(inner, file, paths_count, includes),
            Node::Sequence(items) => items.iter().fold(false, |has_variable, item| {
                self.value(key, item, file, paths_count, includes) | has_variable
            }),
            Node::Scalar(name) if key == "(@)" => {
                includes.push(name.text.to_string());
                false
            }
            Node::Scalar(path) => key == "path" && paths_count && self.source(path.as_str(), file),
        }
    }

    /// Takes the word after each `path:` in a file that does not parse.
    fn broken_file(&mut self, path: &Path, file: &str) -> bool {
        let text = if path.is_file() { fs::read_to_string(path).unwrap_or_default() } else { String::new() };
        for rest in text.split("path:").skip(1) {
            let mut words = rest.split(|c: char| c.is_whitespace() || ",]}'\"".contains(c));
            self.source(words.find(|word| !word.is_empty()).unwrap_or_default(), file);
        }
        false
    }

    fn source(&mut self, path: &str, file: &str) -> bool {
        if !path.is_empty() && Path::new(path).is_relative() {
            let what = format!("'{path}', which {file} uses");
            self.found.sources.push(NamedPath { path: normalize(self.project.join(path)), what });
        }
        path.contains("%{")
    }
}
