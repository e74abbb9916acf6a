//! This very program as the sandbox's command, for system calls that busybox does not make.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::process::Command;
use std::{env, io};

use bstd_sandbox::Sandbox;
use nix::errno::Errno;

use crate::fixture::Fixture;

const FLAG: &str = "--guest";

/// Makes the call that the arguments name, prints how it went, and exits.
pub fn act_if_requested() {
    let arguments: Vec<_> = env::args().collect();
    let [_, flag, call, subject] = &arguments[..] else { return };
    if flag != FLAG {
        return;
    }
    let outcome = match call.as_str() {
        "connect" => {
            SocketAddr::from_abstract_name(subject).and_then(|it| UnixStream::connect_addr(&it)).map(drop)
        }
        "read-key" => read_key(subject.parse().unwrap()),
        _ => panic!("there is no call {call}"),
    };
    println!("{}", if outcome.is_ok() { "done" } else { "refused" });
    std::process::exit(0);
}

fn read_key(serial: libc::c_long) -> io::Result<()> {
    let mut payload = [0_u8; 64];
    // SAFETY: the kernel writes at most the given length to `payload`.
    let read = unsafe {
        libc::syscall(libc::SYS_keyctl, libc::KEYCTL_READ, serial, payload.as_mut_ptr(), payload.len())
    };
    Ok(Errno::result(read).map(drop)?)
}

impl Fixture {
    /// Adds this program as `/bin/guest`, with its libraries.
    pub fn with_guest(self) -> Fixture {
        let program = env::current_exe().unwrap();
        let libraries =
            String::from_utf8(Command::new("ldd").arg(&program).output().unwrap().stdout).unwrap();
        for library in libraries.split_whitespace().filter(|word| word.starts_with('/')) {
            self.install(library.as_ref(), &format!("root{library}"));
        }
        self.install(&program, "root/bin/guest");
        self
    }

    pub fn guest(&self, call: &str, subject: impl std::fmt::Display) -> Sandbox {
        self.shell(&format!("guest {FLAG} {call} {subject}"))
    }
}
