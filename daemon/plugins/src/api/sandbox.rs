//! The state of a sandbox between commands: a tree in memory, and how commands are to run in it.

use bstd_base::{Domain, Error, Reason, Result};
use bstd_executor::{Action, Platform, Writable};
use bstd_store::{Digest, Tree};

use crate::{Command, CommandRole};

/// The root file system of a build, with the defaults for its commands.
#[derive(Clone, Default)]
pub struct Sandbox {
    pub root: Tree,
    pub environment: Option<Vec<(String, String)>>,
    pub working_directory: Option<String>,
    /// Folders that stay writable when the root is not.
    pub marked: Vec<String>,
    /// Trees that commands know by digest, and that a cached build tree must therefore keep.
    pub subsandboxes: Vec<Digest>,
}

impl Sandbox {
    pub fn mark_directory(&mut self, path: &str) -> Result<()> {
        self.marked.push(absolute(path, "A writable directory")?.to_owned());
        Ok(())
    }

    pub fn set_working_directory(&mut self, path: &str) -> Result<()> {
        self.working_directory = Some(absolute(path, "The working directory")?.to_owned());
        Ok(())
    }

    /// A command that runs in the sandbox's working directory and environment.
    pub fn command(&self, arguments: Vec<String>) -> Command {
        Command {
            arguments,
            directory: self.working_directory.clone().unwrap_or_else(|| "/".to_owned()),
            environment: self.environment.clone().unwrap_or_default(),
            label: None,
            role: CommandRole::Build,
        }
    }

    /// Makes the folders that `command` needs, and describes its run.
    pub fn action(&mut self, command: &Command, read_only: bool, platform: Platform) -> Result<Action> {
        let environment = command.full_environment();
        let program = command.arguments.first().map_or("", String::as_str);
        let search_path = environment.iter().find(|(name, _)| name == "PATH").map_or("", |(_, path)| path);
        if !self.provides(program, search_path, &command.directory) {
            let message = format!("Staged artifacts do not provide command '{program}'");
            return Err(Error::new(Domain::Sandbox, message).reason(Reason::MissingCommand));
        }
        let directory = absolute(&command.directory, "The working directory")?;
        for folder in
            [directory, "dev", "proc", "tmp"].into_iter().chain(self.marked.iter().map(String::as_str))
        {
            self.root.create_directory(folder)?;
        }
        Ok(Action {
            root: self.root.clone(),
            arguments: command.arguments.clone(),
            environment,
            working_directory: directory.to_owned(),
            writable: if read_only { Writable::Folders(self.marked.clone()) } else { Writable::Root },
            platform,
            capture_mtimes: false,
            cleanup: None,
        })
    }

    fn provides(&self, program: &str, search_path: &str, directory: &str) -> bool {
        let exists = |folder: &str| self.root.lookup(&format!("{folder}/{program}"), true).is_ok();
        match program.find('/') {
            Some(0) => exists(""),
            Some(_) => exists(directory),
            None => !program.is_empty() && search_path.split(':').any(exists),
        }
    }
}

fn absolute<'a>(path: &'a str, what: &str) -> Result<&'a str> {
    if path.starts_with('/') {
        return Ok(path);
    }
    Err(Error::new(Domain::Sandbox, format!("{what} must be an absolute path, not '{path}'")))
}
