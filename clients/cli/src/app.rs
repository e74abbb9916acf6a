//! The context that a command runs in, and the routing of a call's events.

use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::PathBuf;
use std::process::ExitCode;
use std::{fs, mem};

use bstd_protocol::{
    Answer, AnswerParams, Choice, Deps, Event, FailedBuildTree, Invocation, JobId, JobQuestion, Level,
    LogSettings, Method, SHELL_STARTING, Shell, ShellParams, Show, ShowParams,
};
use serde::Serialize;

use crate::console::Console;
use crate::event_log::EventLog;
use crate::failed_jobs::{CommandReport, FailedJobs};
use crate::failure::{Context, Failure, Result};
use crate::job_menu::{JobMenu, Selection};
use crate::live_display;
use crate::options::GlobalOptions;
use crate::pty::{self, Pty};
use crate::render::{self, Text};
use crate::rpc::interrupt;
use crate::trace::Trace;

/// The global options, the console and the log of one command. Commands call the daemon through it.
pub struct App {
    pub options: GlobalOptions,
    pub console: Console,
    /// Whether events are the command's output, as for `watch`.
    pub streams_events: bool,
    pub trace: Option<Trace>,
    event_log: EventLog,
    failed_jobs: FailedJobs,
}

impl App {
    pub fn new(options: GlobalOptions) -> Self {
        Self {
            console: Console::new(options.use_colors()),
            streams_events: false,
            trace: None,
            event_log: EventLog::default(),
            failed_jobs: FailedJobs::default(),
            options,
        }
    }

    pub fn open_log_file(&mut self) -> Result {
        self.options.log_file.as_deref().map_or(Ok(()), |path| self.console.open_log_file(path))
    }

    pub fn invocation(&self) -> Result<Invocation> {
        self.options.invocation()
    }

    /// The logging settings: the defaults, until a call has sent the user's.
    pub fn log_settings(&self) -> &LogSettings {
        self.event_log.settings()
    }

    /// Calls the daemon, and logs the call's events.
    pub fn call<M: Method>(&mut self, params: &M::Params) -> Result<M::Result> {
        self.call_with::<M>(params, &[], |_| Ok(()))
    }

    /// Like [`Self::call`], but passes descriptors, and shows each event to `observe` once it is logged.
    pub fn call_with<M: Method>(
        &mut self,
        params: &M::Params,
        descriptors: &[BorrowedFd],
        mut observe: impl FnMut(&Event) -> Result,
    ) -> Result<M::Result> {
        let mut daemon = self.options.connect()?;
        let print_events = self.options.json && (self.streams_events || self.event_log.in_session());
        let live_colors = self.options.live_display().then(|| self.options.use_colors());
        daemon.ask_on_interrupt = self.can_ask();
        let replies = self.options.interactive_jobs().then(|| daemon.notifier()).transpose()?;
        let outcome = daemon.call::<M>(params, descriptors, |notification| {
            live_colors.inspect(|&colors| live_display::update(&notification.event, colors));
            self.trace.iter_mut().for_each(|trace| trace.add(notification));
            if print_events {
                self.console.print_json(notification)?;
            } else if let Event::Elements(changes) = &notification.event {
                self.console.print(&render::element_changes(changes, self.event_log.settings())?)?;
            }
            if let Event::Settings(configured) = &notification.event {
                self.event_log.configure(self.options.log_settings(configured.clone()))?;
            }
            self.console.log(&self.event_log.event(notification)?)?;
            match (&notification.event, &replies) {
                (Event::Job(update), _) => self.failed_jobs.update(update),
                (Event::Question(question), Some(replies)) => {
                    let choice = self.can_ask().then(|| self.ask(question)).transpose()?;
                    replies
                        .send::<Answer>(&AnswerParams { request: notification.request.clone(), choice })?;
                }
                _ => {}
            }
            observe(&notification.event)
        });
        live_display::take_job_table();
        outcome
    }

    /// Makes a call that runs a command on our standard streams, with a pseudo-terminal in place of those
    /// that are terminals.
    pub fn call_with_stdio<M: Method>(&mut self, params: &M::Params) -> Result<M::Result> {
        let (mut pty, slave) = Pty::open().cannot("open a pseudo-terminal")?.unzip();
        let (stdin, stdout, stderr) = (io::stdin(), io::stdout(), io::stderr());
        let streams = [stdin.as_fd(), stdout.as_fd(), stderr.as_fd()].map(|stream| match &slave {
            Some(slave) if stream.is_terminal() => slave.as_fd(),
            _ => stream,
        });
        let outcome = self.call_with::<M>(params, &streams, |event| match (event, &mut pty) {
            (Event::Message(message), Some(pty))
                if message.level == Level::Status && message.text == SHELL_STARTING =>
            {
                pty.start().cannot("take over the terminal")
            }
            (Event::CommandEnded { .. }, Some(pty)) => {
                pty.stop();
                Ok(())
            }
            _ => Ok(()),
        });
        drop(pty);
        outcome
    }

    /// Whether the user can be prompted. A watch never prompts, and a background job must not wait for the
    /// keyboard.
    fn can_ask(&self) -> bool {
        self.options.interactive_jobs() && !self.streams_events && pty::owns_keyboard()
    }

    fn ask(&mut self, question: &JobQuestion) -> Result<Choice> {
        let log = question.job.as_ref().and_then(|job| self.failed_jobs.log_file(job)).map(PathBuf::from);
        interrupt::while_prompting(|| {
            live_display::while_hidden(|| self.run_menu(&JobMenu::new(question, log.as_deref())))
        })
    }

    /// Shows the menu until the user answers. Reading the log and opening a shell both return to it.
    fn run_menu(&mut self, menu: &JobMenu) -> Result<Choice> {
        loop {
            let outcome = match menu.select(&self.console)? {
                Selection::Answer(choice) => return Ok(choice),
                Selection::ShowLog(path) => fs::read(path)
                    .cannot(format_args!("read {}", path.display()))
                    .and_then(|content| self.console.page(&content)),
                Selection::OpenShell(job, tree) => self.open_failed_build_shell(job, tree),
            };
            if let Some(report) = outcome.as_ref().err().and_then(Failure::report) {
                self.console.print_error(report)?;
            }
        }
    }

    fn open_failed_build_shell(&mut self, job: &JobId, tree: &FailedBuildTree) -> Result {
        // The element's name gives a shorter prompt than the artifact's, but after an edit it means another artifact.
        let is_unchanged = self.current_key(&job.element).is_ok_and(|key| key == job.key);
        let params = ShellParams {
            invocation: self.invocation()?,
            target: Some(if is_unchanged { &job.element } else { &tree.artifact }.clone()),
            command: tree.command.clone(),
            use_buildtree: true,
            isolate: true,
            ..ShellParams::default()
        };
        self.nested(|app| app.call_with_stdio::<Shell>(&params)).map(drop)
    }

    fn current_key(&self, element: &str) -> Result<Option<String>> {
        let params = ShowParams {
            invocation: Invocation { interactive: false, ..self.invocation()? },
            targets: vec![element.into()],
            deps: Some(Deps::None),
            format: Some("%{full-key}".into()),
            ..ShowParams::default()
        };
        let mut shown = self.options.connect()?.call::<Show>(&params, &[], |_| Ok(()))?;
        Ok(shown.elements.pop().and_then(|element| element.key))
    }

    /// Makes calls during another call, and keeps them out of its summary and trace.
    fn nested<T>(&mut self, calls: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (mem::take(&mut self.event_log), self.trace.take());
        let result = calls(self);
        (self.event_log, self.trace) = outer;
        result
    }

    /// Makes a call that runs jobs, framed by log lines that carry `name`, a heading and summaries.
    pub fn session<M: Method>(&mut self, name: &'static str, params: &M::Params) -> Result {
        let result = self.session_result::<M>(name, params)?;
        self.print_if_json(&result)
    }

    /// Like [`Self::session`], but leaves the result to be printed.
    pub fn session_result<M: Method>(&mut self, name: &'static str, params: &M::Params) -> Result<M::Result> {
        self.event_log.begin_session(name);
        let outcome = self.call::<M>(params);
        let logged = self.console.log(&self.event_log.end_session(outcome.as_ref().err()));
        let result = outcome?;
        logged.map(|()| result)
    }

    /// Logs a warning of the client's own about an element.
    pub fn warn(&mut self, element: &str, key: Option<&str>, message: &str) -> Result {
        self.console.log(&self.event_log.warning(element, key, message))
    }

    /// Prints a result: as JSON with `--json`, else as the text from `render`.
    pub fn print<T: Serialize>(&mut self, result: &T, render: impl FnOnce(&T) -> Text) -> Result {
        if self.options.json { self.console.print_json(result) } else { self.console.print(&render(result)) }
    }

    /// Prints a result that has no text form.
    pub fn print_if_json(&mut self, result: &impl Serialize) -> Result {
        self.print(result, |_| Text::default())
    }

    /// Reports a failure on standard error, and as JSON and in the error report file if those were asked for.
    /// If one cannot be written, the others still are.
    pub fn fail(&mut self, failure: Failure) -> ExitCode {
        if let Some(report) = failure.report() {
            let _ = self.console.print_error(report);
            let report = &CommandReport { error: report, failed_jobs: &self.failed_jobs };
            if self.options.json {
                let _ = self.console.print_json(&serde_json::json!({ "error": report }));
            }
            if let Some(path) = self.options.error_report() {
                let written = render::json_line(report).and_then(|line| {
                    fs::write(&path, line).cannot(format_args!("write the error report {}", path.display()))
                });
                if let Some(report) = written.as_ref().err().and_then(Failure::report) {
                    let _ = self.console.print_error(report);
                }
            }
        }
        failure.exit_code().into()
    }
}
