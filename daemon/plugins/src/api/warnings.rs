//! Warnings that a project may make fatal.

use bstd_base::{Domain, Error, Level, Reason, Reporter, Result};

/// The warnings that a project lists under `fatal-warnings`.
#[derive(Clone, Debug, Default)]
pub struct FatalWarnings(pub Vec<String>);

impl FatalWarnings {
    pub const OVERLAPS: &str = "overlaps";
    pub const UNSTAGED_FILES: &str = "unstaged-files";
    pub const UNALIASED_URL: &str = "unaliased-url";

    pub fn add(&mut self, warning: &str) {
        if !self.contains(warning) {
            self.0.push(warning.to_owned());
        }
    }

    pub fn contains(&self, warning: &str) -> bool {
        self.0.iter().any(|fatal| fatal == warning)
    }

    /// Warns, or fails if the project made `warning` fatal.
    pub fn raise(&self, reporter: &Reporter, warning: &str, text: &str, detail: Option<&str>) -> Result<()> {
        let text = format!("[{warning}]: {text}");
        if self.contains(warning) {
            let message = format!("{text}\n{}", detail.unwrap_or_default());
            return Err(
                Error::new(Domain::Plugin, message.trim_end()).reason(Reason::Other(warning.to_owned()))
            );
        }
        reporter.say(Level::Warning, &text, detail);
        Ok(())
    }
}
