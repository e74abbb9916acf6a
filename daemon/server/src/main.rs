//! bstd: serves BuildStream projects over JSON-RPC on a Unix socket.
//!
//! This crate knows the wire and the life of the process. All that a command does is in `bstd_engine`.
//!
//! - [`serve`] accepts clients from the [`listener`], until the [`lifecycle`] says to stop.
//! - A [`connection`] reads [`lines`], starts a [`call`] for each request, and writes through an [`outbox`].
//! - [`methods`] is jsonrpsee's method table. Each method converts its parameters, calls the engine, and
//!   converts the result.
//! - [`peer`] refuses the commands of a client that sees other files than the daemon.
//! - [`events`] converts the engine's events to notifications, which carry the id of their call.
//!
//! A call to `build` arrives in `connection::dispatch`. `MethodTable::command` gives it a thread and an
//! engine `Request`, and runs `methods::build::build`. Events flow out while that runs, and the response ends
//! them.
//!
//! Invariants:
//! - One tokio thread serves sockets, signals and timers. Each call has its own, so none waits for another.
//! - A client that does not read never blocks a job: it loses events, and in the end its connection.
//! - When a connection closes, its calls are cancelled.

mod allocator;
mod call;
mod connection;
mod daemon;
mod element_fields;
mod errors;
mod events;
mod lifecycle;
mod lines;
mod listener;
mod logging;
mod message;
mod methods;
mod outbox;
mod peer;
mod plan;
mod reuse;
mod serve;

use std::io::Write;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use bstd_protocol::ProcessContext;
use clap::Parser;
use clap::builder::FalseyValueParser;
use nix::sys::prctl::set_thp_disable;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tracing_subscriber::filter::LevelFilter;

use daemon::Daemon;
use listener::Listener;
use serve::{IdleTimeouts, StopSignals};

#[global_allocator]
static ALLOCATOR: allocator::Allocator = allocator::Allocator;

/// The stack size of call threads. Loading recurses through junctions, and hashing through folders.
const STACK_BYTES: usize = 32 << 20;
/// The limit on call threads. At tokio's default of 512, a few clients' watches would hold up every `cancel`.
const MAX_CALL_THREADS: usize = 1 << 20;

/// A resident build daemon for BuildStream projects. `bstc` starts it when it is needed.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// Listen here, not at $BSTD_SOCKET or the usual place
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Serve the one connection that is standard input, a socket, and exit when it closes
    #[arg(long, conflicts_with = "socket")]
    stdio: bool,
    /// Exit after so long without a client; 0 for never
    #[arg(long, value_name = "SECONDS", env = "BSTD_IDLE_EXIT", default_value_t = 3 * 3600)]
    idle_exit: u32,
    /// Drop a project from memory after so long without a request; 0 for never
    #[arg(long, value_name = "SECONDS", env = "BSTD_FORGET_AFTER", default_value_t = 3600)]
    forget_after: u32,
    /// Serve clients whose namespaces, priority or limits differ, with those of the daemon
    #[arg(long, env = "BSTD_ANY_CONTEXT", value_parser = FalseyValueParser::new())]
    any_context: bool,
}

fn main() -> ExitCode {
    // Huge pages would double the daemon's memory. A sandbox's helper starts here too, and builds may have
    // them.
    let _ = set_thp_disable(false);
    bstd_executor::run_helper_if_requested();
    let _ = set_thp_disable(true);
    let arguments = Arguments::parse();
    logging::start(if arguments.stdio { LevelFilter::WARN } else { LevelFilter::INFO });
    match run(arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: Arguments) -> std::io::Result<()> {
    // Whoever happened to start the daemon must not decide the modes of files in the cache.
    nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o022));
    let (_, hard_limit) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, hard_limit.min(65_536), hard_limit)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_stack_size(STACK_BYTES)
        .max_blocking_threads(MAX_CALL_THREADS)
        .build()?;
    let outcome = runtime.block_on(async {
        if arguments.stdio {
            let stream = std::os::unix::net::UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?);
            stream.set_nonblocking(true)?;
            return Daemon::new(PathBuf::new(), None)
                .serve_one(tokio::net::UnixStream::from_std(stream)?)
                .await;
        }
        let socket = std::path::absolute(arguments.socket.unwrap_or_else(bstd_protocol::socket_path))?;
        // A working directory keeps its disk from being unmounted.
        std::env::set_current_dir("/")?;
        let signals = StopSignals::catch()?;
        let Some(listener) = Listener::inherit_or_bind(&socket)? else {
            tracing::info!("another daemon already serves {}", socket.display());
            return Ok(());
        };
        let is_service = listener.is_inherited() || std::env::var_os("NOTIFY_SOCKET").is_some();
        let context =
            (!arguments.any_context).then(|| ProcessContext { is_service, ..ProcessContext::current() });
        let daemon = Daemon::new(listener.path().to_owned(), context);
        announce_readiness()?;
        let limit = |seconds: u32| (seconds > 0).then(|| Duration::from_secs(seconds.into()));
        let timeouts = IdleTimeouts {
            idle_exit: limit(arguments.idle_exit),
            forget_after: limit(arguments.forget_after),
        };
        daemon.serve(listener, signals, timeouts).await;
        Ok(())
    });
    runtime.shutdown_background();
    outcome
}

/// Reports that the socket is ready: to systemd, or else by printing "ready" and closing standard output.
fn announce_readiness() -> std::io::Result<()> {
    if std::env::var_os("NOTIFY_SOCKET").is_some() {
        return sd_notify::notify(&[sd_notify::NotifyState::Ready]);
    }
    let _ = writeln!(std::io::stdout(), "ready");
    Ok(nix::unistd::dup2_stdout(std::fs::File::options().write(true).open("/dev/null")?)?)
}
