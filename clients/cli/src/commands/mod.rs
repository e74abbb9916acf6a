//! The command line's grammar, and the commands.
//!
//! [`Cli`] is the whole command line: the global options and one [`Command`]. Each command is a struct of its
//! arguments with a `run` method, and `subcommands!` declares an enum that dispatches to those. A typical
//! `run` makes the parameters of a protocol method, passes them to `App::call` (or `App::session`, if it runs
//! jobs), and gives the result to `App::print`, which handles `--json`.
//!
//! Take care when editing:
//! - Doc comments on clap's structs and fields are the text of `--help` and the man pages. A struct that is
//!   only flattened into others has a `//` comment, so that it cannot replace a command's description.
//! - Shell completion chooses candidates by an argument's field name, such as `elements` or `artifacts`.
//!   `completion/mod.rs` lists the names that it knows.

/// Declares an enum of subcommands, and a `run` that hands over to the chosen one.
macro_rules! subcommands {
    ($name:ident { $($(#[$attribute:meta])* $variant:ident($arguments:ty),)* }) => {
        #[derive(clap::Subcommand)]
        pub enum $name {
            $($(#[$attribute])* $variant($arguments),)*
        }

        impl $name {
            pub fn run(self, app: &mut crate::app::App) -> crate::failure::Result {
                match self {
                    $(Self::$variant(command) => command.run(app),)*
                }
            }
        }
    };
}

mod artifact;
mod build;
mod cache;
mod completions;
mod daemon;
mod destination;
mod doctor;
mod help;
mod incremental;
mod init;
mod lsp;
mod manual;
mod options;
mod query;
mod shell;
mod show;
mod source;
mod watch;
mod why;
mod workspace;

use std::path::Path;
use std::sync::LazyLock;

use clap::{CommandFactory, Parser};

use crate::bst_compat;
use crate::options::GlobalOptions;

/// What help and scripts call the client: `bst` if it was run through a link of that name.
pub static PROGRAM_NAME: LazyLock<&str> = LazyLock::new(|| {
    if std::env::args_os().next().is_some_and(|it| Path::new(&it).ends_with("bst")) { "bst" } else { "bstc" }
});

/// Builds BuildStream projects through the bstd daemon, which starts on demand.
///
/// Options take precedence over the user configuration (buildstream.conf).
#[derive(Parser)]
#[command(name = "bstc", version, args_override_self = true, disable_help_subcommand = true)]
pub struct Cli {
    #[command(flatten)]
    pub options: GlobalOptions,
    #[command(subcommand)]
    pub command: Command,
}

impl Cli {
    /// The command line's grammar, with help pages that start with their usage, as bst's do.
    pub fn grammar() -> clap::Command {
        fn adapt(mut command: clap::Command) -> clap::Command {
            if let Some(about) = command.get_long_about().filter(|_| *PROGRAM_NAME != "bstc") {
                let about = about.to_string().replace("bstc ", &format!("{} ", *PROGRAM_NAME));
                command = command.long_about(about);
            }
            command
                .help_template("{usage-heading} {usage}\n\n{about-with-newline}\n{all-args}{after-help}")
                .mut_args(bst_compat::allow_dashed_value)
                .mut_subcommands(adapt)
        }
        adapt(Self::command().name(*PROGRAM_NAME))
    }
}

subcommands!(Command {
    /// Work with cached artifacts
    ///
    /// An artifact is named by its element, or as PROJECT/ELEMENT/KEY. Globs work for both: one that
    /// ends in .bst matches elements, and any other matches the cache. Only ** matches a slash.
    #[command(subcommand)]
    Artifact(artifact::Artifact),
    Build(build::Build),
    /// Look after the local cache
    #[command(subcommand)]
    Cache(cache::Cache),
    Completions(completions::Completions),
    /// Start, stop or ask about the daemon
    #[command(subcommand)]
    Daemon(daemon::Daemon),
    Doctor(doctor::Doctor),
    Help(help::Help),
    /// Work with the state that --incremental keeps
    #[command(subcommand)]
    Incremental(incremental::Incremental),
    Init(init::Init),
    Manual(manual::Manual),
    Lsp(lsp::Lsp),
    Options(options::Options),
    Query(query::Query),
    Shell(shell::Shell),
    Show(show::Show),
    /// Work with the sources of elements
    #[command(subcommand)]
    Source(source::Source),
    Watch(watch::Watch),
    Why(why::Why),
    /// Edit the sources of elements in folders of your own
    #[command(subcommand)]
    Workspace(workspace::Workspace),
});
