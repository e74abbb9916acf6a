//! Which files each element's key was worked out from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::SourceFile;
use bstd_format::Mapping;

use crate::{ElementId, Graph};

/// A set of places on the disk, with links followed.
#[derive(Clone, Default)]
pub(crate) struct Footprint(Vec<Part>);

#[derive(Clone)]
enum Part {
    Document(Arc<SourceFile>),
    /// A file, or a folder with all that is in it.
    Contents(PathBuf),
    /// Only the names in a folder.
    Names(PathBuf),
    Shared(Arc<Footprint>),
}

impl Footprint {
    pub fn of_document(root: &Mapping) -> Self {
        let mut footprint = Self::default();
        footprint.add_document(root);
        footprint
    }

    pub fn add_document(&mut self, root: &Mapping) {
        self.0.extend(root.at.file().cloned().map(Part::Document));
    }

    pub fn add_contents(&mut self, path: &Path) {
        self.0.push(Part::Contents(path.to_owned()));
    }

    pub fn add_names(&mut self, folder: &Path) {
        self.0.push(Part::Names(folder.to_owned()));
    }

    pub fn share(&mut self, other: &Arc<Self>) {
        self.0.push(Part::Shared(other.clone()));
    }

    pub fn extend(&mut self, other: &Self) {
        self.0.extend_from_slice(&other.0);
    }

    /// The same, less the folders that were only listed.
    pub fn without_names(mut self) -> Self {
        self.0.retain(|part| !matches!(part, Part::Names(_)));
        self
    }

    fn is_touched(&self, changes: &[Change]) -> bool {
        self.0.iter().any(|part| match part {
            Part::Document(file) => changes.iter().any(|change| change.covers(&file.path)),
            Part::Contents(path) => changes.iter().any(|it| it.covers(path) || it.path.starts_with(path)),
            Part::Names(folder) => {
                changes.iter().any(|change| change.is_absent && change.path.parent() == Some(folder))
            }
            Part::Shared(other) => other.is_touched(changes),
        })
    }
}

/// Whether a file's meaning can depend on its project's options or variables.
pub(crate) fn uses_configuration(root: &Mapping) -> bool {
    root.at.file().is_some_and(|file| file.text.contains("(?)") || file.text.contains("%{"))
}

#[derive(Clone, Default)]
pub(crate) struct ElementFootprint {
    /// What its own part of its key comes from, and which elements it is built with.
    pub own: Footprint,
    /// The links that decide which elements it needs at run time.
    pub runtime_links: Footprint,
}

/// A path that is supposed to change.
struct Change {
    /// With the links in its parents followed.
    path: PathBuf,
    /// With all links followed.
    target: Option<PathBuf>,
    is_absent: bool,
}

impl Change {
    fn new(given: &Path) -> Self {
        let resolved =
            |parent: &Path| Some(parent.canonicalize().ok()?.join(given.strip_prefix(parent).ok()?));
        let path = bstd_base::normalize(
            given.ancestors().skip(1).find_map(resolved).unwrap_or_else(|| given.to_owned()),
        );
        Self { target: path.canonicalize().ok(), is_absent: path.symlink_metadata().is_err(), path }
    }

    fn covers(&self, input: &Path) -> bool {
        input.starts_with(&self.path) || self.target.as_ref().is_some_and(|target| input.starts_with(target))
    }
}

impl Graph {
    /// The elements whose strict keys a change to these absolute paths reaches, each after its dependencies.
    pub fn affected_by(&self, paths: &[PathBuf]) -> Vec<ElementId> {
        let changes: Vec<_> = paths.iter().map(|path| Change::new(path)).collect();
        // Whether staging an element, with what it needs at run time, brings in a changed key.
        let mut spreads = Vec::with_capacity(self.len());
        let mut affected = Vec::new();
        for (id, footprint) in self.ids().zip(&self.footprints) {
            let any_spreads = |ids: &[ElementId]| ids.iter().any(|id| spreads[id.index()]);
            let changed = any_spreads(&self[id].build) || footprint.own.is_touched(&changes);
            let spread =
                changed || any_spreads(&self[id].runtime) || footprint.runtime_links.is_touched(&changes);
            spreads.push(spread);
            affected.extend(changed.then_some(id));
        }
        affected
    }
}
