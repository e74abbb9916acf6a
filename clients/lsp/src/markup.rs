//! The daemon's Markdown, in a form that the editor can show.

use lsp_types::{Contents, MarkupContent, MarkupKind};

/// How hover text is sent to the editor.
#[derive(Clone, Copy)]
pub enum HoverFormat {
    Markdown,
    PlainText,
    /// The editor named no format, so it knows only a bare string, which is Markdown.
    MarkedString,
}

impl HoverFormat {
    /// The first format in the editor's list that the server supports.
    pub fn preferred(formats: &[MarkupKind]) -> Self {
        let known = |format: &MarkupKind| match format {
            MarkupKind::Markdown => Some(Self::Markdown),
            MarkupKind::PlainText => Some(Self::PlainText),
            MarkupKind::Custom(_) => None,
        };
        formats.iter().find_map(known).unwrap_or(Self::MarkedString)
    }

    pub fn contents(self, markdown: String) -> Contents {
        match self {
            Self::Markdown => MarkupContent { kind: MarkupKind::Markdown, value: markdown }.into(),
            Self::PlainText => {
                MarkupContent { kind: MarkupKind::PlainText, value: strip_markdown(&markdown) }.into()
            }
            #[expect(deprecated, reason = "an editor that names no format may know nothing newer")]
            Self::MarkedString => lsp_types::MarkedString::String(markdown).into(),
        }
    }
}

/// Removes the markup for bold text and code, which is all that the daemon uses.
fn strip_markdown(markdown: &str) -> String {
    let (mut lines, mut is_code) = (Vec::new(), false);
    for line in markdown.lines() {
        match line {
            "```" => is_code = !is_code,
            _ if is_code => lines.push(line.to_owned()),
            _ => lines.push(line.replace("**", "").replace('`', "")),
        }
    }
    lines.join("\n")
}
