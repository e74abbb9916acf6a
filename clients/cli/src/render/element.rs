//! Element formats, such as `%{state: >12} %{name}`.

use std::borrow::Cow;

use anstyle::Style;
use bstd_protocol::{Document, ElementInfo, ElementState};

use super::format_spec::FormatSpec;
use super::palette::{BLUE, CYAN, GREEN, MAGENTA, PLAIN, RED, YELLOW};
use super::{Text, key_or_unknown, short_key};
use crate::failure::{Failure, Result};

/// A parsed format string for elements.
pub struct ElementFormat<'a> {
    parts: Vec<Part<'a>>,
    key_length: u32,
}

enum Part<'a> {
    Literal(&'a str),
    Field(ElementField, FormatSpec),
}

#[derive(Clone, Copy, PartialEq)]
pub enum ElementField {
    Name,
    Kind,
    Description,
    Key,
    FullKey,
    State,
    Config,
    Vars,
    Env,
    Public,
    Workspaced,
    WorkspaceDirs,
    Deps,
    BuildDeps,
    RuntimeDeps,
    SourceInfo,
    ArtifactCasDigest,
}

impl ElementField {
    fn named(name: &str) -> Option<Self> {
        Some(match name {
            "name" => Self::Name,
            "kind" => Self::Kind,
            "description" => Self::Description,
            "key" => Self::Key,
            "full-key" => Self::FullKey,
            "state" => Self::State,
            "config" => Self::Config,
            "vars" => Self::Vars,
            "env" => Self::Env,
            "public" => Self::Public,
            "workspaced" => Self::Workspaced,
            "workspace-dirs" => Self::WorkspaceDirs,
            "deps" => Self::Deps,
            "build-deps" => Self::BuildDeps,
            "runtime-deps" => Self::RuntimeDeps,
            "source-info" => Self::SourceInfo,
            "artifact-cas-digest" => Self::ArtifactCasDigest,
            _ => return None,
        })
    }
}

impl<'a> ElementFormat<'a> {
    /// Parses a format. Text that does not name a field is printed as it is.
    pub fn parse(format: &'a str, key_length: u32) -> Result<Self> {
        let mut parts = Vec::new();
        let mut literal_start = 0;
        for (start, opening) in format.match_indices("%{") {
            let inside = format[start + opening.len()..].split_once('}').map(|(inside, _)| inside);
            let Some(inside) = inside.filter(|inside| !inside.contains('%')) else { continue };
            let (name, spec) = inside.split_once(':').unwrap_or((inside, ""));
            let Some(field) = ElementField::named(name.strip_suffix("!s").unwrap_or(name)) else { continue };
            let spec = FormatSpec::parse(spec).ok_or_else(|| {
                Failure::new("invalid-format", format!("Invalid format for %{{{name}}}: '{spec}'"))
                    .with_detail("It takes the form [[fill]align][width][.precision], as in %{state: >12}")
            })?;
            parts.extend([Part::Literal(&format[literal_start..start]), Part::Field(field, spec)]);
            literal_start = start + opening.len() + inside.len() + 1;
        }
        parts.push(Part::Literal(&format[literal_start..]));
        Ok(Self { parts, key_length })
    }

    pub fn shows(&self, wanted: ElementField) -> bool {
        self.parts.iter().any(|part| matches!(part, Part::Field(field, _) if *field == wanted))
    }

    pub fn render(&self, elements: &[ElementInfo]) -> Text {
        let mut text = Text::default();
        for (row, element) in elements.iter().enumerate() {
            for (column, part) in self.parts.iter().enumerate() {
                // Blank lines at the very end are dropped if they are the format's, and kept if a value's.
                let is_end = (row + 1, column + 1) == (elements.len(), self.parts.len());
                match part {
                    Part::Literal(literal) if is_end => text.plain(literal.trim_end_matches('\n')),
                    Part::Literal(literal) => text.plain(literal),
                    Part::Field(field, spec) => {
                        let (style, value) = self.value(*field, element);
                        text.styled(style, spec.apply(&value))
                    }
                };
            }
            text.plain("\n");
        }
        if elements.is_empty() {
            text.plain("\n");
        }
        text
    }

    fn value<'e>(&self, field: ElementField, element: &'e ElementInfo) -> (Style, Cow<'e, str>) {
        let text = |value: &'e Option<String>| value.as_deref().unwrap_or_default();
        let yaml = |document: &'e Option<Box<Document>>| document.as_ref().map_or("", |it| &it.yaml);
        let list = |document| yaml(document).trim_end_matches('\n');
        let key = key_or_unknown(element.key.as_deref());
        let key_style = if element.non_strict || element.key.is_none() { YELLOW.dimmed() } else { YELLOW };
        let (style, value) = match field {
            ElementField::Name => (BLUE.bold(), element.name.as_str()),
            ElementField::Kind => (CYAN, text(&element.kind)),
            ElementField::Description => {
                return (YELLOW, text(&element.description).lines().collect::<Vec<_>>().join(" ").into());
            }
            ElementField::Key => (key_style, short_key(key, self.key_length)),
            ElementField::FullKey => (key_style, key),
            ElementField::State => state(element.state.unwrap_or(ElementState::Waiting)),
            ElementField::Config => (PLAIN, yaml(&element.config)),
            ElementField::Vars => (PLAIN, yaml(&element.vars)),
            ElementField::Env => (PLAIN, yaml(&element.env)),
            ElementField::Public => (PLAIN, yaml(&element.public)),
            ElementField::Workspaced => {
                (YELLOW, if element.workspace.is_some() { "(workspaced)" } else { "" })
            }
            ElementField::WorkspaceDirs => match &element.workspace {
                Some(path) => return (PLAIN, format!("Workspace: {}", path.display()).into()),
                None => (PLAIN, ""),
            },
            ElementField::Deps => (PLAIN, list(&element.deps)),
            ElementField::BuildDeps => (PLAIN, list(&element.build_deps)),
            ElementField::RuntimeDeps => (PLAIN, list(&element.runtime_deps)),
            ElementField::SourceInfo => (PLAIN, yaml(&element.source_info)),
            ElementField::ArtifactCasDigest => (PLAIN, text(&element.artifact_cas_digest)),
        };
        (style, value.into())
    }
}

fn state(state: ElementState) -> (Style, &'static str) {
    let style = match state {
        ElementState::NoReference | ElementState::Failed | ElementState::FetchNeeded => RED,
        ElementState::Junction | ElementState::Cached => MAGENTA,
        ElementState::Waiting => BLUE,
        ElementState::Buildable => GREEN,
    };
    (style, state.words())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn show(format: &str) -> String {
        let element = ElementInfo {
            name: "a.bst".into(),
            description: Some("two\nlines".into()),
            state: Some(ElementState::Cached),
            deps: Some(Box::new(Document { value: ().into(), yaml: "- b.bst\n".into() })),
            ..Default::default()
        };
        ElementFormat::parse(format, 4).unwrap().render(&[element]).as_str().into()
    }

    #[test]
    fn fills_in_fields() {
        assert_eq!(show("%{state: >8}|%{key}|%{description}|%{deps}|"), "  cached|????|two lines|- b.bst|\n");
        assert_eq!(show("%{full-key}\n\n"), "?".repeat(64) + "\n");
    }

    #[test]
    fn leaves_the_rest_alone() {
        assert_eq!(show("5% %{other} %{key %{name} %{"), "5% %{other} %{key a.bst %{\n");
    }
}
