//! Pausing a build at a known point.
//!
//! The base's `gate NAME` command stops itself. A test finds it among its own daemon's descendants, which
//! proves that the build got there, and lets it go on when it likes.

use std::fs;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Project, wait_for};

/// A build command that is paused at `gate NAME`.
pub struct Gate {
    pub name: String,
    pid: i32,
}

impl Gate {
    pub fn open(&self) {
        kill(Pid::from_raw(self.pid), Signal::SIGCONT).unwrap();
    }

    pub fn is_closed(&self) -> bool {
        closed_gate_name(self.pid).is_some_and(|name| name == self.name)
    }
}

impl Project {
    /// Waits until a command has stopped at `gate NAME`.
    #[track_caller]
    pub fn gate(&self, name: &str) -> Gate {
        wait_for(&format!("gate {name}"), || self.closed_gates().into_iter().find(|it| it.name == name))
    }

    pub fn closed_gates(&self) -> Vec<Gate> {
        let daemon =
            self.rpc().call("daemon.status", serde_json::json!({}))["result"]["pid"].as_i64().unwrap();
        gates_below(Pid::from_raw(daemon as i32))
    }
}

/// The closed gates among the descendants of a process.
pub fn gates_below(ancestor: Pid) -> Vec<Gate> {
    let processes =
        fs::read_dir("/proc").unwrap().filter_map(|it| it.ok()?.file_name().to_str()?.parse().ok());
    processes
        .filter(|&pid| ancestors(pid).any(|it| it == ancestor.as_raw()))
        .filter_map(|pid| Some(Gate { name: closed_gate_name(pid)?, pid }))
        .collect()
}

fn closed_gate_name(pid: i32) -> Option<String> {
    status_field(pid, "State:").filter(|state| state.starts_with('T'))?;
    let arguments = fs::read_to_string(format!("/proc/{pid}/cmdline")).ok()?;
    Some(arguments.split_once("/gate\0")?.1.trim_end_matches('\0').to_owned())
}

fn ancestors(pid: i32) -> impl Iterator<Item = i32> {
    std::iter::successors(Some(pid), |&pid| status_field(pid, "PPid:")?.parse().ok())
}

fn status_field(pid: i32, label: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    Some(status.lines().find_map(|line| line.strip_prefix(label))?.trim().to_owned())
}
