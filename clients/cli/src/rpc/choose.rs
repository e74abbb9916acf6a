//! Finds the daemon that fits this client: one with the same namespaces, priority and limits.
//!
//! The first daemon listens on the user's socket. A client that it does not fit tries a few further sockets
//! beside that one, and starts a daemon on the first that is free. Failing that, it starts a private one.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use bstd_protocol::{ProcessContext, VersionStatus};

use super::{Connection, launch};
use crate::failure::Result;

/// How many daemons may be resident besides the first. Each takes memory and inotify instances.
const FURTHER_DAEMONS: usize = 4;
/// How long a further daemon stays without a client. Its context may have been made for a single command.
const FURTHER_IDLE_SECONDS: u32 = 30 * 60;

const OUTDATED_DAEMON_NOTICE: &str = "An older daemon is still at work, and is replaced when it has finished (or by \
                         'bstc daemon stop'). Until then, each command starts its own.";

/// What a client found at one socket.
enum Found {
    Fitting(Connection),
    /// A daemon that fits, but is outdated and still at work.
    Outdated(Connection),
    OtherContext,
    Nothing,
}

/// The user's socket, and then the further ones.
fn sockets() -> Result<Vec<PathBuf>> {
    let first = launch::socket()?;
    let further = (1..=FURTHER_DAEMONS).map(|number| {
        let mut path = first.clone().into_os_string();
        path.push(format!("+{number}"));
        PathBuf::from(path)
    });
    Ok([first.clone()].into_iter().chain(further).collect())
}

/// Whether a daemon that reported the context `daemon` may serve `client`.
pub fn fits(daemon: Option<&ProcessContext>, client: &ProcessContext) -> bool {
    daemon.is_none_or(|daemon| daemon.differences(client).is_empty())
}

impl Connection {
    /// Connects to each of the user's daemons that runs.
    pub fn existing() -> Result<Vec<Self>> {
        let mut streams = Vec::new();
        for (index, socket) in sockets()?.iter().enumerate() {
            // A further socket's path may be too long to be one.
            streams
                .extend(launch::connect(socket).or_else(|it| if index == 0 { Err(it) } else { Ok(None) })?);
        }
        Ok(streams.into_iter().map(|stream| Self::new(stream, None)).collect())
    }

    /// Connects to a daemon that fits, starting it if need be, and replacing it if it is outdated.
    pub fn shared() -> Result<Self> {
        match find()? {
            Found::Fitting(daemon) => Ok(daemon),
            Found::Outdated(_) => {
                let _ = writeln!(io::stderr(), "{OUTDATED_DAEMON_NOTICE}");
                Self::private()
            }
            Found::OtherContext | Found::Nothing => Self::private(),
        }
    }
}

/// Like [`Connection::shared`], for a client that makes its own calls. It makes do with an outdated daemon.
pub fn connect_stream() -> Result<UnixStream> {
    if let Found::Fitting(daemon) | Found::Outdated(daemon) = find()? {
        return daemon.notifier().map(|notifier| notifier.0);
    }
    let (stream, mut daemon) = launch::start_private()?;
    // It ends when the stream is closed, and must then be reaped.
    let _ = std::thread::Builder::new().spawn(move || daemon.wait());
    Ok(stream)
}

fn find() -> Result<Found> {
    let (context, sockets) = (ProcessContext::current(), sockets()?);
    let found = greet_or_start(&sockets[0], None, &context)?;
    if !matches!(found, Found::OtherContext) {
        return Ok(found);
    }
    let mut free = Vec::new();
    for socket in &sockets[1..] {
        match launch::connect(socket).ok().flatten().map(|stream| greet(stream, &context)) {
            None | Some(Found::Nothing) => free.push(socket),
            Some(Found::OtherContext) => {}
            Some(found) => return Ok(found),
        }
    }
    for socket in free {
        match greet_or_start(socket, Some(FURTHER_IDLE_SECONDS), &context) {
            // Another client was quicker.
            Ok(Found::OtherContext) => {}
            Ok(found) => return Ok(found),
            // A container may have the socket, but no right to write beside it.
            Err(_) => break,
        }
    }
    Ok(Found::OtherContext)
}

fn greet_or_start(socket: &Path, idle_seconds: Option<u32>, context: &ProcessContext) -> Result<Found> {
    let attempt = || launch::connect_or_start(socket, idle_seconds).map(|it| greet(it, context));
    match attempt()? {
        Found::Nothing => attempt(),
        found => Ok(found),
    }
}

fn greet(stream: UnixStream, context: &ProcessContext) -> Found {
    let mut daemon = Connection::new(stream, None);
    match daemon.greet().map(|it| (it.standing, fits(it.context.as_ref(), context))) {
        // The greeting also fails if the daemon is exiting after being idle.
        Ok((VersionStatus::Leaving, _)) | Err(_) => {
            daemon.wait_until_closed();
            Found::Nothing
        }
        Ok((_, false)) => Found::OtherContext,
        Ok((VersionStatus::Current, true)) => Found::Fitting(daemon),
        Ok((VersionStatus::Finishing, true)) => Found::Outdated(daemon),
    }
}
