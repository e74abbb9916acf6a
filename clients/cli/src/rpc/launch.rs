//! Reaching the daemon, and starting one.

use std::fs::{self, DirBuilder, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::os::fd::{AsFd, OwnedFd, RawFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{self, Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use bstd_protocol::{foreign_owner, socket_path, user_id};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::setsid;

use crate::failure::{Context, Failure, Result};

const START_TIMEOUT_MS: u16 = 30_000;
const LOG_TAIL_LINES: usize = 20;

/// The socket's absolute path, since the daemon has another working directory.
pub fn socket() -> Result<PathBuf> {
    path::absolute(socket_path()).cannot("find the daemon's socket")
}

pub fn log_path(socket: &Path) -> PathBuf {
    socket.with_extension("log")
}

/// Connects to a socket of this user's. `None` if nothing listens.
pub fn connect(socket: &Path) -> Result<Option<UnixStream>> {
    check_folder(socket)?;
    let stream = match UnixStream::connect(socket) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => {
            return Ok(None);
        }
        connected => connected.cannot(format_args!("connect to {}", socket.display()))?,
    };
    let peer = getsockopt(&stream, sockopt::PeerCredentials).cannot("identify the daemon")?.uid();
    if peer != user_id() {
        return Err(foreign_owner_error(socket, peer));
    }
    Ok(Some(stream))
}

/// Connects to a socket, and starts its daemon if need be. `idle_seconds` replaces the default of
/// `BSTD_IDLE_EXIT`.
pub fn connect_or_start(socket: &Path, idle_seconds: Option<u32>) -> Result<UnixStream> {
    let deadline = Instant::now() + Duration::from_millis(START_TIMEOUT_MS.into());
    let mut pause = Duration::ZERO;
    // The daemon that holds the lock may be starting or ending, so each round tries to start one anew.
    while Instant::now() < deadline {
        if let Some(stream) = connect(socket)? {
            return Ok(stream);
        }
        pause = (pause * 2).clamp(Duration::from_millis(5), Duration::from_millis(500));
        if start(socket, idle_seconds)? == StartOutcome::AnotherHasTheLock {
            thread::sleep(pause);
        }
    }
    Err(Failure::new("daemon-unavailable", format!("No daemon came to listen on {}", socket.display()))
        .with_detail(format!("Its log is {}", log_path(socket).display())))
}

/// Starts a daemon that serves only the connection that comes with it.
pub fn start_private() -> Result<(UnixStream, Child)> {
    let (ours, theirs) = UnixStream::pair().cannot("create a socket")?;
    let daemon = spawn(daemon_command().arg("--stdio").stdin(OwnedFd::from(theirs)).stdout(Stdio::null()))?;
    Ok((ours, daemon))
}

#[derive(PartialEq)]
enum StartOutcome {
    Listening,
    AnotherHasTheLock,
}

fn start(socket: &Path, idle_seconds: Option<u32>) -> Result<StartOutcome> {
    let log_path = log_path(socket);
    let log = open_log(&log_path)?;
    let log_start = log.metadata().map_or(0, |it| it.len());
    let mut command = daemon_command();
    if let Some(seconds) = idle_seconds.filter(|_| env::var_os("BSTD_IDLE_EXIT").is_none()) {
        command.arg(format!("--idle-exit={seconds}"));
    }
    let mut daemon =
        spawn(command.arg("--socket").arg(socket).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(log))?;
    let problem = match daemon.stdout.take().and_then(first_line).as_deref() {
        Some("ready\n") => return Ok(StartOutcome::Listening),
        Some("") => match daemon.wait().cannot("wait for the daemon")? {
            status if status.success() => return Ok(StartOutcome::AnotherHasTheLock),
            status => status.to_string(),
        },
        _ => {
            let _ = daemon.kill().and_then(|()| daemon.wait());
            "it never said that it was ready".into()
        }
    };
    let tail = log_tail(&log_path, log_start).unwrap_or_default();
    Err(Failure::new("daemon-unavailable", format!("The daemon failed to start ({problem})"))
        .with_detail(format!("From {}:\n{tail}", log_path.display())))
}

/// Reads the daemon's first line. Empty if the pipe closes first; `None` on a timeout.
fn first_line(pipe: ChildStdout) -> Option<String> {
    let ready = poll(&mut [PollFd::new(pipe.as_fd(), PollFlags::POLLIN)], START_TIMEOUT_MS).ok()?;
    let mut line = String::new();
    (ready > 0 && BufReader::new(pipe).read_line(&mut line).is_ok()).then_some(line)
}

fn check_folder(path: &Path) -> Result {
    let Some(folder) = path.parent() else { return Ok(()) };
    foreign_owner(folder).map_or(Ok(()), |owner| Err(foreign_owner_error(folder, owner)))
}

fn open_log(path: &Path) -> Result<File> {
    if let Some(folder) = path.parent() {
        let created = DirBuilder::new().recursive(true).mode(0o700).create(folder);
        created.cannot(format_args!("create {}", folder.display()))?;
    }
    check_folder(path)?;
    let opened =
        File::options().append(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW).open(path);
    opened.cannot(format_args!("open {}", path.display()))
}

fn log_tail(path: &Path, from: u64) -> io::Result<String> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(from))?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    let lines: Vec<_> = text.lines().collect();
    Ok(lines[lines.len().saturating_sub(LOG_TAIL_LINES)..].join("\n"))
}

fn foreign_owner_error(path: &Path, owner: u32) -> Failure {
    Failure::new("foreign-daemon", format!("{} belongs to another user (uid {owner})", path.display()))
        .with_detail("Set BSTD_SOCKET to a path in a folder of your own.")
}

/// `bstd`, set to run in a session of its own, out of reach of the terminal's signals, with nothing of ours open.
fn daemon_command() -> Command {
    let beside_us = env::current_exe().ok().map(|us| us.with_file_name("bstd")).filter(|it| it.is_file());
    let mut command = Command::new(beside_us.or_else(daemon_on_path).unwrap_or_else(|| "bstd".into()));
    // If the client runs as a systemd service, these variables are meant for it, not for the daemon.
    command.env_remove("NOTIFY_SOCKET").env_remove("LISTEN_FDS");
    let inherited = open_descriptors();
    let detach = move || {
        setsid()?;
        SigSet::empty().thread_set_mask()?;
        // What `nohup` or a background job ignores would stay ignored in every sandbox.
        for signal in Signal::iterator() {
            // SAFETY: the default action involves no handler of ours.
            unsafe { libc::signal(signal as libc::c_int, libc::SIG_DFL) };
        }
        for &descriptor in inherited.iter().filter(|&&it| it > libc::STDERR_FILENO) {
            // SAFETY: this only sets a flag, and fails harmlessly if the descriptor is no longer open.
            unsafe { libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC) };
        }
        Ok(())
    };
    // SAFETY: `detach` makes only async-signal-safe system calls, and does not allocate.
    unsafe { command.current_dir("/").pre_exec(detach) };
    command
}

/// Finds `bstd` on `PATH`. The child cannot, because its working directory changes what relative entries
/// mean.
fn daemon_on_path() -> Option<PathBuf> {
    let executable = |path: &PathBuf| path.metadata().is_ok_and(|it| it.is_file() && it.mode() & 0o111 != 0);
    env::split_paths(&env::var_os("PATH")?)
        .filter_map(|it| path::absolute(it.join("bstd")).ok())
        .find(executable)
}

fn open_descriptors() -> Vec<RawFd> {
    let entries = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
}

fn spawn(command: &mut Command) -> Result<Child> {
    command.spawn().map_err(|error| {
        Failure::new("daemon-unavailable", format!("Cannot run {}: {error}", command.get_program().display()))
            .with_detail("bstc looks for bstd in its own folder, and then on PATH.")
    })
}
