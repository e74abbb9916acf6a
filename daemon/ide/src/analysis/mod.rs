//! One editor call, with unsaved text in place of files.
//!
//! - [`Analysis`] holds the call's buffers. `check`, `complete` and `navigate` add its public methods.
//! - `index` finds a file's [`LoadRoot`]: the project or the element that must be loaded to see it in
//!   context.
//! - `report` turns the loader's errors into [`Diagnostic`]s at the exact text.
//!
//! [`Analysis::load`] runs the real loader, so its messages are those of a build. The loader stops at its
//! first error. To find the next, a [`Repair`] removes the invalid node from the parsed file, and the loader
//! runs again.
//!
//! Invariants:
//! - Repairs and blanked lines exist only in the call's [`Overlay`], never in the shared cache of files.
//! - An error that a repair itself caused is not reported.

mod check;
mod complete;
mod index;
mod navigate;
mod report;

pub use complete::Completion;
pub use navigate::{Hover, Symbol};
pub use report::{Diagnostic, Severity};

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::{Error, LoadReason, Result};
use bstd_files::{Files, Overlay, Repair, read_yaml, real_path};
use bstd_format::{Outline, parse_str};
use bstd_graph::partial::{PROJECT_FILE, PartialLoad, PartialLoader};
use bstd_graph::{JunctionFetcher, LoadSettings};
use bstd_plugins::Python;

use crate::cache::{EditorCache, EditorCacheSlot};

const MAX_REPAIRS: usize = 100;

/// What is loaded to see a file in its context.
#[derive(Clone, PartialEq)]
enum LoadRoot {
    Project,
    Element(String),
}

/// One editor call.
pub struct Analysis<'a> {
    files: &'a Files,
    settings: &'a LoadSettings,
    fetcher: &'a dyn JunctionFetcher,
    cache: Arc<EditorCache>,
    python: Python,
    overlay: Overlay,
}

impl<'a> Analysis<'a> {
    pub fn new(
        cache: &EditorCacheSlot,
        files: &'a Files,
        settings: &'a LoadSettings,
        python: &Python,
        fetcher: &'a dyn JunctionFetcher,
        buffers: BTreeMap<PathBuf, String>,
    ) -> Result<Self> {
        let cache = cache.for_call(&python.store)?;
        let mut python = python.for_job(python.cancel.clone());
        python.results = cache.results.clone();
        let buffers = buffers.into_iter().map(|(path, text)| (real_path(&path), text.into())).collect();
        Ok(Self {
            files,
            settings,
            fetcher,
            cache,
            python,
            overlay: Overlay { buffers, ..Overlay::default() },
        })
    }

    fn loader(&self) -> Result<PartialLoader<'_>> {
        PartialLoader::open(
            &self.cache.loader,
            self.files,
            self.settings,
            &self.python,
            self.fetcher,
            &self.overlay,
        )
    }

    fn text(&self, path: &Path) -> Result<Arc<str>> {
        if let Some(text) = self.overlay.buffers.get(path) {
            return Ok(text.clone());
        }
        let name = path.display().to_string();
        let missing = |error| Error::load(LoadReason::MissingFile, format!("Could not read {name}: {error}"));
        bstd_format::decode(&read_yaml(path).map_err(missing)?, &name)
    }

    /// Loads `load_root`, repairing each error and trying again. It stops at an error that cannot be
    /// repaired, or for which `should_continue` is false.
    fn load(&self, load_root: &LoadRoot, mut should_continue: impl FnMut(&Error) -> bool) -> PartialLoad {
        let mut partial = PartialLoad::default();
        for _ in 0..MAX_REPAIRS {
            let outcome = self.loader().and_then(|mut loader| match load_root {
                LoadRoot::Project => loader.configure_project(&mut partial),
                LoadRoot::Element(name) => loader.configure_element(name, &mut partial),
            });
            let Err(error) = outcome else { break };
            let repair = error
                .location
                .clone()
                .map(|at| Repair { at, variable: undefined_variable(&error).map(str::to_owned) });
            let is_new = repair.as_ref().is_none_or(|repair| !self.overlay.repairs.lock().contains(repair));
            match repair.filter(|_| is_new).map(|repair| (should_continue(&error), repair)) {
                Some((true, repair)) => self.overlay.repairs.lock().push(repair),
                None if is_new => {
                    should_continue(&error);
                    break;
                }
                _ => break,
            }
        }
        partial
    }

    /// Outlines a file as it is, and then blanks the lines that keep it from parsing, `suspect` first.
    fn outline_and_blank_errors(&mut self, path: &Path, suspect: Option<u32>) -> Result<Outline> {
        const MAX_BLANKED: usize = 20;
        let text = self.text(path)?;
        let outline = Outline::new(&text);
        let mut lines = outline.lines.clone();
        for attempt in 0..MAX_BLANKED {
            let text = lines.join("\n");
            let Err(error) = parse_str("", &text) else {
                self.overlay.buffers.extend((attempt > 0).then(|| (path.to_owned(), text.into())));
                break;
            };
            let fault = error.location.as_ref().map(|at| outline.position(at).line);
            let line = suspect.filter(|_| attempt == 0).or(fault).unwrap_or_default();
            let upto = lines.iter_mut().take(line as usize + 1);
            upto.filter(|line| !line.trim().is_empty()).last().into_iter().for_each(String::clear);
        }
        Ok(outline)
    }

    /// Loads as much of a file's context as its errors allow.
    fn partial(&self, path: &Path) -> PartialLoad {
        let partial = self.load(&self.load_root(path).unwrap_or(LoadRoot::Project), |_| true);
        if partial.config.is_some() { partial } else { self.load(&LoadRoot::Project, |_| true) }
    }

    fn project_file(&self) -> PathBuf {
        real_path(&self.settings.directory.join(PROJECT_FILE))
    }
}

/// What the message has between `before` and the next single quote.
fn quoted_after<'e>(error: &'e Error, before: &str) -> Option<&'e str> {
    Some(error.message.split_once(before)?.1.split_once('\'')?.0)
}

fn undefined_variable(error: &Error) -> Option<&str> {
    quoted_after(error, "undefined variable '").filter(|_| error.is(LoadReason::UnresolvedVariable))
}
