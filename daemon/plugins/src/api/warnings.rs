//! Warnings that a project may make fatal.

use bstd_base::{Domain, Error, Level, Reason, Reporter, Result};

/// The warnings that a project lists under `fatal-warnings`.
#[derive(Clone, Debug, Default)]
pub struct FatalWarnings(pub Vec<String>);

impl FatalWarnings {
    pub const OVERLAPS: &str = "overlaps";
    pub const UNSTAGED_FILES: &str = "unstaged-files";
    pub const UNALIASED_URL: &str = "unaliased-url";

    pub fn add(&mut self, token: &str) {
        if !self.contains(token) {
            self.0.push(token.to_owned());
        }
    }

    pub fn contains(&self, token: &str) -> bool {
        self.0.iter().any(|fatal| fatal == token)
    }

    /// Warns, or fails if the project made `token` fatal.
    pub fn raise(&self, reporter: &Reporter, token: &str, text: &str, detail: Option<&str>) -> Result<()> {
        let text = format!("[{token}]: {text}");
        if self.contains(token) {
            let message = format!("{text}\n{}", detail.unwrap_or_default());
            return Err(
                Error::new(Domain::Plugin, message.trim_end()).reason(Reason::Other(token.to_owned()))
            );
        }
        reporter.say(Level::Warning, &text, detail);
        Ok(())
    }
}
