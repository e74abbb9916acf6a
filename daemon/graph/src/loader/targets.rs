//! From what the user typed to element names.

use std::path::Path;

use bstd_base::{Domain, Error, LoadReason, Reason, Result};
use bstd_format::OrderedMap;
use bstd_store::Glob;

use super::elements::JunctionMode;
use super::{LoadedId, Loader, TOPLEVEL};
use crate::Targets;

impl Targets {
    pub fn is_glob(pattern: &str) -> bool {
        pattern.contains(['*', '?', '['])
    }

    /// Refuses what cannot name an element.
    pub fn check_patterns(patterns: &[String]) -> Result<()> {
        let invalid: Vec<&str> =
            patterns.iter().map(String::as_str).filter(|it| !it.ends_with(".bst")).collect();
        if invalid.is_empty() {
            return Ok(());
        }
        Err(Error::new(Domain::Stream, format!("Not element names or globs: {}", invalid.join(", ")))
            .reason(Reason::InvalidElementNames)
            .hint("They must end in '.bst'."))
    }
}

impl Loader<'_> {
    pub(super) fn expand_targets(&self, targets: &Targets) -> Result<Vec<String>> {
        let header = &self[TOPLEVEL].header;
        let all = || self.reader.element_names(&header.element_directory);
        let patterns = match &targets.patterns[..] {
            [] if targets.or_defaults && header.default_targets.is_empty() => return Ok(all()),
            [] if targets.or_defaults => &header.default_targets,
            given => given,
        };
        Targets::check_patterns(patterns)?;
        let (globs, names): (Vec<_>, Vec<_>) = patterns.iter().partition(|pattern| Targets::is_glob(pattern));
        let mut names: OrderedMap<String, ()> = names.into_iter().map(|name| (name.clone(), ())).collect();
        for pattern in globs {
            let glob = Glob::rooted(pattern);
            let matching: Vec<_> = all().into_iter().filter(|name| glob.matches(name)).collect();
            if matching.is_empty() {
                self.reporter().warn(&format!("No elements matched the glob expression: {pattern}"));
            }
            names.extend(matching.into_iter().map(|name| (name, ())));
        }
        Ok(names.into_keys().collect())
    }

    pub(super) fn load_targets(&mut self, names: &[String]) -> Result<Vec<LoadedId>> {
        let mut loaded = Vec::with_capacity(names.len());
        for name in names {
            if Path::new(name).is_absolute() {
                let folder = self[TOPLEVEL].header.element_directory.display();
                return Err(Error::load(
                    LoadReason::InvalidData,
                    format!("Target '{name}' must be relative to {folder}"),
                ));
            }
            loaded.extend(self.load_path(TOPLEVEL, name, None, JunctionMode::Open)?);
        }
        Ok(loaded)
    }
}
