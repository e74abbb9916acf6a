//! From a name to where it is defined and used, and what it stands for.

use std::ops::Range;
use std::path::{Path, PathBuf};

use bstd_base::{Provenance, Result, normalize};
use bstd_files::real_path;
use bstd_format::{Mapping, Outline, Position, Variables};
use bstd_graph::partial::{ElementKindBase, PartialLoad, ProjectConfig};

use super::report::{key_range, span_of};
use super::{Analysis, LoadRoot};
use crate::name::{NameKind, Span};
use crate::occurrences::{Occurrence, occurrences};

/// The text to show for the name under the cursor.
pub struct Hover {
    pub range: Range<Position>,
    pub markdown: String,
    /// The element that it is about, if it is about one.
    pub element: Option<String>,
}

/// An element, variable or option that matches a search.
pub struct Symbol {
    pub name: String,
    pub kind: NameKind,
    pub span: Span,
}

/// The variables in force at some place.
#[derive(Default)]
pub(super) struct VariableScope {
    pub written: Mapping,
    pub resolved: Variables,
}

impl Analysis<'_> {
    pub fn definition(&mut self, path: &Path, position: Position) -> Result<Option<Span>> {
        let path = &real_path(path);
        let Some(occurrence) = self.occurrence_at(path, position)? else { return Ok(None) };
        let partial = self.partial(path);
        let at = match (occurrence.kind, &partial.config) {
            (NameKind::Variable, Some(config)) => {
                let scope = self.scope(path, &partial, occurrence.overridden_kind.as_deref());
                match exporting_option(config, &scope, &occurrence.name) {
                    Some(option) => option_location(config, option),
                    None => scope.written.get(&occurrence.name).map(|value| value.at().clone()),
                }
            }
            (NameKind::Option, Some(config)) => option_location(config, &occurrence.name),
            _ => return Ok(self.file_of(occurrence.kind, &occurrence.name).map(whole_file)),
        };
        Ok(at.and_then(|at| span_of(&at, key_range)))
    }

    /// The uses of the name at `position`, or of the file itself, within the project's own files.
    pub fn references(&mut self, path: &Path, position: Position) -> Result<Vec<Span>> {
        let path = &real_path(path);
        let named = occurrence_under(&Outline::new(&self.text(path)?), position).map(|it| (it.kind, it.name));
        let as_include =
            || Some((NameKind::File, path.strip_prefix(&self.settings.directory).ok()?.to_str()?.to_owned()));
        let itself = || self.element(path).map(|name| (NameKind::Element, name)).or_else(as_include);
        let Some((kind, name)) = named.or_else(itself) else { return Ok(Vec::new()) };
        let last_part = name.rsplit(['/', ':']).next().unwrap_or_default();
        let mut spans = Vec::new();
        for path in self.index(None).into_keys() {
            let Some(text) = self.text(&path).ok().filter(|text| text.contains(last_part)) else { continue };
            let found = occurrences(&Outline::new(&text)).into_iter();
            let same = found.filter(|it| it.kind == kind && normalize(&it.name) == normalize(&name));
            spans.extend(same.map(|it| Span { path: path.clone(), range: it.range }));
        }
        Ok(spans)
    }

    pub fn hover(&mut self, path: &Path, position: Position) -> Result<Option<Hover>> {
        let path = &real_path(path);
        let Some(occurrence) = self.occurrence_at(path, position)? else { return Ok(None) };
        let (partial, name) = (self.partial(path), occurrence.name.as_str());
        let markdown = match (occurrence.kind, &partial.config) {
            (NameKind::Variable, Some(config)) => describe_variable(
                config,
                &self.scope(path, &partial, occurrence.overridden_kind.as_deref()),
                name,
            ),
            (NameKind::Option, Some(config)) => {
                config.options.iter().find(|it| it.name == name).map(|option| {
                    let (kind, value) = (&option.kind, option.value.as_argument());
                    format!("**{name}** ({kind} option) is `{value}`\n\n{}", option.description)
                })
            }
            (NameKind::Element, _) => self.describe_element(&occurrence),
            _ => None,
        };
        let element = (occurrence.kind == NameKind::Element).then_some(occurrence.name);
        Ok(markdown.map(|markdown| Hover { range: occurrence.range, markdown, element }))
    }

    pub fn symbols(&self, query: &str) -> Vec<Symbol> {
        let query = query.to_lowercase();
        let matches = |name: &str| {
            let mut letters = name.chars().flat_map(char::to_lowercase);
            query.chars().all(|wanted| letters.any(|letter| letter == wanted))
        };
        let folder = self.element_folder();
        let element =
            |name: String| Symbol { span: whole_file(folder.join(&name)), name, kind: NameKind::Element };
        let mut symbols: Vec<_> =
            self.element_names(&folder).into_iter().filter(|name| matches(name)).map(element).collect();
        let Some(config) = self.load(&LoadRoot::Project, |_| true).config else { return symbols };
        let options = config.root.section("options").unwrap_or_default();
        for (kind, section) in [(NameKind::Variable, &config.variables), (NameKind::Option, &options)] {
            symbols.extend(section.iter().filter(|(name, _)| matches(name)).filter_map(|(name, node)| {
                Some(Symbol { name: name.to_owned(), kind, span: span_of(node.at(), key_range)? })
            }));
        }
        symbols
    }

    pub(super) fn scope(
        &self,
        path: &Path,
        partial: &PartialLoad,
        overridden_kind: Option<&str>,
    ) -> VariableScope {
        let Some(config) = &partial.config else { return VariableScope::default() };
        let base = overridden_kind.and_then(|kind| self.kind_base(kind)).or(partial.base.clone());
        let inherited = base.and_then(|base| base.sections.section("variables").ok());
        let mut written = inherited.unwrap_or_else(|| config.variables.clone());
        let own = partial.node.as_ref().and_then(|node| node.section("variables").ok()).unwrap_or_default();
        own.iter().for_each(|(name, value)| written.insert(name, value.clone()));
        written.entries_mut().retain(|name, value| value.scalar(name).is_ok());
        written.set_text("element-name", self.element(path).as_deref().unwrap_or("<element>"));
        VariableScope { resolved: Variables::new(&written).unwrap_or_default(), written }
    }

    pub(super) fn kind_base(&self, kind: &str) -> Option<std::sync::Arc<ElementKindBase>> {
        let mut loader = self.loader().ok()?;
        loader.configure_project(&mut PartialLoad::default()).ok()?;
        loader.kind(kind, &Provenance::default()).ok()
    }

    fn occurrence_at(&mut self, path: &Path, position: Position) -> Result<Option<Occurrence>> {
        let written = self.outline_and_blank_errors(path, None)?;
        let blanked = Outline::new(&self.text(path)?);
        Ok(occurrence_under(&blanked, position).or_else(|| occurrence_under(&written, position)))
    }

    pub(super) fn file_of(&self, kind: NameKind, name: &str) -> Option<PathBuf> {
        let (junction, name) = split_junction(name);
        let (project, elements) = self.folders(junction)?;
        let path = real_path(&if kind == NameKind::Element { elements } else { project }.join(name));
        (path.is_file() || self.overlay.buffers.contains_key(&path)).then_some(path)
    }

    /// The folder of a project, and that of its elements.
    pub(super) fn folders(&self, junction: Option<&str>) -> Option<(PathBuf, PathBuf)> {
        match junction {
            Some(junction) => self.loader().ok()?.folders(junction).ok(),
            None => Some((self.settings.directory.clone(), self.element_folder())),
        }
    }

    fn describe_element(&self, occurrence: &Occurrence) -> Option<String> {
        let root =
            bstd_format::parse_str("", &self.text(&self.file_of(occurrence.kind, &occurrence.name)?).ok()?)
                .ok()?;
        let heading = format!("**{}** (`{}` element)", occurrence.name, root.str("kind").ok()?);
        Some(
            root.str("description")
                .map_or(heading.clone(), |description| format!("{heading}\n\n{description}")),
        )
    }
}

pub(super) fn split_junction(path: &str) -> (Option<&str>, &str) {
    path.rsplit_once(':').map_or((None, path), |(junction, name)| (Some(junction), name))
}

fn occurrence_under(outline: &Outline, position: Position) -> Option<Occurrence> {
    let touching =
        occurrences(outline).into_iter().filter(|it| (it.range.start..=it.range.end).contains(&position));
    touching.min_by_key(|it| it.range.end == position)
}

fn whole_file(path: PathBuf) -> Span {
    Span { path, range: Range::default() }
}

fn option_location(config: &ProjectConfig, name: &str) -> Option<Provenance> {
    Some(config.root.section("options").ok()?.get(name)?.at().clone())
}

/// The option that a variable has its value from.
fn exporting_option<'p>(config: &'p ProjectConfig, scope: &VariableScope, name: &str) -> Option<&'p str> {
    let is_the_projects = scope.written.get(name)?.at() == config.variables.get(name)?.at();
    let exporting =
        config.options.iter().filter(|it| is_the_projects && it.variable.as_deref() == Some(name));
    exporting.last().map(|option| option.name.as_str())
}

fn describe_variable(config: &ProjectConfig, scope: &VariableScope, name: &str) -> Option<String> {
    let written = scope.written.scalar(name).ok()?;
    let value = scope.resolved.get(name).unwrap_or(written.as_str());
    let origin = match (exporting_option(config, scope, name), written.at.file()) {
        (Some(option), _) => format!("Set by the option `{option}`"),
        (None, Some(file)) if file.path.is_absolute() => {
            format!("Set in `{}`, line {}", file.name, written.at.line())
        }
        (None, _) => "Set by default".to_owned(),
    };
    let unexpanded =
        if value == written.as_str() { ".".to_owned() } else { format!(" as\n```\n{}\n```", written.text) };
    Some(format!("**%{{{name}}}**\n```\n{value}\n```\n{origin}{unexpanded}"))
}
