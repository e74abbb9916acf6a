//! One action: reading it from the CAS, and running it in the local sandbox.

use std::fs::File;
use std::io::Seek;
use std::time::Duration;

use bstd_base::platform::canonical_arch;
use bstd_base::{Cancel, Suspension};
use bstd_executor::{Action, Platform, RunOptions, Writable};
use bstd_remote::Content;
use bstd_store::proto::{self, ActionResult, ExecuteResponse};
use bstd_store::{Digest, Entry, Tree, TreeError};
use tonic::Status;

use crate::cancel::ActionCancel;
use crate::outputs::{self, Outputs};
use crate::session::Session;
use crate::status::{Result, digest, embedded_status, executor_error, internal, invalid, store_error};

/// The most entries in an input tree. A few directories that repeat each other can describe more files than
/// any disk holds.
const MAX_ENTRIES: usize = 1 << 21;

/// An action that a client in the sandbox submitted, loaded from the CAS.
pub(crate) struct NestedAction {
    /// All that the action names, and the action itself.
    pub inputs: Content,
    command: proto::Command,
    platform: Platform,
    timeout: Option<Duration>,
}

/// Sleeps for `duration`, not counting the time that is spent suspended.
async fn sleep_while_running(mut duration: Duration, suspension: &Suspension) {
    while !duration.is_zero() {
        let step = duration.min(Cancel::POLL);
        tokio::time::sleep(step).await;
        if !suspension.is_suspended() {
            duration -= step;
        }
    }
}

impl NestedAction {
    pub fn load(session: &Session, action_digest: Digest) -> Result<NestedAction> {
        let require = |blob| session.require(&Content { blobs: vec![blob], trees: Vec::new() });
        require(action_digest)?;
        let action: proto::Action = session.message(action_digest)?;
        let command_digest = digest(action.command_digest.as_ref())?;
        require(command_digest)?;
        let command: proto::Command = session.message(command_digest)?;
        #[allow(deprecated)]
        let properties =
            action.platform.as_ref().filter(|it| !it.properties.is_empty()).or(command.platform.as_ref());
        let (platform, chroot) = platform(properties.map_or(&[], |platform| &platform.properties))?;
        let trees = chroot.into_iter().chain([digest(action.input_root_digest.as_ref())?]).collect();
        let inputs = Content { blobs: vec![action_digest, command_digest], trees };
        session.require(&inputs)?;
        let timeout = action.timeout.map(|it| match (it.seconds.try_into(), it.nanos.try_into()) {
            (Ok(seconds), Ok(nanos)) => Ok(Duration::new(seconds, nanos)),
            _ => Err(invalid("The timeout is negative")),
        });
        let timeout = timeout.transpose()?.filter(|timeout| !timeout.is_zero());
        Ok(NestedAction { inputs, command, platform, timeout })
    }

    /// Runs the action in a new local sandbox. The response has a status only if the command timed out.
    pub fn run(&self, session: &Session, cancel: &ActionCancel) -> Result<ExecuteResponse> {
        let outputs = Outputs::of(&self.command)?;
        let action = self.action(session, &outputs)?;
        let log = || tempfile::tempfile_in(&session.scratch).map_err(internal);
        let (stdout, stderr) = (log()?, log()?);
        let run_options = RunOptions {
            is_traced: false,
            stdin: None,
            stdout: stdout.try_clone().map_err(internal)?.into(),
            stderr: stderr.try_clone().map_err(internal)?.into(),
            mounts: Vec::new(),
            backend: session.backend,
            fetch: None,
            interactive: false,
        };
        let running = session.executor.start(&action, run_options).map_err(executor_error)?;
        let killer = running.killer();
        cancel.on_cancel(move || killer.kill());
        let (suspension, suspender) = (&session.socket_options.suspension, running.suspender());
        let _callback = suspension.on_change(move |is_suspended| suspender.set(is_suspended));
        let timer = self.timeout.map(|timeout| {
            let (cancel, suspension) = (cancel.clone(), suspension.clone());
            tokio::spawn(async move {
                sleep_while_running(timeout, &suspension).await;
                cancel.cancel();
            })
        });
        let finished = running.wait();
        timer.inspect(|timer| timer.abort());
        let finished = finished.map_err(executor_error)?;

        let store_log = |mut log: File| -> Result<_> {
            log.rewind().map_err(internal)?;
            Ok(Some(session.store.put_reader(log).map_err(store_error)?.into()))
        };
        let mut result = ActionResult {
            exit_code: finished.exit_code(),
            stdout_digest: store_log(stdout)?,
            stderr_digest: store_log(stderr)?,
            ..Default::default()
        };
        // Cancellation means a timeout, or that the client has gone and will not read this.
        let status = if cancel.is_cancelled() {
            embedded_status::<()>(&Err(Status::deadline_exceeded("The action ran out of time")))
        } else {
            outputs.collect(&session.store, &finished.capture().map_err(executor_error)?, &mut result)?;
            None
        };
        Ok(ExecuteResponse { result: Some(result), status, ..Default::default() })
    }

    fn action(&self, session: &Session, outputs: &Outputs) -> Result<Action> {
        if self.command.arguments.is_empty() {
            return Err(invalid("The command has no arguments"));
        }
        let mut root = Tree::default();
        for digest in &self.inputs.trees {
            let tree = session.store.load_tree(digest).map_err(store_error)?;
            remaining_budget(&tree, MAX_ENTRIES)
                .ok_or_else(|| invalid(format!("The tree {digest} has more than {MAX_ENTRIES} entries")))?;
            merge(&mut root, "", &tree).map_err(invalid)?;
        }
        let working_directory = outputs::absolute("", &self.command.working_directory)?;
        for folder in ["dev", "proc", "tmp", &working_directory].into_iter().chain(outputs.parents()) {
            root.create_directory_through_symlinks(folder).map_err(invalid)?;
        }
        let variables = self.command.environment_variables.iter();
        Ok(Action {
            root,
            arguments: self.command.arguments.clone(),
            environment: variables.map(|it| (it.name.clone(), it.value.clone())).collect(),
            working_directory,
            writable: Writable::Root,
            platform: self.platform.clone(),
            capture_mtimes: outputs.with_mtimes,
            cleanup: None,
        })
    }
}

/// Parses platform properties, and returns the tree that goes beneath the input root too. No property grants
/// the network or a socket.
fn platform(properties: &[proto::platform::Property]) -> Result<(Platform, Option<Digest>)> {
    let (mut platform, mut chroot) = (Platform::default(), None);
    for proto::platform::Property { name, value } in properties {
        let bad = || invalid(format!("The platform property {name} cannot be {value:?}"));
        match name.as_str() {
            "OSFamily" => platform.os = value.to_lowercase(),
            "ISA" => platform.arch = canonical_arch(value).ok_or_else(bad)?.to_owned(),
            "unixUID" => platform.uid = Some(value.parse().map_err(|_| bad())?),
            "unixGID" => platform.gid = Some(value.parse().map_err(|_| bad())?),
            "chrootRootDigest" => chroot = Some(value.parse().map_err(|_| bad())?),
            _ => {}
        }
    }
    Ok((platform, chroot))
}

/// What remains of `budget` after paying one for each path in `tree`.
fn remaining_budget(tree: &Tree, budget: usize) -> Option<usize> {
    let mut folders = tree.entries().filter_map(|(_, entry)| entry.as_directory());
    folders.try_fold(budget.checked_sub(tree.len())?, |budget, folder| remaining_budget(folder, budget))
}

/// Lays `upper` over the folder `at`. A client sends `lib/x` where the root has `lib` as a link to a
/// folder, so such links are followed.
fn merge(root: &mut Tree, at: &str, upper: &Tree) -> Result<(), TreeError> {
    for (name, entry) in upper.entries() {
        let path = format!("{at}/{name}");
        match (root.lookup(&path, true), entry) {
            (Ok(lower), _) if lower == *entry => {}
            (Ok(Entry::Directory(_)), Entry::Directory(upper)) => merge(root, &root.resolve(&path)?, upper)?,
            _ => root.insert(&path, entry.clone())?,
        }
    }
    Ok(())
}
