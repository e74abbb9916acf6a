//! Detects files that one staged artifact overwrites in another.

use std::collections::HashMap;
use std::collections::hash_map::Entry::Vacant;
use std::fmt::Write;

use bstd_base::{Domain, Error, Reason, Reporter, Result};
use bstd_format::OrderedMap;
use bstd_store::{Entry, Glob, ImportReport, Tree};

use super::splits::SplitFilter;
use crate::{BuildHost, ElementId, FatalWarnings};

/// What to do when staging overwrites files of an earlier staging step.
#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OverlapAction {
    Error,
    Warning,
    Ignore,
}

/// One artifact of a staging step, with what it overwrote and what was left out.
pub(crate) struct StagedArtifact {
    pub id: ElementId,
    pub files: Tree,
    pub filter: Option<SplitFilter>,
    pub report: ImportReport,
}

impl StagedArtifact {
    fn wrote(&self, path: &str) -> bool {
        matches!(self.files.get(path), Some(Entry::File(_) | Entry::Symlink(_)))
            && self.filter.as_ref().is_none_or(|filter| filter.keeps(path))
            && !self.report.ignored.iter().any(|ignored| ignored == path)
    }
}

/// The artifacts that one call staged, in order, at one place.
pub(crate) struct StagingStep {
    pub location: String,
    pub staged: Vec<StagedArtifact>,
}

pub(crate) struct OverlapChecker<'a> {
    pub host: &'a dyn BuildHost,
    pub reporter: &'a Reporter,
    pub fatal: &'a FatalWarnings,
}

impl StagingStep {
    fn absolute(&self, path: &str) -> String {
        format!("{}/{path}", self.location.trim_end_matches('/'))
    }

    /// For each overwritten path, the elements of this step that wrote it, in order.
    fn writers(&self) -> OrderedMap<&str, Vec<ElementId>> {
        let mut writers = OrderedMap::<&str, Vec<ElementId>>::default();
        for (position, staged) in self.staged.iter().enumerate() {
            for path in &staged.report.overwritten {
                let first =
                    || self.staged[..position].iter().find(|earlier| earlier.wrote(path)).map(|it| it.id);
                writers.entry(path).or_insert_with(|| first().into_iter().collect()).push(staged.id);
            }
        }
        writers
    }

    fn writer_of(&self, absolute: &str) -> Option<ElementId> {
        let path = absolute.trim_start_matches('/').strip_prefix(self.location.trim_matches('/'))?;
        let path = if self.location.trim_matches('/').is_empty() { path } else { path.strip_prefix('/')? };
        self.staged.iter().find(|staged| staged.wrote(path)).map(|staged| staged.id)
    }
}

impl OverlapChecker<'_> {
    pub fn check(&self, step: &StagingStep, earlier: &[StagingStep], action: OverlapAction) -> Result<()> {
        let writers = step.writers();
        self.check_within_step(step, &writers)?;
        self.check_unstaged(step)?;
        self.check_across_steps(step, &writers, earlier, action)
    }

    fn names(&self, ids: impl Iterator<Item = ElementId>, separator: &str) -> String {
        ids.map(|id| self.host.subject(id).name).collect::<Vec<_>>().join(separator)
    }

    fn whitelist(&self, id: ElementId) -> Result<Vec<Glob>> {
        let mut bst = self.host.contents(id)?.public.section("bst")?;
        // A plugin may have added entries while it built.
        if bst.strings("overlap-whitelist")?.iter().any(|pattern| pattern.contains("%{")) {
            bst = self.host.settings(id)?.variables.expand(&bst)?;
        }
        Ok(bst.strings("overlap-whitelist")?.iter().map(|pattern| Glob::new(pattern)).collect())
    }

    fn check_within_step(
        &self,
        step: &StagingStep,
        writers: &OrderedMap<&str, Vec<ElementId>>,
    ) -> Result<()> {
        let mut whitelists = HashMap::new();
        let mut lines = String::new();
        for (path, ids) in writers {
            let mut offenders = Vec::new();
            for &id in &ids[1..] {
                if let Vacant(slot) = whitelists.entry(id) {
                    slot.insert(self.whitelist(id)?);
                }
                if !whitelists[&id].iter().any(|glob| glob.matches(&format!("/{path}"))) {
                    offenders.push(id);
                }
            }
            if !offenders.is_empty() {
                let verb = if offenders.len() == 1 { "is" } else { "are" };
                let who = self.names(offenders.into_iter(), " and ");
                let order = self.names(ids.iter().rev().copied(), " above ");
                let path = step.absolute(path);
                let _ = writeln!(
                    lines,
                    "{path}: {who} {verb} not permitted to overlap other elements, order {order}"
                );
            }
        }
        if lines.is_empty() {
            return Ok(());
        }
        let detail = format!("Files staged at {} overwrite one another:\n{lines}", step.location);
        self.fatal.raise(
            self.reporter,
            FatalWarnings::OVERLAPS,
            "Non-whitelisted overlaps detected",
            Some(&detail),
        )
    }

    fn check_unstaged(&self, step: &StagingStep) -> Result<()> {
        let mut detail = String::new();
        for staged in &step.staged {
            for path in &staged.report.ignored {
                let _ =
                    writeln!(detail, "{}: from {}", step.absolute(path), self.host.subject(staged.id).name);
            }
        }
        if detail.is_empty() {
            return Ok(());
        }
        let text = "Files were left out because a directory with contents is in their place";
        self.fatal.raise(self.reporter, FatalWarnings::UNSTAGED_FILES, text, Some(&detail))
    }

    fn check_across_steps(
        &self,
        step: &StagingStep,
        writers: &OrderedMap<&str, Vec<ElementId>>,
        earlier: &[StagingStep],
        action: OverlapAction,
    ) -> Result<()> {
        let mut detail = String::new();
        for (path, ids) in writers {
            let &[id] = ids.as_slice() else { continue };
            let path = step.absolute(path);
            if let Some((overwritten, place)) =
                earlier.iter().rev().find_map(|it| Some((it.writer_of(&path)?, &it.location)))
            {
                let (name, overwritten) = (self.host.subject(id).name, self.host.subject(overwritten).name);
                let _ = writeln!(
                    detail,
                    "{path}: {name} overwrites the file that {overwritten} staged at {place}"
                );
            }
        }
        match action {
            _ if detail.is_empty() => Ok(()),
            OverlapAction::Ignore => Ok(()),
            OverlapAction::Warning => {
                self.fatal.raise(self.reporter, FatalWarnings::OVERLAPS, "Overlaps detected", Some(&detail))
            }
            OverlapAction::Error => {
                Err(Error::new(Domain::Element, "Overlaps detected").detail(detail).reason(Reason::Overlaps))
            }
        }
    }
}
