//! From a name to where it is defined and used, and what it stands for.

use std::ops::Range;
use std::path::{Path, PathBuf};

use bstd_base::{Provenance, Result, normalize};
use bstd_files::real_path;
use bstd_format::{Mapping, Outline, Position, Variables};
use bstd_graph::partial::{KindBase, PartialLoad, Pass};

use super::report::{key_range, span_of};
use super::{Analysis, Host};
use crate::mentions::{Mention, mentions};
use crate::name::{NameKind, Span};

pub struct Hover {
    pub range: Range<Position>,
    pub markdown: String,
    /// The element that it is about, if it is about one.
    pub element: Option<String>,
}

pub struct Symbol {
    pub name: String,
    pub kind: NameKind,
    pub span: Span,
}

/// The variables in force at some place.
#[derive(Default)]
pub(super) struct Scope {
    pub written: Mapping,
    pub resolved: Variables,
}

impl Analysis<'_> {
    pub fn definition(&mut self, path: &Path, position: Position) -> Result<Option<Span>> {
        let path = &real_path(path);
        let Some(mention) = self.mention_at(path, position)? else { return Ok(None) };
        let partial = self.partial(path);
        let at = match (mention.kind, &partial.pass) {
            (NameKind::Variable, Some(pass)) => {
                let scope = self.scope(path, &partial, mention.overridden_kind.as_deref());
                match exporter(pass, &scope, &mention.name) {
                    Some(option) => option_place(pass, option),
                    None => scope.written.get(&mention.name).map(|value| value.at().clone()),
                }
            }
            (NameKind::Option, Some(pass)) => option_place(pass, &mention.name),
            _ => return Ok(self.file_of(mention.kind, &mention.name).map(whole_file)),
        };
        Ok(at.and_then(|at| span_of(&at, key_range)))
    }

    /// Within the project's own files.
    pub fn references(&mut self, path: &Path, position: Position) -> Result<Vec<Span>> {
        let path = &real_path(path);
        let named = touched(&Outline::new(&self.text(path)?), position).map(|it| (it.kind, it.name));
        let as_include =
            || Some((NameKind::File, path.strip_prefix(&self.settings.directory).ok()?.to_str()?.to_owned()));
        let itself = || self.element(path).map(|name| (NameKind::Element, name)).or_else(as_include);
        let Some((kind, name)) = named.or_else(itself) else { return Ok(Vec::new()) };
        let last_part = name.rsplit(['/', ':']).next().unwrap_or_default();
        let mut spans = Vec::new();
        for path in self.index(None).into_keys() {
            let Some(text) = self.text(&path).ok().filter(|text| text.contains(last_part)) else { continue };
            let found = mentions(&Outline::new(&text)).into_iter();
            let same = found.filter(|it| it.kind == kind && normalize(&it.name) == normalize(&name));
            spans.extend(same.map(|it| Span { path: path.clone(), range: it.range }));
        }
        Ok(spans)
    }

    pub fn hover(&mut self, path: &Path, position: Position) -> Result<Option<Hover>> {
        let path = &real_path(path);
        let Some(mention) = self.mention_at(path, position)? else { return Ok(None) };
        let (partial, name) = (self.partial(path), mention.name.as_str());
        let markdown = match (mention.kind, &partial.pass) {
            (NameKind::Variable, Some(pass)) => {
                describe_variable(pass, &self.scope(path, &partial, mention.overridden_kind.as_deref()), name)
            }
            (NameKind::Option, Some(pass)) => pass.options.iter().find(|it| it.name == name).map(|option| {
                let (kind, value) = (&option.kind, option.value.as_argument());
                format!("**{name}** ({kind} option) is `{value}`\n\n{}", option.description)
            }),
            (NameKind::Element, _) => self.describe_element(&mention),
            _ => None,
        };
        let element = (mention.kind == NameKind::Element).then_some(mention.name);
        Ok(markdown.map(|markdown| Hover { range: mention.range, markdown, element }))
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
        let Some(pass) = self.load(&Host::Project, |_| true).pass else { return symbols };
        let options = pass.root.section("options").unwrap_or_default();
        for (kind, section) in [(NameKind::Variable, &pass.variables), (NameKind::Option, &options)] {
            symbols.extend(section.iter().filter(|(name, _)| matches(name)).filter_map(|(name, node)| {
                Some(Symbol { name: name.to_owned(), kind, span: span_of(node.at(), key_range)? })
            }));
        }
        symbols
    }

    pub(super) fn scope(&self, path: &Path, partial: &PartialLoad, overridden_kind: Option<&str>) -> Scope {
        let Some(pass) = &partial.pass else { return Scope::default() };
        let base = overridden_kind.and_then(|kind| self.kind_base(kind)).or(partial.base.clone());
        let inherited = base.and_then(|base| base.sections.section("variables").ok());
        let mut written = inherited.unwrap_or_else(|| pass.variables.clone());
        let own = partial.node.as_ref().and_then(|node| node.section("variables").ok()).unwrap_or_default();
        own.iter().for_each(|(name, value)| written.insert(name, value.clone()));
        written.entries_mut().retain(|name, value| value.scalar(name).is_ok());
        written.set_text("element-name", self.element(path).as_deref().unwrap_or("<element>"));
        Scope { resolved: Variables::new(&written).unwrap_or_default(), written }
    }

    pub(super) fn kind_base(&self, kind: &str) -> Option<std::sync::Arc<KindBase>> {
        let mut loader = self.loader().ok()?;
        loader.configure_project(&mut PartialLoad::default()).ok()?;
        loader.kind(kind, &Provenance::default()).ok()
    }

    fn mention_at(&mut self, path: &Path, position: Position) -> Result<Option<Mention>> {
        let written = self.outline_and_heal(path, None)?;
        let healed = Outline::new(&self.text(path)?);
        Ok(touched(&healed, position).or_else(|| touched(&written, position)))
    }

    pub(super) fn file_of(&self, kind: NameKind, name: &str) -> Option<PathBuf> {
        let (junction, name) = split_junction(name);
        let (project, elements) = self.folders(junction)?;
        let path = real_path(&if kind == NameKind::Element { elements } else { project }.join(name));
        (path.is_file() || self.overlay.buffers.contains_key(&path)).then_some(path)
    }

    /// Those of a project, and of its elements.
    pub(super) fn folders(&self, junction: Option<&str>) -> Option<(PathBuf, PathBuf)> {
        match junction {
            Some(junction) => self.loader().ok()?.folders(junction).ok(),
            None => Some((self.settings.directory.clone(), self.element_folder())),
        }
    }

    fn describe_element(&self, mention: &Mention) -> Option<String> {
        let root =
            bstd_format::parse_str("", &self.text(&self.file_of(mention.kind, &mention.name)?).ok()?).ok()?;
        let heading = format!("**{}** (`{}` element)", mention.name, root.str("kind").ok()?);
        Some(
            root.str("description")
                .map_or(heading.clone(), |description| format!("{heading}\n\n{description}")),
        )
    }
}

pub(super) fn split_junction(path: &str) -> (Option<&str>, &str) {
    path.rsplit_once(':').map_or((None, path), |(junction, name)| (Some(junction), name))
}

fn touched(outline: &Outline, position: Position) -> Option<Mention> {
    let touching =
        mentions(outline).into_iter().filter(|it| (it.range.start..=it.range.end).contains(&position));
    touching.min_by_key(|it| it.range.end == position)
}

fn whole_file(path: PathBuf) -> Span {
    Span { path, range: Range::default() }
}

fn option_place(pass: &Pass, name: &str) -> Option<Provenance> {
    Some(pass.root.section("options").ok()?.get(name)?.at().clone())
}

/// The option that a variable has its value from.
fn exporter<'p>(pass: &'p Pass, scope: &Scope, name: &str) -> Option<&'p str> {
    let is_the_projects = scope.written.get(name)?.at() == pass.variables.get(name)?.at();
    let exporting = pass.options.iter().filter(|it| is_the_projects && it.variable.as_deref() == Some(name));
    exporting.last().map(|option| option.name.as_str())
}

fn describe_variable(pass: &Pass, scope: &Scope, name: &str) -> Option<String> {
    let written = scope.written.scalar(name).ok()?;
    let value = scope.resolved.get(name).unwrap_or(written.as_str());
    let origin = match (exporter(pass, scope, name), written.at.file()) {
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
