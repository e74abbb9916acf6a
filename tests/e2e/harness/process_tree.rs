//! Processes and their parents, as `/proc` shows them.

use std::fs;
use std::path::{Path, PathBuf};

use nix::unistd::Pid;

use super::files::{entries, name};

/// The state and the parent of a process or thread.
fn stat(folder: &Path) -> Option<(char, Pid)> {
    let text = fs::read_to_string(folder.join("stat")).ok()?;
    let mut fields = text.rsplit_once(") ")?.1.split(' ');
    Some((fields.next()?.chars().next()?, Pid::from_raw(fields.next()?.parse().ok()?)))
}

pub(super) fn is_alive(process: Pid) -> bool {
    let threads = entries(format!("/proc/{process}/task").as_ref());
    threads.iter().filter_map(|it| stat(it)).any(|(state, _)| state != 'Z')
}

/// The processes below `ancestor`, parents first.
pub fn descendants(ancestor: Pid) -> Vec<Pid> {
    let with_parent = |folder: &PathBuf| Some((Pid::from_raw(name(folder).parse().ok()?), stat(folder)?.1));
    let processes: Vec<_> = entries("/proc".as_ref()).iter().filter_map(with_parent).collect();
    let (mut found, mut next) = (vec![ancestor], 0);
    while let Some(&parent) = found.get(next) {
        found.extend(processes.iter().filter(|(_, its)| *its == parent).map(|(child, _)| *child));
        next += 1;
    }
    found.split_off(1)
}
