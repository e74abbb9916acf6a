//! Knowing when all earlier events have been handled.
//!
//! Events arrive on notify's thread, where a request could overtake them. So a request changes a
//! file of the daemon's, and waits for the event about that. The file has no name, so that nothing
//! can remove it and no end of the daemon leaves it behind.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// A cookie that takes longer than this to come back counts as lost.
const TIMEOUT: Duration = Duration::from_secs(5);

/// A private file whose change event marks a point in the stream of events, as in Watchman.
pub struct Cookie {
    file: File,
    pub path: PathBuf,
    state: Mutex<State>,
    settled: Condvar,
}

#[derive(PartialEq)]
enum State {
    Idle,
    Sent,
    Lost,
}

impl Cookie {
    pub fn new() -> io::Result<Self> {
        let file = tempfile::tempfile_in("/dev/shm").or_else(|_| tempfile::tempfile())?;
        let path = format!("/proc/self/fd/{}", file.as_raw_fd()).into();
        Ok(Self { file, path, state: Mutex::new(State::Idle), settled: Condvar::new() })
    }

    /// Touches the file and waits for its event. Returns false if events have been lost since
    /// [`Self::renew`]. Calls must not overlap.
    pub fn round_trip(&self) -> bool {
        let mut state = self.state.lock();
        if *state == State::Idle {
            *state = State::Sent;
            if self.file.set_len(0).is_ok() {
                self.settled.wait_while_for(&mut state, |state| *state == State::Sent, TIMEOUT);
            }
            if *state == State::Sent {
                *state = State::Lost;
            }
        }
        *state == State::Idle
    }

    pub fn mark_received(&self) {
        let mut state = self.state.lock();
        if *state == State::Sent {
            *state = State::Idle;
            self.settled.notify_one();
        }
    }

    pub fn mark_lost(&self) {
        *self.state.lock() = State::Lost;
        self.settled.notify_one();
    }

    /// Clears the lost state. The file must have a new watch, so that no earlier event about it can arrive.
    pub fn renew(&self) {
        *self.state.lock() = State::Idle;
    }
}
