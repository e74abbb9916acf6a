//! Refuses commands from a client that sees other files, or another network, than the daemon.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_protocol::ProcessContext;

/// Checks the client with the id `pid`, which is 0 if it has none in the daemon's PID namespace.
pub fn check(daemon: &ProcessContext, pid: u32) -> Result<()> {
    let differences = differences(daemon, pid);
    if differences.is_empty() {
        return Ok(());
    }
    let message = format!(
        "The daemon may not see the same files and network as this client, because these differ: {differences}"
    );
    Err(Error::new(Domain::App, message)
        .reason(Reason::ContextDiffers)
        .hint("Run 'bstc daemon start' where the client runs, and connect to the socket that it prints."))
}

fn differences(daemon: &ProcessContext, pid: u32) -> String {
    if pid == 0 {
        return "pid namespace".to_owned();
    }
    // The /proc of another PID namespace has some other process under that id.
    if fs::read_link("/proc/self").ok() != Some(std::process::id().to_string().into()) {
        return String::new();
    }
    let view = ProcessContext::view_of(pid);
    let mut differences = daemon.view_differences(&view);
    // The namespaces of a more privileged process are hidden, but its mounts are not, and their ids are unique.
    if !view.has_namespaces()
        && first_mount(&pid.to_string()).is_some_and(|it| Some(it) != first_mount("self"))
    {
        differences.push("mount namespace");
    }
    differences.join(", ")
}

fn first_mount(process: &str) -> Option<String> {
    let table = File::open(Path::new("/proc").join(process).join("mountinfo")).ok()?;
    Some(BufReader::new(table).lines().next()?.ok()?.split(' ').next()?.to_owned())
}
