//! Refuses a project that is loaded twice, unless it is declared as a duplicate or as internal.

use std::fmt::Write;

use bstd_base::{Error, LoadReason, Result};
use bstd_format::{OrderedMap, Scalar};

use super::elements::JunctionMode;
use super::{Loader, ProjectId};

/// One load of a project, with the ancestors that list it under `duplicates` or `internal`.
struct ProjectInstance {
    id: ProjectId,
    duplicated_by: Vec<ProjectId>,
    internal_to: Vec<ProjectId>,
}

impl Loader<'_> {
    pub(super) fn check_conflicts(&mut self) -> Result<()> {
        let mut by_name = OrderedMap::<String, Vec<ProjectInstance>>::default();
        for id in (0..self.projects.len()).map(ProjectId) {
            let name = self[id].header.name.clone();
            let mut instance = ProjectInstance { id, duplicated_by: Vec::new(), internal_to: Vec::new() };
            for ancestor in self.ancestors(id) {
                let header = &self[ancestor].header;
                let (duplicates, internal) =
                    (header.duplicates.get(&name).cloned().unwrap_or_default(), header.internal.clone());
                instance
                    .duplicated_by
                    .extend(self.names_project(ancestor, &duplicates, id)?.then_some(ancestor));
                instance.internal_to.extend(self.names_project(ancestor, &internal, id)?.then_some(ancestor));
            }
            by_name.entry(name).or_default().push(instance);
        }
        for (name, instances) in by_name {
            let undeclared = instances
                .iter()
                .filter(|it| it.duplicated_by.is_empty() && it.internal_to.is_empty())
                .count();
            if undeclared > 1 || (undeclared == 1 && instances.iter().any(|it| !it.duplicated_by.is_empty()))
            {
                return Err(self.conflict(&name, &instances));
            }
        }
        Ok(())
    }

    fn ancestors(&self, id: ProjectId) -> Vec<ProjectId> {
        let mut ancestors = Vec::new();
        for parent in self[id].parent().into_iter().chain(self[id].other_parents.iter().copied()) {
            let new = std::iter::successors(Some(parent), |id| self[*id].parent())
                .take_while(|id| !ancestors.contains(id));
            ancestors.extend(new.collect::<Vec<_>>());
        }
        ancestors
    }

    fn names_project(&mut self, from: ProjectId, junctions: &[Scalar], wanted: ProjectId) -> Result<bool> {
        for junction in junctions {
            if self.subproject(from, junction.as_str(), Some(&junction.at), JunctionMode::AlreadyOpen)?
                == Some(wanted)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn conflict(&self, name: &str, instances: &[ProjectInstance]) -> Error {
        let describe = |id: ProjectId| match &self[id].junction {
            Some(junction) => {
                let referrer = junction.loaded_by.as_ref().map(|at| format!(": {at}")).unwrap_or_default();
                format!("{} ({}){referrer}", self[id].header.name, junction.full_name)
            }
            None => format!("{} (toplevel)", self[id].header.name),
        };
        let mut detail = String::new();
        for instance in instances {
            let _ = writeln!(detail, "{}", describe(instance.id));
            for (label, ids) in
                [("Duplicated by", &instance.duplicated_by), ("Internal to", &instance.internal_to)]
            {
                detail.extend(ids.iter().map(|id| format!("  {label}: {}\n", describe(*id))));
            }
        }
        Error::load(LoadReason::ConflictingJunction, format!("Project '{name}' was loaded in multiple contexts"))
            .detail(detail)
            .hint("Override one junction with the other, or list them under 'junctions' in project.conf as 'duplicates' or 'internal'.")
    }
}
