//! Styled text, which is laid out once and then rendered for a terminal, a pipe or a file.

use std::borrow::Cow;
use std::fmt::Write;

use anstyle::Style;

use super::INDENT;

pub mod palette {
    use anstyle::{AnsiColor, Style};

    pub const PLAIN: Style = Style::new();
    pub const RED: Style = AnsiColor::Red.on_default();
    pub const BRIGHT_RED: Style = AnsiColor::BrightRed.on_default();
    pub const GREEN: Style = AnsiColor::Green.on_default();
    pub const YELLOW: Style = AnsiColor::Yellow.on_default();
    pub const BLUE: Style = AnsiColor::Blue.on_default();
    pub const MAGENTA: Style = AnsiColor::Magenta.on_default();
    pub const CYAN: Style = AnsiColor::Cyan.on_default();

    pub const CONTENT: Style = YELLOW;
    pub const TITLE: Style = YELLOW.bold();
    pub const FRAME: Style = CYAN.dimmed();
    pub const ERROR: Style = RED.dimmed();
    pub const DETAIL: Style = PLAIN.dimmed();
}

/// How text is rendered for one destination.
#[derive(Clone, Copy)]
pub struct OutputMode {
    pub colors: bool,
    /// On a terminal, control characters are replaced with visible ones.
    pub terminal: bool,
}

/// A string with styles.
#[derive(Clone, Default)]
pub struct Text {
    content: String,
    /// Consecutive stretches of `content`: the style of each, and where it ends.
    runs: Vec<(Style, usize)>,
}

impl Text {
    pub fn styled(&mut self, style: Style, text: impl AsRef<str>) -> &mut Self {
        self.content.push_str(text.as_ref());
        match self.runs.last_mut() {
            Some((last, end)) if *last == style => *end = self.content.len(),
            _ if text.as_ref().is_empty() => {}
            _ => self.runs.push((style, self.content.len())),
        }
        self
    }

    pub fn plain(&mut self, text: impl AsRef<str>) -> &mut Self {
        self.styled(palette::PLAIN, text)
    }

    pub fn append(&mut self, other: &Self) {
        for (style, run) in other.runs() {
            self.styled(style, run);
        }
    }

    /// Appends `other` with an indent before each line that is not empty.
    pub fn append_indented(&mut self, other: &Self) {
        let mut at_line_start = true;
        for (style, run) in other.runs() {
            for piece in run.split_inclusive('\n') {
                if at_line_start && piece != "\n" {
                    self.plain(INDENT);
                }
                self.styled(style, piece);
                at_line_start = piece.ends_with('\n');
            }
        }
    }

    pub fn as_str(&self) -> &str {
        &self.content
    }

    pub fn render(&self, mode: OutputMode) -> Cow<'_, str> {
        if !mode.colors && !mode.terminal {
            return self.as_str().into();
        }
        let mut rendered = String::with_capacity(self.content.len());
        for (style, run) in self.runs() {
            let style = if mode.colors { style } else { palette::PLAIN };
            let run = if mode.terminal { escape_controls(run) } else { run.into() };
            // Writing to a string cannot fail.
            let _ = write!(rendered, "{style}{run}{style:#}");
        }
        rendered.into()
    }

    fn runs(&self) -> impl Iterator<Item = (Style, &str)> {
        let mut start = 0;
        self.runs
            .iter()
            .map(move |&(style, end)| (style, &self.content[std::mem::replace(&mut start, end)..end]))
    }
}

impl From<&str> for Text {
    fn from(plain: &str) -> Self {
        let mut text = Self::default();
        text.plain(plain);
        text
    }
}

impl From<String> for Text {
    fn from(plain: String) -> Self {
        Self { runs: vec![(palette::PLAIN, plain.len())], content: plain }
    }
}

/// Whether a character would affect a terminal: controls other than newline and tab, and those that reorder
/// or break a line.
pub fn is_terminal_control(character: char) -> bool {
    matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        || character.is_control() && !matches!(character, '\n' | '\t')
}

/// Replaces terminal control characters with their Unicode pictures.
fn escape_controls(text: &str) -> Cow<'_, str> {
    const FIRST_PICTURE: u32 = 0x2400;
    if !text.contains(is_terminal_control) {
        return text.into();
    }
    let picture = |c: char| {
        char::from_u32(FIRST_PICTURE + u32::from(c))
            .filter(|_| c < ' ')
            .unwrap_or(char::REPLACEMENT_CHARACTER)
    };
    text.replace("\r\n", "\n").chars().map(|c| if is_terminal_control(c) { picture(c) } else { c }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_terminal_gets_our_escapes_and_no_others() {
        let mut text = Text::default();
        text.styled(palette::RED, "a\x1b[2J\u{9b}").plain("\tb\r\n");
        assert_eq!(
            text.render(OutputMode { colors: true, terminal: true }),
            "\x1b[31ma␛[2J\u{fffd}\x1b[0m\tb\n"
        );
        assert_eq!(text.render(OutputMode { colors: false, terminal: false }), "a\x1b[2J\u{9b}\tb\r\n");
    }
}
