//! Running commands on this machine, for one request: which back end, and where missing files come from.

use std::io::ErrorKind::{Interrupted, QuotaExceeded, StorageFull};
use std::io::Read;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Once, OnceLock};

use bstd_base::{Domain, Error, Level, Reason, Result};
use bstd_executor::{
    Action, Backend, ExecutorError, FetchBlobs, Finished, Mount, RunOptions, SandboxError, Trace,
};
use bstd_graph::config::SandboxSetting;
use bstd_nested::{Socket, SocketOptions};
use bstd_store::{StoreError, Tree};

use super::host_failure::{CacheDeletionCheck, HostFailureMonitor, full_disk};
use crate::cache::partial::{self, PartialArtifact};
use crate::cache::{Cache, CacheAccess, storage_service};

const SHOWN_OUTPUT_BYTES: usize = 8 << 10;
const NO_FUSE_WARNING: &str = "Building without FUSE, so artifacts may differ from BuildStream's";
const CACHE_LOST_HINT: &str =
    "Run the command again, which fetches, pulls or builds what the cache has lost.";

pub(crate) fn sandbox_error(cause: ExecutorError) -> Error {
    let error = Error::new(Domain::Sandbox, cause.to_string());
    match cause {
        ExecutorError::Store(cause) => cause.into(),
        ExecutorError::RootDeleted => CacheDeletionCheck::error(),
        ExecutorError::File(failure) if failure.cause.is_disk_full() => full_disk("Command failed"),
        ExecutorError::File(failure) => {
            let is_lost = matches!(failure.cause, StoreError::Missing(_) | StoreError::Corrupt { .. });
            let file = failure.path.to_str().filter(|path| !path.is_empty()).unwrap_or("A removed file");
            let error = Error::from(failure.cause).context(format!("{file} in the sandbox"));
            if is_lost { error.reason(Reason::CacheLost).hint(CACHE_LOST_HINT) } else { error }
        }
        ExecutorError::Io { path, source } if matches!(source.kind(), StorageFull | QuotaExceeded) => {
            StoreError::Io { path, source }.into()
        }
        _ => cause.reason().into_iter().fold(error, Error::reason),
    }
}

/// A request's back end, which is chosen when its first command needs one.
pub(crate) struct BackendChoice {
    setting: SandboxSetting,
    /// Why FUSE is not used. `None` if it is.
    fallback_reason: OnceLock<Option<String>>,
    warning: Once,
}

impl BackendChoice {
    pub fn new(setting: SandboxSetting) -> Self {
        Self { setting, fallback_reason: OnceLock::new(), warning: Once::new() }
    }

    fn fallback_reason(&self, cache: &Cache) -> Option<&str> {
        let find = || match self.setting {
            SandboxSetting::Fuse => None,
            SandboxSetting::Directories => Some("bstd.yaml says 'sandbox: directories'.".to_owned()),
            // Any other failure stops both back ends, and the first command reports it.
            SandboxSetting::Auto => (cache.executor.check_fuse().err())
                .filter(|error| matches!(error, SandboxError::NoFuse { .. }))
                .map(|error| format!("{error}.")),
        };
        self.fallback_reason.get_or_init(find).as_deref()
    }
}

/// Runs actions in a sandbox on this machine.
#[derive(Clone, Copy)]
pub(crate) struct LocalSandbox<'a> {
    pub access: CacheAccess<'a>,
    pub choice: &'a BackendChoice,
    /// The staged artifacts whose files may still be on their servers.
    pub partial_artifacts: &'a [Arc<PartialArtifact>],
}

/// Where a command's standard streams lead.
pub(crate) enum Streams {
    /// Input, output and error of a shell.
    Interactive([OwnedFd; 3]),
    /// Output and error, with no input.
    Output([OwnedFd; 2]),
    /// The same, for a command whose trace is wanted.
    TracedOutput([OwnedFd; 2]),
}

/// What to find out about a command's use of its root.
#[derive(Clone, Copy, Default)]
pub(crate) struct Observe<'a> {
    pub watched_folder: Option<&'a str>,
    pub is_traced: bool,
}

/// The result of a command. A non-zero exit code is the command's own fault, and not the host's.
pub(crate) struct Completed {
    pub exit_code: i32,
    pub root: Tree,
    /// Whether the command certainly did not read `watched_folder`.
    pub is_folder_unseen: bool,
    /// What it asked of its root, if that was wanted and it succeeded.
    pub trace: Option<Trace>,
}

impl LocalSandbox<'_> {
    pub fn backend(&self) -> Backend {
        self.choice.fallback_reason(self.access.cache).map_or(Backend::Fuse, |_| Backend::Directories)
    }

    /// The function that downloads missing files. `None` if all are local.
    pub fn fetcher(&self) -> Option<FetchBlobs> {
        storage_service::fetcher(self.access)
            .or_else(|| partial::fetcher(self.access, self.partial_artifacts))
    }

    /// Starts an action, calls `while_running`, and waits. Cancelling kills the action and all its processes.
    pub fn run(
        &self,
        action: &Action,
        streams: Streams,
        mut mounts: Vec<Mount>,
        socket_options: SocketOptions,
        while_running: impl FnOnce(),
    ) -> Result<Finished> {
        let (cache, backend) = (self.access.cache, self.backend());
        self.access.cancel.check()?;
        if let Some(fallback_reason) = self.choice.fallback_reason(cache) {
            self.choice.warning.call_once(|| {
                self.access.reporter.say(Level::Warning, NO_FUSE_WARNING, Some(fallback_reason))
            });
        }
        let suspension = &self.access.cancel.suspension;
        let socket_options = SocketOptions { suspension: suspension.clone(), ..socket_options };
        let socket = Socket::serve(&cache.store, &cache.executor, &action.platform, backend, socket_options)
            .map_err(|error| {
                Error::new(Domain::Sandbox, format!("Could not serve 'remote-apis-socket': {error}"))
            })?;
        mounts.extend(socket.as_ref().map(Socket::mount));
        let is_traced = matches!(streams, Streams::TracedOutput(_));
        let (stdin, stdout, stderr) = match streams {
            Streams::Interactive([stdin, stdout, stderr]) => (Some(stdin), stdout, stderr),
            Streams::Output([stdout, stderr]) | Streams::TracedOutput([stdout, stderr]) => {
                (None, stdout, stderr)
            }
        };
        let (interactive, fetch) = (stdin.is_some(), self.fetcher());
        let run_options =
            RunOptions { stdin, stdout, stderr, mounts, backend, fetch, interactive, is_traced };
        let finished = cache.executor.start(action, run_options).and_then(|running| {
            let killer = running.killer();
            let _registration = self.access.cancel.on_cancel(move || killer.kill());
            let suspender = running.suspender();
            let _callback = suspension.on_change(move |is_suspended| suspender.set(is_suspended));
            while_running();
            running.wait()
        });
        self.access.cancel.check()?;
        finished.map_err(sandbox_error)
    }

    /// Runs an action with no input, and captures the root. Its output goes to the job's log, or with no log
    /// into a warning if it fails. A failure that is not the command's own is an error.
    pub fn run_captured(
        &self,
        action: &Action,
        mounts: Vec<Mount>,
        socket_options: SocketOptions,
        Observe { watched_folder, is_traced }: Observe,
        has_log: bool,
    ) -> Result<Completed> {
        let no_pipe = |error| Error::new(Domain::Sandbox, format!("Could not make a pipe: {error}"));
        let (mut reader, writer) = std::io::pipe().map_err(no_pipe)?;
        let output = [writer.try_clone().map_err(no_pipe)?.into(), writer.into()];
        let streams = if is_traced { Streams::TracedOutput(output) } else { Streams::Output(output) };
        let mut monitor = HostFailureMonitor::start(&self.access.cache.store);
        let finished = self.run(action, streams, mounts, socket_options, || {
            let mut buffer = vec![0; 64 << 10];
            loop {
                match reader.read(&mut buffer) {
                    Ok(count @ 1..) => {
                        monitor.record_output(&buffer[..count]);
                        self.access.reporter.sink().output(&buffer[..count]);
                    }
                    Err(error) if error.kind() == Interrupted => {}
                    _ => break,
                }
            }
        });
        let finished = finished?;
        let exit_code = finished.exit_code();
        if exit_code != 0 {
            monitor.check_host_failure(exit_code)?;
            if !has_log {
                self.access.reporter.say(
                    Level::Warning,
                    "The command printed",
                    Some(&monitor.output_tail(SHOWN_OUTPUT_BYTES)),
                );
            }
        }
        let is_folder_unseen = watched_folder.is_some_and(|folder| finished.is_unseen(folder));
        let trace = (is_traced && exit_code == 0).then(|| finished.trace()).flatten();
        Ok(Completed { exit_code, root: finished.capture().map_err(sandbox_error)?, is_folder_unseen, trace })
    }
}
