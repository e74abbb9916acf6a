//! `bstc`, the command-line client of bstd. It parses a command, calls the daemon, and prints the events and
//! the result. Loading projects and building happen in the daemon.
//!
//! - `commands` has the clap grammar, with a module for each command. `options` has the global options.
//! - [`App`] is what a command runs with. It makes the calls, and routes their events.
//! - `rpc` connects to the daemon, starts one if none runs, and handles Ctrl-C during a call.
//! - `render` lays results out as styled `Text`, and `console` writes that to the streams and the log file.
//! - `event_log`, `live_display`, `trace` and `job_menu` each present a call's events in one way.
//!
//! For `bstc build`, [`main`] parses a [`Cli`], and `Build::run` makes the parameters and calls
//! `App::session`. That opens a `Connection` and sends the request. Each event becomes log lines and updates
//! the live display. When the response comes, the summary is printed. A `Failure` goes to `App::fail`, which
//! gives the exit code.
//!
//! Invariants:
//! - Results go to standard output. The log, prompts and errors go to standard error.
//! - Control characters in `Text` are made visible before they reach a terminal.
//! - A sandbox never gets the user's terminal, only a pseudo-terminal (`pty`).

mod app;
mod bst_compat;
mod commands;
mod completion;
mod console;
mod event_log;
mod failed_jobs;
mod failure;
mod job_menu;
mod live_display;
mod options;
mod pty;
mod render;
mod rpc;
mod trace;

use std::io::{self, Write};
use std::process::ExitCode;

use bstd_protocol::BUILDSTREAM_VERSION;
use clap::FromArgMatches;
use clap::error::ErrorKind;

use crate::app::App;
use crate::commands::Cli;

fn main() -> ExitCode {
    let grammar = Cli::grammar();
    let words = bst_compat::split_attached_pairs(&grammar, std::env::args_os());
    let parsed = grammar.try_get_matches_from(words).and_then(|mut it| Cli::from_arg_matches_mut(&mut it));
    let Cli { options, command } = match parsed {
        Ok(cli) => cli,
        Err(error) if error.kind() == ErrorKind::DisplayVersion => {
            let printed =
                writeln!(io::stdout(), "{BUILDSTREAM_VERSION} (bstc {})", env!("CARGO_PKG_VERSION"));
            return if printed.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE };
        }
        Err(error) => error.exit(),
    };
    let mut app = App::new(options);
    match app.open_log_file().and_then(|()| command.run(&mut app)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => app.fail(failure),
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    fn parse(line: &str) -> Result<Cli, clap::Error> {
        Cli::try_parse_from(["bstc"].into_iter().chain(line.split(' ')))
    }

    #[test]
    fn grammar_is_consistent() {
        Cli::grammar().debug_assert();
    }

    #[test]
    fn the_last_of_a_repeated_option_wins() {
        let cli = parse("--strict --builders 1 --no-strict --builders 2 show -d all -d none").unwrap();
        let invocation = cli.options.invocation().unwrap();
        assert_eq!((invocation.strict, invocation.builders), (Some(false), Some(2)));
    }

    #[test]
    fn project_options_accumulate_and_may_start_with_a_dash() {
        let invocation = parse("-o flags -O2 --option a b show").unwrap().options.invocation().unwrap();
        assert_eq!(invocation.options, [("flags".into(), "-O2".into()), ("a".into(), "b".into())]);
    }

    #[test]
    fn a_shell_command_needs_no_separator() {
        assert!(parse("shell a.bst cat file").is_ok());
        assert!(parse("shell a.bst -- ls -l").is_ok());
    }

    #[test]
    fn usage_errors_exit_with_2() {
        for line in ["show --deps some", "--config /dev/null/missing show", "shell --mount /dev/null"] {
            assert_eq!(parse(line).err().map(|error| error.exit_code()), Some(2), "{line}");
        }
    }
}
