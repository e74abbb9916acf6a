use std::os::fd::{AsFd, FromRawFd, OwnedFd, RawFd};

use bstd_protocol::{
    self as protocol, DaemonStatus, Done, NoParams, ProcessContext, RunningJob, socket_path,
};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};

use crate::app::App;
use crate::failure::{Context, Failure, Result};
use crate::render::{self, Text};
use crate::rpc::{Connection, DAEMON_LOST, fits};

const STOP_TIMEOUT_MS: u16 = 60_000;

subcommands!(Daemon {
    Start(Start),
    Status(Status),
    Stop(Stop),
});

/// Start the daemon, unless it runs
#[derive(clap::Args)]
pub struct Start {}

/// Describe the daemon; fails if none runs
#[derive(clap::Args)]
pub struct Status {}

/// Cancel the work of the daemons on this socket and beside it, and wait until they have ended
#[derive(clap::Args)]
pub struct Stop {}

impl Start {
    fn run(self, app: &mut App) -> Result {
        app.print(&status(&mut Connection::shared()?)?, |status| describe(status, &[]))
    }
}

impl Status {
    fn run(self, app: &mut App) -> Result {
        let mut daemons = Vec::new();
        for mut daemon in Connection::existing()? {
            daemons.extend(ignore_daemon_lost(status(&mut daemon))?);
        }
        let context = ProcessContext::current();
        daemons.sort_by_key(|daemon| !fits(daemon.context.as_ref(), &context));
        let first = daemons.first().ok_or_else(|| {
            Failure::new("daemon-not-running", format!("No daemon is running on {}", socket_path().display()))
        })?;
        app.print(first, |first| describe(first, &daemons[1..]))
    }
}

impl Stop {
    fn run(self, app: &mut App) -> Result {
        let outcomes: Vec<_> = Connection::existing()?.into_iter().map(stop).collect();
        outcomes.into_iter().collect::<Result>()?;
        app.print_if_json(&Done {})
    }
}

fn status(daemon: &mut Connection) -> Result<DaemonStatus> {
    daemon.call::<protocol::Status>(&NoParams {}, &[], |_| Ok(()))
}

fn stop(mut daemon: Connection) -> Result {
    let Some(DaemonStatus { pid, context, .. }) = ignore_daemon_lost(status(&mut daemon))? else {
        return Ok(());
    };
    let process = open_process(pid);
    ignore_daemon_lost(daemon.call::<protocol::Stop>(&NoParams {}, &[], |_| Ok(())))?;
    if context.is_some_and(|it| !it.shares_process_ids(&ProcessContext::current())) {
        daemon.wait_until_closed();
        return Ok(());
    }
    drop(daemon);
    let ended =
        process.and_then(|it| poll(&mut [PollFd::new(it.as_fd(), PollFlags::POLLIN)], STOP_TIMEOUT_MS));
    match ended {
        Ok(0) => Err(Failure::new("daemon-not-stopped", format!("The daemon (pid {pid}) is still running"))),
        Err(Errno::ESRCH) => Ok(()),
        ended => ended.map(drop).cannot("wait for the daemon to end"),
    }
}

/// Turns a lost connection into `None`, because a daemon that ends before it answers has stopped.
fn ignore_daemon_lost<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(failure) if failure.report().is_some_and(|it| it.reason.as_deref() == Some(DAEMON_LOST)) => {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

/// A descriptor that becomes readable when the process has ended.
fn open_process(pid: u32) -> nix::Result<OwnedFd> {
    // SAFETY: pidfd_open takes two integers and touches no memory.
    let descriptor = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) })?;
    // SAFETY: the descriptor is new, and nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) })
}

fn describe(status: &DaemonStatus, others: &[DaemonStatus]) -> Text {
    let mut rows = vec![
        ("Process", status.pid.to_string()),
        ("Version", status.version.clone()),
        ("Socket", status.socket.display().to_string()),
        ("Uptime", render::duration(status.uptime_seconds * 1_000_000)),
        ("Memory", render::size(status.memory_bytes)),
        ("Clients", status.clients.to_string()),
        ("Watched folders", status.watches.to_string()),
        ("Polled paths", status.polled.to_string()),
        ("Running jobs", status.jobs.to_string()),
    ];
    let job =
        |job: &RunningJob| format!("{} {} ({})", job.action, job.element, render::duration(job.elapsed));
    rows.extend(status.running.iter().map(|it| ("Job", job(it))));
    rows.extend(status.projects.iter().map(|project| ("Project", project.display().to_string())));
    let client = ProcessContext::current();
    let differences = |it: &DaemonStatus| {
        let names = it.context.as_ref().map(|context| context.differences(&client).join(", "));
        names.filter(|names| !names.is_empty())
    };
    rows.extend(differences(status).map(|names| ("Differs in", names)));
    for other in others {
        let differs = differences(other).map(|names| format!(", differs in {names}")).unwrap_or_default();
        let (socket, DaemonStatus { pid, jobs, .. }) = (other.socket.display(), other);
        rows.push(("Other daemon", format!("{socket} (process {pid}, {jobs} running jobs{differs})")));
    }
    render::table(&rows)
}
