//! Diagnostics for one file.

use std::path::Path;

use bstd_base::{Domain, Error, LoadReason, Provenance, Result, near_miss};
use bstd_files::real_path;
use bstd_format::{Outline, Variables, parse_str};
use bstd_graph::partial::{PROJECT_FILE, PartialLoad};

use super::report::{Diagnostic, FileDiagnostics, Severity, is_unavailable, unknown_option};
use super::{Analysis, LoadRoot, quoted_after, undefined_variable};
use crate::name::NameKind;
use crate::occurrences::{Occurrence, occurrences};

impl Analysis<'_> {
    pub fn check(&self, path: &Path) -> Result<Vec<Diagnostic>> {
        let path = real_path(path);
        let text = self.text(&path);
        let outline = Outline::new(text.as_deref().unwrap_or_default());
        let mut report =
            FileDiagnostics { occurrences: occurrences(&outline), outline, path, diagnostics: Vec::new() };
        match text.and_then(|text| parse_str(&report.path.to_string_lossy(), &text)) {
            Err(error) if self.is_buildstreams(&report.path) => report.add(&error, None),
            Err(_) => {}
            Ok(_) => self
                .load_root(&report.path)
                .into_iter()
                .for_each(|load_root| self.check_in(&load_root, &mut report)),
        }
        self.python.cancel.check()?;
        report.diagnostics.sort_by_key(|diagnostic| diagnostic.range.start);
        Ok(report.diagnostics)
    }

    /// Whether BuildStream or bstd would read the file. Other tools allow YAML that they do not.
    fn is_buildstreams(&self, path: &Path) -> bool {
        let by_name = match path.extension().and_then(|it| it.to_str()) {
            Some("bst" | "refs") => true,
            Some("yaml") => path.ends_with("bstd.yaml") || path.with_extension("py").exists(),
            _ => path.ends_with(PROJECT_FILE),
        };
        by_name || self.load_root(path).is_some()
    }

    /// Whether `error` says that an included file cannot be read, so that what it defines is unknown.
    fn is_unread_include(&self, error: &Error) -> bool {
        error.is(LoadReason::InvalidYaml)
            || self.overlay.includes.lock().iter().any(|(by, _)| error.location.as_ref() == Some(by))
    }

    fn check_in(&self, load_root: &LoadRoot, report: &mut FileDiagnostics) {
        let is_own = match load_root {
            LoadRoot::Project => report.path == self.project_file(),
            LoadRoot::Element(name) => self.element(&report.path).as_ref() == Some(name),
        };
        let (mut incomplete, mut lacks_include, mut repaired) = (false, false, false);
        let partial = self.load(load_root, |error| {
            let local_location = error.location.as_ref().and_then(|at| self.local_location(at, &report.path));
            let unavailable = is_unavailable(error);
            let is_follow_on = self.follows_from_repairs(error)
                || (repaired && error.domain == Domain::Element)
                || ((incomplete || lacks_include)
                    && (error.is(LoadReason::UnresolvedVariable)
                        || error.is(LoadReason::TrailingListDirective)));
            if !is_follow_on && (local_location.is_some() || is_own || unavailable) {
                report.add(error, local_location.as_ref().map(|at| report.node_range(at)));
            }
            lacks_include |= self.is_unread_include(error);
            // What an element includes cannot declare options.
            incomplete |= unavailable || (lacks_include && *load_root == LoadRoot::Project);
            repaired |= undefined_variable(error).is_none();
            local_location.is_some() || !is_own || unavailable
        });
        match load_root {
            LoadRoot::Project => self.check_defaults(&partial, incomplete, report),
            LoadRoot::Element(name) => self.check_dependencies(name, &partial, report),
        }
        self.check_inactive_branches(&partial, incomplete, report);
        for (list, replaced) in self.overlay.replaced_lists.lock().iter() {
            if report.is_in_file(&list.at) && list.at != replaced.at {
                report.hint_at_directives(&list.at, &replaced.at, replaced.len());
            }
        }
    }

    fn check_dependencies(&self, name: &str, partial: &PartialLoad, report: &mut FileDiagnostics) {
        let Ok(mut loader) = self.loader() else { return };
        if loader.configure_project(&mut PartialLoad::default()).is_err() {
            return;
        }
        for (path, at, error) in loader.broken_dependencies(name, partial) {
            let Some(local_location) = self.local_location(&at, &report.path) else { continue };
            let start = report.outline.position(&local_location);
            let named = report
                .occurrences
                .iter()
                .find(|it| local_location == at && it.name == path && it.range.start >= start);
            let range = named
                .map_or_else(|| report.node_range(&local_location), |occurrence| occurrence.range.clone());
            report.push(&error, range);
        }
    }

    /// Checks the variables and kind overrides of `project.conf`, which the loader checks only when an
    /// element uses them.
    fn check_defaults(&self, partial: &PartialLoad, incomplete: bool, report: &mut FileDiagnostics) {
        let (Some(config), Ok(mut loader)) = (&partial.config, self.loader()) else { return };
        if incomplete || loader.configure_project(&mut PartialLoad::default()).is_err() {
            return;
        }
        let mut declared = config.variables.clone();
        declared.set_text("element-name", "");
        for (kind, node) in config.element_overrides.iter() {
            match loader.kind(kind, node.at()) {
                Err(error)
                    if error.domain == Domain::Load
                        && error.location.as_ref().is_some_and(|at| report.is_in_file(at)) =>
                {
                    report.add(&error, None)
                }
                _ => {}
            }
        }
        let values =
            config.variables.iter().filter(|(_, value)| report.is_in_file(value.at())).collect::<Vec<_>>();
        for (name, value) in values {
            let text =
                value.scalar(name).inspect_err(|error| report.add(error, None)).map_or("", |it| it.as_str());
            for used in Variables::referred_to(text).filter(|used| !declared.contains(used)) {
                let error =
                    Variables::undefined(&declared, used, value.at()).detail("Every element must define it.");
                if !self.follows_from_repairs(&error) {
                    let ranges = report.exact_ranges(&error, value.at());
                    ranges.into_iter().for_each(|range| report.push_as(Severity::Warning, &error, range));
                }
            }
        }
    }

    /// Checks the names in conditional branches that the current option values rule out, which the loader
    /// skips.
    fn check_inactive_branches(&self, partial: &PartialLoad, incomplete: bool, report: &mut FileDiagnostics) {
        let options: Vec<_> = partial
            .config
            .iter()
            .flat_map(|config| config.options.iter())
            .map(|it| it.name.as_str())
            .collect();
        let knows_options = partial.config.is_some() && !incomplete;
        let fault = |Occurrence { kind, name, conditionally_needed, .. }: &Occurrence| match kind {
            NameKind::Option if knows_options && !options.contains(&name.as_str()) => {
                let error = Error::load(LoadReason::ExpressionFailed, format!("'{name}' is not an option"));
                Some(error.suggest(name, options.iter().copied())).filter(|it| !self.follows_from_repairs(it))
            }
            NameKind::Element | NameKind::File if *conditionally_needed && !name.contains(':') => {
                let message = format!("Could not find '{name}', which other option values would need");
                self.file_of(*kind, name).is_none().then(|| Error::load(LoadReason::MissingFile, message))
            }
            _ => None,
        };
        let is_unreported =
            |it: &&Occurrence| !report.diagnostics.iter().any(|known| known.range.contains(&it.range.start));
        let faults: Vec<_> = report
            .occurrences
            .iter()
            .filter(is_unreported)
            .filter_map(|it| Some((fault(it)?, it.range.clone())))
            .collect();
        faults.into_iter().for_each(|(error, range)| report.push_as(Severity::Warning, &error, range));
    }

    /// Whether `error` is about something that a repair removed.
    fn follows_from_repairs(&self, error: &Error) -> bool {
        let removed = self.overlay.removed_keys.lock();
        let was_removed = |name: &str| removed.iter().any(|key| key == name);
        let was_misspelt = |key| near_miss(key, removed.iter().map(String::as_str)).is_some();
        undefined_variable(error).or(unknown_option(error)).is_some_and(was_removed)
            || quoted_after(error, "expected key '").is_some_and(|key| was_removed(key) || was_misspelt(key))
    }

    /// `at` if it is in `path`, or else the include in `path` that leads to its file.
    fn local_location(&self, at: &Provenance, path: &Path) -> Option<Provenance> {
        let includes = self.overlay.includes.lock();
        let includer = |at: &&Provenance| {
            includes.iter().find(|(_, file)| at.file().is_some_and(|it| it.path == *file)).map(|(by, _)| by)
        };
        let mut way = std::iter::successors(Some(at), includer).take(includes.len() + 1);
        way.find(|at| at.file().is_some_and(|file| file.path == path)).cloned()
    }
}
