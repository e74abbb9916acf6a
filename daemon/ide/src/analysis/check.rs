//! All that is wrong with one file.

use std::path::Path;

use bstd_base::{Domain, Error, LoadReason, Provenance, Result, near_miss};
use bstd_files::real_path;
use bstd_format::{Outline, Variables, parse_str};
use bstd_graph::partial::PartialLoad;

use super::report::{Diagnostic, Report, Severity, is_unavailable, unknown_option};
use super::{Analysis, Host, quoted_after, undefined_variable};
use crate::mentions::{Mention, mentions};
use crate::name::NameKind;

impl Analysis<'_> {
    pub fn check(&self, path: &Path) -> Result<Vec<Diagnostic>> {
        let path = real_path(path);
        let text = self.text(&path);
        let outline = Outline::new(text.as_deref().unwrap_or_default());
        let mut report = Report { mentions: mentions(&outline), outline, path, diagnostics: Vec::new() };
        match text.and_then(|text| parse_str(&report.path.to_string_lossy(), &text)) {
            Err(error) => report.add(&error, None),
            Ok(_) => self.host(&report.path).into_iter().for_each(|host| self.check_in(&host, &mut report)),
        }
        self.python.cancel.check()?;
        report.diagnostics.sort_by_key(|diagnostic| diagnostic.range.start);
        Ok(report.diagnostics)
    }

    fn check_in(&self, host: &Host, report: &mut Report) {
        let is_own = match host {
            Host::Project => report.path == self.project_file(),
            Host::Element(name) => self.element(&report.path).as_ref() == Some(name),
        };
        let (mut incomplete, mut repaired) = (false, false);
        let partial = self.load(host, |error| {
            let lead = error.location.as_ref().and_then(|at| self.lead(at, &report.path));
            let unavailable = is_unavailable(error);
            let is_echo = self.follows_from_repairs(error)
                || (repaired && error.domain == Domain::Element)
                || (incomplete
                    && (error.is(LoadReason::UnresolvedVariable)
                        || error.is(LoadReason::TrailingListDirective)));
            if !is_echo && (lead.is_some() || is_own || unavailable) {
                report.add(error, lead.as_ref().map(|at| report.node_range(at)));
            }
            incomplete |= unavailable;
            repaired |= undefined_variable(error).is_none();
            lead.is_some() || !is_own || unavailable
        });
        match host {
            Host::Project => self.check_defaults(&partial, incomplete, report),
            Host::Element(name) => self.check_dependencies(name, &partial, report),
        }
        self.check_unreached(&partial, incomplete, report);
        for (list, replaced) in self.overlay.replaced_lists.lock().iter() {
            if report.holds(&list.at) && list.at != replaced.at {
                report.hint_at_directives(&list.at, &replaced.at, replaced.len());
            }
        }
    }

    fn check_dependencies(&self, name: &str, partial: &PartialLoad, report: &mut Report) {
        let Ok(mut loader) = self.loader() else { return };
        if loader.configure_project(&mut PartialLoad::default()).is_err() {
            return;
        }
        for (path, at, error) in loader.broken_dependencies(name, partial) {
            let Some(lead) = self.lead(&at, &report.path) else { continue };
            let start = report.outline.position(&lead);
            let named =
                report.mentions.iter().find(|it| lead == at && it.name == path && it.range.start >= start);
            let range = named.map_or_else(|| report.node_range(&lead), |mention| mention.range.clone());
            report.push(&error, range);
        }
    }

    /// What `project.conf` gives to elements fails only once one is loaded.
    fn check_defaults(&self, partial: &PartialLoad, incomplete: bool, report: &mut Report) {
        let (Some(pass), Ok(mut loader)) = (&partial.pass, self.loader()) else { return };
        if incomplete || loader.configure_project(&mut PartialLoad::default()).is_err() {
            return;
        }
        let mut declared = pass.variables.clone();
        declared.set_text("element-name", "");
        for (kind, node) in pass.element_overrides.iter() {
            match loader.kind(kind, node.at()) {
                Err(error)
                    if error.domain == Domain::Load
                        && error.location.as_ref().is_some_and(|at| report.holds(at)) =>
                {
                    report.add(&error, None)
                }
                _ => {}
            }
        }
        let values = pass.variables.iter().filter(|(_, value)| report.holds(value.at())).collect::<Vec<_>>();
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

    /// The loader passes over what the options' present values rule out.
    fn check_unreached(&self, partial: &PartialLoad, incomplete: bool, report: &mut Report) {
        let options: Vec<_> =
            partial.pass.iter().flat_map(|pass| pass.options.iter()).map(|it| it.name.as_str()).collect();
        let knows_options = partial.pass.is_some() && !incomplete;
        let fault = |Mention { kind, name, conditionally_needed, .. }: &Mention| match kind {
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
        let is_news =
            |it: &&Mention| !report.diagnostics.iter().any(|known| known.range.contains(&it.range.start));
        let faults: Vec<_> = report
            .mentions
            .iter()
            .filter(is_news)
            .filter_map(|it| Some((fault(it)?, it.range.clone())))
            .collect();
        faults.into_iter().for_each(|(error, range)| report.push_as(Severity::Warning, &error, range));
    }

    /// Whether it complains of something that a repair took out.
    fn follows_from_repairs(&self, error: &Error) -> bool {
        let removed = self.overlay.removed_keys.lock();
        let was_removed = |name: &str| removed.iter().any(|key| key == name);
        let was_misspelt = |key| near_miss(key, removed.iter().map(String::as_str)).is_some();
        undefined_variable(error).or(unknown_option(error)).is_some_and(was_removed)
            || quoted_after(error, "expected key '").is_some_and(|key| was_removed(key) || was_misspelt(key))
    }

    /// The place in `path` that is `at`, or whose include leads there.
    fn lead(&self, at: &Provenance, path: &Path) -> Option<Provenance> {
        let includes = self.overlay.includes.lock();
        let includer = |at: &&Provenance| {
            includes.iter().find(|(_, file)| at.file().is_some_and(|it| it.path == *file)).map(|(by, _)| by)
        };
        let mut way = std::iter::successors(Some(at), includer).take(includes.len() + 1);
        way.find(|at| at.file().is_some_and(|file| file.path == path)).cloned()
    }
}
