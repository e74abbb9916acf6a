//! Several commands as one shell script, so that they cost one sandbox.

use std::borrow::Cow;
use std::fmt::Write;
use std::ops::Range;

use bstd_executor::Cleanup;

/// One command to run in a sandbox.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Command {
    pub arguments: Vec<String>,
    pub directory: String,
    pub environment: Vec<(String, String)>,
    /// What to call it in messages; the command line by default.
    pub label: Option<String>,
    #[serde(default)]
    pub role: CommandRole,
}

/// Why a command runs, which decides how its result may be cached.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CommandRole {
    /// The work of the element being built.
    #[default]
    Build,
    /// A dependency's integration command.
    Integration,
}

impl Command {
    pub(crate) fn full_environment(&self) -> Vec<(String, String)> {
        let others = self.environment.iter().filter(|(name, _)| name != "PWD").cloned();
        others.chain([("PWD".to_owned(), self.directory.clone())]).collect()
    }
}

/// Commands that are collected into one shell script.
#[derive(Default)]
pub struct Batch {
    pub read_only: bool,
    /// The folder to keep as the artifact if a command fails.
    pub collect: Option<String>,
    script: String,
    labels: Vec<String>,
    first: Option<Command>,
    last: Option<Command>,
    /// The folder, and where in the script it is emptied.
    last_cleanup: Option<(String, Range<usize>)>,
}

impl Batch {
    pub fn new(read_only: bool) -> Self {
        Self { read_only, ..Self::default() }
    }

    pub fn push(&mut self, command: Command) {
        if let Some(last) = self.last.take() {
            self.switch(&last, &command);
        }
        let line = command.arguments.iter().map(|word| quote(word)).collect::<Vec<_>>().join(" ");
        let label =
            format!("'{}'", command.label.as_ref().filter(|label| !label.is_empty()).unwrap_or(&line));
        let on_failure = format!("echo Command {} failed with exitcode $? >&2", quote(&label));
        let _ = writeln!(self.script, "(set -ex; {line}) || ({on_failure} ; exit 1)");
        self.labels.extend(command.label.clone().filter(|label| !label.is_empty()));
        let first = self.first.get_or_insert_with(|| command.clone());
        if command.role == CommandRole::Build {
            first.role = CommandRole::Build;
        }
        self.last = Some(command);
    }

    /// Moves the script from the directory and environment of one command to those of the next.
    fn switch(&mut self, from: &Command, to: &Command) {
        if from.directory != to.directory {
            let _ = writeln!(self.script, "mkdir -p {0}\ncd {0}", quote(&to.directory));
        }
        let (old, new) = (from.full_environment(), to.full_environment());
        for (name, _) in old.iter().filter(|(name, _)| new.iter().all(|(kept, _)| kept != name)) {
            let _ = writeln!(self.script, "unset {}", quote(name));
        }
        for (name, value) in new.iter().filter(|pair| !old.contains(pair)) {
            let _ = writeln!(self.script, "export {}={}", quote(name), quote(value));
        }
    }

    /// Creates an empty file in the working directory.
    pub fn touch(&mut self, name: &str) {
        let _ = writeln!(self.script, "touch -- {}", quote(name));
    }

    /// Empties a folder, so that its files need not be captured.
    pub fn clean(&mut self, folder: &str) {
        let start = self.script.len();
        let _ = writeln!(self.script, "rm -rf -- {} || true", quote(folder));
        if let Some(first) = &self.first {
            let _ = writeln!(self.script, "mkdir -p {} || true", quote(&first.directory));
        }
        self.last_cleanup = Some((folder.to_owned(), start..self.script.len()));
    }

    /// Takes the last step out of the script, if it empties a folder that `can_discard` accepts.
    pub(crate) fn take_cleanup(&mut self, can_discard: impl Fn(&str) -> bool) -> Option<Cleanup> {
        let (folder, lines) = self.last_cleanup.take()?;
        (lines.end == self.script.len() && can_discard(&folder))
            .then(|| Cleanup { folder, script: self.script.split_off(lines.start) })
    }

    /// The one command that runs the whole batch, if it has any.
    pub(crate) fn into_command(self) -> Option<Command> {
        let arguments = vec!["sh".into(), "-c".into(), "-e".into(), self.script];
        Some(Command { arguments, label: Some(self.labels.join("\n")), ..self.first? })
    }
}

/// `word` as a shell reads it back.
pub fn quote(word: &str) -> Cow<'_, str> {
    if !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_@%+=:,./-".contains(c)) {
        return word.into();
    }
    format!("'{}'", word.replace('\'', r#"'"'"'"#)).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_command_gets_its_own_environment_and_a_failure_stops_the_rest() {
        let mut batch = Batch::new(true);
        for (script, name) in [("echo \"$A|$B\"", "A"), ("echo \"$A|$B\"; exit 3", "B"), ("echo late", "B")] {
            batch.push(Command {
                arguments: vec!["/bin/sh".into(), "-c".into(), script.into()],
                directory: "/".into(),
                environment: vec![(name.into(), "it's $x".into())],
                label: None,
                role: CommandRole::Build,
            });
        }
        let command = batch.into_command().unwrap();
        let run = std::process::Command::new("/bin/sh")
            .args(&command.arguments[1..])
            .env_clear()
            .envs(command.environment)
            .output()
            .unwrap();
        assert_eq!(String::from_utf8_lossy(&run.stdout), "it's $x|\n|it's $x\n");
        assert!(String::from_utf8_lossy(&run.stderr).contains("failed with exitcode 3"));
        assert_eq!(run.status.code(), Some(1));
    }
}
