//! Reuse by what a command read: finds an earlier run that would have gone the same way in this root.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::time::Duration;

use bstd_base::{Key, Result};
use bstd_executor::{Action, Backend, Difference, Recording, Trace};
use bstd_plugins::CommandRole;
use bstd_store::{ArtifactName, Digest, Store, Tree};
use serde_json::json;

use super::action_cache;
use super::local_sandbox::sandbox_error;
use crate::cache::remote_traces::RemoteTraces;
use crate::cache::traces::{TracedBuild, TracedBuilds, TracedCommand};

/// Why a build's command had to run.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Miss {
    /// No earlier build left a trace.
    NoTrace,
    /// This very artifact was built before, so the user wants a real build.
    Rebuild,
    /// The command can see more than its files, or runs where nothing records it.
    Untraceable,
    /// The arguments, the environment or the platform are new.
    OtherCommand,
    /// The trace, or what the command wrote, is no longer in the cache.
    Expired,
    /// The latest trace of the same command, which was made for `traced_key`, has another answer than `root`.
    Differs { difference: Difference, root: Tree, traced_key: String },
}

/// The traces for one build. It finds those of the element's earlier builds, and collects this one's.
pub(crate) struct TraceCache {
    artifact: ArtifactName,
    /// The element's `environment-nocache`. Its values differ between machines, and by the project's word
    /// change no result.
    uncached_variables: Vec<String>,
    earlier: TracedBuilds,
    remote: Option<RemoteTraces>,
    commands: RefCell<Vec<TracedCommand>>,
    is_complete: Cell<bool>,
    first_miss: RefCell<Option<Miss>>,
}

impl TraceCache {
    pub fn new(store: &Store, artifact: ArtifactName, uncached_variables: Vec<String>) -> Self {
        Self {
            earlier: TracedBuilds::of(store, &artifact),
            remote: None,
            artifact,
            uncached_variables,
            commands: RefCell::default(),
            is_complete: Cell::new(true),
            first_miss: RefCell::default(),
        }
    }

    /// Adds the servers' traces, which are tried after the local ones.
    pub fn with_remote(self, remote: Option<RemoteTraces>) -> Self {
        Self { remote, ..self }
    }

    /// Why the first command that ran, other than for integration, could not be reused.
    pub fn first_miss(&self) -> Option<Miss> {
        self.first_miss.borrow().clone()
    }

    /// The trees that this build's integration commands wrote.
    pub fn integration_outputs(&self) -> Vec<Digest> {
        self.commands.borrow().iter().filter(|it| it.is_integration).map(|it| it.written).collect()
    }

    /// Hashes all that an action's result depends on, apart from the files in its root.
    pub fn key(&self, action: &Action) -> Result<String> {
        let mut command = Action { root: Tree::default(), ..action.clone() };
        let uncached =
            command.environment.iter_mut().filter(|(name, _)| self.uncached_variables.contains(name));
        // A digest from `digest-environment` stands for a dependency's whole tree, so it always counts.
        uncached.filter(|(_, value)| value.parse::<Digest>().is_err()).for_each(|(_, value)| value.clear());
        let (command, outputs) =
            (action_cache::key(&command, Backend::Fuse.version()), action.captured_folders());
        let encoding = json!([command.to_string(), outputs.map_err(sandbox_error)?]);
        Ok(Key::of_bytes(encoding.to_string().as_bytes()).to_string())
    }

    /// An earlier run of the command with this `key` that stands for this one, and the root that this one would
    /// leave. `shared` is another element's run, which is tried last.
    pub fn find(
        &self,
        store: &Store,
        action: &Action,
        key: &str,
        role: CommandRole,
        shared: Option<TracedCommand>,
    ) -> Option<(TracedCommand, Tree)> {
        let own = self.earlier.builds.iter().flat_map(|build| &build.commands);
        let is_rebuild = role == CommandRole::Build && self.earlier.that_made(self.artifact.key()).is_some();
        let (mut tried, mut first_miss) = (HashSet::new(), is_rebuild.then_some(Miss::Rebuild));
        for command in own.chain(&shared).filter(|it| !is_rebuild && it.key == key) {
            if !tried.insert((command.recording, command.written)) {
                continue;
            }
            match replay(store, command, action) {
                Ok(root) => {
                    self.commands.borrow_mut().push(command.clone());
                    return Some((command.clone(), root));
                }
                Err(miss) => first_miss = first_miss.or(Some(miss)),
            }
        }
        let remote = self.remote.as_ref().filter(|_| !is_rebuild);
        match remote.map(|it| self.find_on(it, store, action, key, role)) {
            Some(Ok(found)) => return Some(found),
            Some(Err(miss)) => first_miss = first_miss.or(miss),
            None => {}
        }
        let otherwise = if self.earlier.builds.is_empty() { Miss::NoTrace } else { Miss::OtherCommand };
        self.note_miss(role, first_miss.unwrap_or(otherwise));
        None
    }

    /// Like [`Self::find`], among the servers' traces. The error is `None` if they have none of this command.
    fn find_on(
        &self,
        remote: &RemoteTraces,
        store: &Store,
        action: &Action,
        key: &str,
        role: CommandRole,
    ) -> Result<(TracedCommand, Tree), Option<Miss>> {
        if role == CommandRole::Build && remote.builds().that_made(self.artifact.key()).is_some() {
            return Err(Some(Miss::Rebuild));
        }
        let mut first_miss = None;
        for command in remote.runs_of(key) {
            let recording = Recording::load(store, &command.recording);
            let is_match = recording.is_some_and(|it| matches!(it.first_difference(action), Ok(None)));
            let is_expired = is_match && !remote.download_result(command);
            match if is_expired { Err(Miss::Expired) } else { replay(store, command, action) } {
                Ok(root) => {
                    self.commands.borrow_mut().push(command.clone());
                    return Ok((command.clone(), root));
                }
                Err(miss) => first_miss = first_miss.or(Some(miss)),
            }
        }
        Err(first_miss)
    }

    /// Stores the trace of a command that has just run. One that failed has none.
    pub fn add(
        &self,
        store: &Store,
        action: &Action,
        role: CommandRole,
        (trace, result, duration): (Option<Trace>, &Tree, Duration),
    ) -> Result<Option<TracedCommand>> {
        let saved = trace.map(|trace| Recording::save(store, action, trace, result));
        let Some((recording, written)) = saved.transpose().map_err(sandbox_error)?.flatten() else {
            self.add_untraced(role);
            return Ok(None);
        };
        let command = TracedCommand {
            key: self.key(action)?,
            is_integration: role == CommandRole::Integration,
            recording,
            written,
            duration,
            artifact_key: self.artifact.key().to_owned(),
            log: None,
        };
        self.commands.borrow_mut().push(command.clone());
        Ok(Some(command))
    }

    /// Notes a command that leaves no trace.
    pub fn add_untraced(&self, role: CommandRole) {
        self.is_complete.set(false);
        self.note_miss(role, Miss::Untraceable);
    }

    fn note_miss(&self, role: CommandRole, miss: Miss) {
        if role == CommandRole::Build {
            self.first_miss.borrow_mut().get_or_insert(miss);
        }
    }

    /// Adds this build to the element's record. Call it only when the whole build has succeeded.
    pub fn publish(&self, store: &Store, log: Digest) -> Result<()> {
        let mut commands = self.commands.take();
        if commands.is_empty() {
            return Ok(());
        }
        for command in commands.iter_mut().filter(|command| !command.is_integration) {
            command.log.get_or_insert(log);
        }
        // Another request may have built the element meanwhile.
        let mut builds = TracedBuilds::of(store, &self.artifact);
        let keys = vec![self.artifact.key().to_owned()];
        builds.add(TracedBuild { keys, commands, is_complete: self.is_complete.get() });
        builds.save(store, &self.artifact)
    }
}

/// The root that `action` would leave, if it would do what `command` did.
fn replay(store: &Store, command: &TracedCommand, action: &Action) -> Result<Tree, Miss> {
    let recording = Recording::load(store, &command.recording).ok_or(Miss::Expired)?;
    if let Some(difference) = recording.first_difference(action).map_err(|_| Miss::Untraceable)? {
        return Err(Miss::Differs {
            difference,
            root: action.root.clone(),
            traced_key: command.artifact_key.clone(),
        });
    }
    if !(store.reuse_blob(&command.recording) && store.has_tree(&command.written)) {
        return Err(Miss::Expired);
    }
    store.touch_tree(&command.written);
    let written = store.load_tree(&command.written).map_err(|_| Miss::Expired)?;
    recording.replay(action, written).map_err(|_| Miss::Expired)
}
