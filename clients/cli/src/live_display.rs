//! The live display below the log.
//!
//! The cursor rests on the display's first line, which is blank. So the display is erased from there down
//! however a resize has wrapped it, and no mode is left to undo if the client is killed.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::{Condvar, Mutex, MutexGuard, Once, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use bstd_protocol::Event;
use nix::sys::signal::SigSet;

use crate::pty;
use crate::render::{JobTable, OutputMode};

const ERASE_BELOW: &str = "\r\x1b[J";
const TICK: Duration = Duration::from_secs(1);

static SCREEN: Mutex<Screen> = Mutex::new(Screen {
    job_table: JobTable::new(),
    colors: false,
    disabled: false,
    drawn: String::new(),
    columns: 0,
});
static DISPLAY_SHOWN: Condvar = Condvar::new();

/// What the live display shows, and what was last written for it.
struct Screen {
    job_table: JobTable,
    colors: bool,
    disabled: bool,
    /// The output that drew the current display; empty if there is none.
    drawn: String,
    columns: usize,
}

fn screen() -> MutexGuard<'static, Screen> {
    SCREEN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn update(event: &Event, colors: bool) {
    static CLOCK: Once = Once::new();
    let mut screen = screen();
    let was_active = screen.is_active();
    screen.colors = colors;
    screen.job_table.update(event, Instant::now());
    screen.refresh();
    if screen.is_active() && !was_active {
        // Without the thread, times move only when something happens.
        CLOCK.call_once(|| drop(thread::Builder::new().spawn(refresh_every_tick)));
        DISPLAY_SHOWN.notify_one();
    }
}

/// Writes whole lines above the display. `write` gets one string that erases it, has the lines, and draws it
/// again.
pub fn write_above<T>(lines: &str, write: impl FnOnce(&str) -> T) -> T {
    let mut screen = screen();
    if screen.drawn.is_empty() {
        return write(lines);
    }
    let erase = if pty::in_foreground(io::stderr()) { ERASE_BELOW } else { "" };
    screen.drawn = screen.frame();
    write(&format!("{erase}{lines}{}", screen.drawn))
}

/// Takes the display away while `action` uses the terminal. Events meanwhile go to a display of their own.
pub fn while_hidden<T>(action: impl FnOnce() -> T) -> T {
    let job_table = take_job_table();
    let result = action();
    screen().job_table = job_table;
    DISPLAY_SHOWN.notify_one();
    result
}

/// Erases the display, and returns what it showed.
pub fn take_job_table() -> JobTable {
    let mut screen = screen();
    let job_table = std::mem::replace(&mut screen.job_table, JobTable::new());
    screen.refresh();
    job_table
}

/// Erases the display for the time of `action`, unless a write to the terminal is stuck.
pub fn while_erased(action: impl FnOnce()) {
    let Ok(mut screen) = SCREEN.try_lock() else { return action() };
    let was_disabled = std::mem::replace(&mut screen.disabled, true);
    screen.refresh();
    action();
    screen.disabled = was_disabled;
    screen.refresh();
}

/// Erases the display for good, unless a write to the terminal is stuck.
pub fn disable() {
    if let Ok(mut screen) = SCREEN.try_lock() {
        screen.disabled = true;
        screen.refresh();
    }
}

fn refresh_every_tick() {
    // Signals are for the threads that wait for them.
    let _ = SigSet::all().thread_block();
    loop {
        drop(DISPLAY_SHOWN.wait_while(screen(), |screen| !screen.is_active()));
        thread::sleep(TICK);
        screen().refresh();
    }
}

impl Screen {
    fn is_active(&self) -> bool {
        !self.disabled && self.job_table.is_active()
    }

    fn refresh(&mut self) {
        let columns = self.columns;
        let frame = self.frame();
        if frame == self.drawn && columns == self.columns {
            return;
        }
        // Lines are overwritten in place if they can be, since erasing them first would flicker.
        let erase = if frame.is_empty() || columns != self.columns { ERASE_BELOW } else { "" };
        if pty::in_foreground(io::stderr()) {
            // The log's next write finds out if the terminal has gone.
            let _ = io::stderr().write_all(format!("{erase}{frame}").as_bytes());
        }
        self.drawn = frame;
    }

    fn frame(&mut self) -> String {
        if !self.is_active() || !pty::in_foreground(io::stderr()) {
            return String::new();
        }
        let size = pty::window_size(io::stderr().as_fd()).ok().filter(|it| it.ws_row > 0 && it.ws_col > 0);
        let (rows, columns) = size.map_or((24, 80), |it| (it.ws_row.into(), it.ws_col.into()));
        self.columns = columns;
        // The last column stays empty, where terminals differ on what erasing does.
        let lines = self.job_table.layout(columns - 1, rows / 2, Instant::now());
        if lines.is_empty() {
            return String::new();
        }
        let mode = OutputMode { colors: self.colors, terminal: true };
        let body: String = lines.iter().map(|line| format!("\x1b[K\r\n{}", line.render(mode))).collect();
        // Wrapping is off meanwhile, in case the terminal finds a character wider than we do.
        format!("\r\x1b[?7l{body}\x1b[J\x1b[?7h\x1b[{}A\r", lines.len())
    }
}
