//! The project's files, and which element or project each belongs to.

use std::path::{Path, PathBuf};

use bstd_base::normalize;
use bstd_files::{Reader, real_path};
use bstd_format::{Mapping, Node, OrderedMap};
use bstd_graph::partial::PROJECT_FILE;

use super::{Analysis, LoadRoot};

/// Each file with the first load root that includes it, and its contents if they parse.
pub(super) type Index = OrderedMap<PathBuf, (LoadRoot, Option<Mapping>)>;

impl Analysis<'_> {
    pub(super) fn reader(&self) -> Reader<'_> {
        let mut reader = Reader::new(self.files, &self.settings.environment);
        reader.overlay = Some(&self.overlay);
        reader
    }

    /// The project's element folder. While the buffer of `project.conf` does not parse, the saved file is
    /// used.
    pub(super) fn element_folder(&self) -> PathBuf {
        let read = |reader: Reader| reader.document(&self.project_file(), PROJECT_FILE, None);
        let conf = read(self.reader()).or_else(|_| read(Reader::new(self.files, &self.settings.environment)));
        let conf = conf.map(|document| document.root).unwrap_or_default();
        real_path(&self.settings.directory.join(conf.str("element-path").unwrap_or(".")))
    }

    /// The name that commands know a file by.
    pub fn element(&self, path: &Path) -> Option<String> {
        let path = real_path(path);
        let name = path.strip_prefix(self.element_folder()).ok()?.to_str()?;
        let project = path.ancestors().find(|folder| folder.join(PROJECT_FILE).exists())?;
        (name.ends_with(".bst") && project == self.settings.directory).then(|| name.to_owned())
    }

    /// The element names under `folder`, including unsaved files.
    pub(super) fn element_names(&self, folder: &Path) -> Vec<String> {
        let unsaved = self.overlay.buffers.keys().filter_map(|path| path.strip_prefix(folder).ok()?.to_str());
        let mut names = self.reader().element_names(folder);
        names.extend(unsaved.filter(|name| name.ends_with(".bst")).map(str::to_owned));
        names.sort();
        names.dedup();
        names
    }

    /// What to load to see `path` in context. `None` for a file that the project does not use.
    pub(super) fn load_root(&self, path: &Path) -> Option<LoadRoot> {
        let Some(name) = self.element(path) else {
            return self.index(Some(path)).swap_remove(path).map(|(load_root, _)| load_root);
        };
        let has_kind = self.reader().document(path, &name, None).is_ok_and(|it| it.root.contains("kind"));
        let includer = || self.index(Some(path)).swap_remove(path).map(|(load_root, _)| load_root);
        (!has_kind).then(includer).flatten().or(Some(LoadRoot::Element(name)))
    }

    /// Indexes `project.conf`, the elements, and the project's files that they include under any condition.
    /// It ends early once `wanted` turns out to be `project.conf` or an included file.
    pub(super) fn index(&self, wanted: Option<&Path>) -> Index {
        let (reader, folder, mut index) = (self.reader(), self.element_folder(), Index::default());
        let elements = self.element_names(&folder).into_iter();
        let elements = elements.map(|name| (folder.join(&name), name.clone(), LoadRoot::Element(name)));
        let project = (self.project_file(), PROJECT_FILE.to_owned(), LoadRoot::Project);
        for (path, name, load_root) in
            [project].into_iter().chain(elements.filter(|(path, ..)| Some(&**path) != wanted))
        {
            let mut pending = vec![(path, name)];
            while let Some((path, name)) = pending.pop() {
                if index.contains_key(&path) {
                    continue;
                }
                let root = reader.document(&path, &name, None).ok().map(|document| document.root);
                let mut names = Vec::new();
                root.iter().for_each(|root| local_includes(root, &mut names));
                let paths =
                    names.into_iter().map(|name| (normalize(self.settings.directory.join(&name)), name));
                pending.extend(
                    paths
                        .filter(|(path, _)| !index.contains_key(path))
                        .map(|(path, name)| (real_path(&path), name)),
                );
                index.insert(path, (load_root.clone(), root));
            }
            if wanted.is_some_and(|path| index.contains_key(path)) {
                break;
            }
        }
        index
    }
}

fn local_includes(mapping: &Mapping, names: &mut Vec<String>) {
    fn enter(node: &Node, included: bool, names: &mut Vec<String>) {
        match node {
            Node::Scalar(name) if included && !name.text.contains(':') => names.push(name.text.to_string()),
            Node::Scalar(_) => {}
            Node::Sequence(items) => items.iter().for_each(|item| enter(item, included, names)),
            Node::Mapping(mapping) => local_includes(mapping, names),
        }
    }
    mapping.iter().for_each(|(key, value)| enter(value, key == "(@)", names));
}
