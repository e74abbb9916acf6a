//! Standard output, standard error and the log file.

use std::env;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use bstd_protocol::ErrorReport;
use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use serde::Serialize;

use crate::failure::{Context, Failure, Result};
use crate::render::{self, OutputMode, Text};
use crate::{live_display, pty};

/// Writes [`Text`] to each stream in the form that suits it.
pub struct Console {
    stdout: OutputMode,
    stderr: OutputMode,
    log_file: Option<LogFile>,
}

enum LogFile {
    Stdout,
    File(File),
}

impl Console {
    pub fn new(colors: bool) -> Self {
        Self {
            stdout: OutputMode { colors, terminal: io::stdout().is_terminal() },
            stderr: OutputMode { colors, terminal: io::stderr().is_terminal() },
            log_file: None,
        }
    }

    /// Copies the log to `path`; `-` is standard output.
    pub fn open_log_file(&mut self, path: &Path) -> Result {
        self.log_file = Some(if path == "-" {
            LogFile::Stdout
        } else {
            let opened = File::create(path).cannot(format_args!("open the log file {}", path.display()));
            LogFile::File(opened.map_err(|failure| failure.with_exit_code(2))?)
        });
        Ok(())
    }

    /// Writes to standard output.
    pub fn print(&self, text: &Text) -> Result {
        write_text(io::stdout(), text, self.stdout)
    }

    pub fn print_json(&self, value: &impl Serialize) -> Result {
        if self.stdout.terminal {
            return write(io::stdout(), render::escaped_json_line(value)?.as_bytes());
        }
        write(io::stdout(), &render::json_line(value)?)
    }

    /// Writes to standard error.
    pub fn eprint(&self, text: &Text) -> Result {
        write_text(io::stderr(), text, self.stderr)
    }

    /// Writes to standard error and the log file.
    pub fn log(&mut self, text: &Text) -> Result {
        match &self.log_file {
            Some(LogFile::Stdout) => {
                write_text(io::stdout(), text, OutputMode { colors: false, ..self.stdout })?
            }
            Some(LogFile::File(file)) => write(file, text.as_str().as_bytes())?,
            None => {}
        }
        self.eprint(text)
    }

    pub fn print_error(&self, report: &ErrorReport) -> Result {
        self.eprint(&render::error(report))
    }

    /// Writes a document to standard output: through the pager on a terminal, else byte for byte.
    pub fn page(&self, content: &[u8]) -> Result {
        if !self.stdout.terminal {
            return write(io::stdout(), content);
        }
        let text = Text::from(&*String::from_utf8_lossy(content));
        // Ctrl-C belongs to the pager from the moment it starts.
        let mask =
            SigSet::from(Signal::SIGINT).thread_swap_mask(SigmaskHow::SIG_BLOCK).cannot("block signals")?;
        let Some(mut pager) = start_pager() else {
            mask.thread_set_mask().cannot("unblock signals")?;
            return self.print(&text);
        };
        if let Some(mut input) = pager.stdin.take() {
            // The user may quit before the end.
            let _ = input.write_all(text.render(self.stdout).as_bytes());
        }
        pager.wait().cannot("wait for the pager").map(drop)
    }
}

fn start_pager() -> Option<Child> {
    if !io::stdin().is_terminal() {
        return None;
    }
    let pager = env::var_os("PAGER").filter(|pager| !pager.is_empty());
    let mut command = Command::new(if pager.is_some() { "/bin/sh" } else { "less" });
    command.args(pager.into_iter().flat_map(|pager| ["-c".into(), pager]));
    // SAFETY: setting the signal mask, which a call in progress has changed, is async-signal-safe.
    unsafe { command.pre_exec(|| Ok(SigSet::empty().thread_set_mask()?)) };
    command.stdin(Stdio::piped()).spawn().ok()
}

fn write_text(stream: impl Write, text: &Text, mode: OutputMode) -> Result {
    let mut rendered = text.render(mode);
    if !mode.terminal || rendered.is_empty() {
        return write(stream, rendered.as_bytes());
    }
    if pty::is_raw() {
        rendered = rendered.replace('\n', "\r\n").into();
    }
    live_display::write_above(&rendered, |output| write(stream, output.as_bytes()))
}

fn write(mut stream: impl Write, bytes: &[u8]) -> Result {
    match stream.write_all(bytes).and_then(|()| stream.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Failure::Silent { exit_code: 1 }),
        written => written.cannot("write the output"),
    }
}
