use std::path::{self, Path};

use bstd_protocol as protocol;
use bstd_protocol::{HostMount, ShellParams};

use crate::app::App;
use crate::failure::{Context, FAILURE_EXIT_CODE, Failure, Result};
use crate::options::{ArtifactRemotes, SourceRemotes};

/// Run a command in the sandbox of an element
///
/// What the sandbox holds must be built already. Put -- before a command that has options:
/// bstc shell app.bst -- ls -l
#[derive(clap::Args)]
pub struct Shell {
    /// Set the sandbox up for building the element, not for running it
    #[arg(short, long)]
    build: bool,
    /// Use the build tree that the artifact kept; implies --build
    #[arg(short = 't', long)]
    use_buildtree: bool,
    /// Shut out the network, and the host's files and environment
    #[arg(long)]
    isolate: bool,
    /// Make a file or folder of the host's appear in the sandbox
    #[arg(long, num_args = 2, value_names = ["HOSTPATH", "PATH"])]
    mount: Vec<String>,
    #[command(flatten)]
    artifact_remotes: ArtifactRemotes,
    #[command(flatten)]
    source_remotes: SourceRemotes,
    /// The element [default: that of the current workspace]
    target: Option<String>,
    /// The command and its arguments [default: the project's shell]
    command: Vec<String>,
    /// What follows `--`
    #[arg(last = true, hide = true)]
    after_separator: Vec<String>,
}

impl Shell {
    pub fn run(self, app: &mut App) -> Result {
        self.artifact_remotes.apply(&mut app.options);
        self.source_remotes.apply(&mut app.options);
        let mounts = self.mount.as_chunks().0.iter().map(|[host_path, path]| host_mount(host_path, path));
        let (mut target, mut command) = (self.target, [self.command, self.after_separator].concat());
        if target.is_none() && command.first().is_some_and(|word| is_target(word)) {
            target = Some(command.remove(0));
        }
        let params = ShellParams {
            invocation: app.invocation()?,
            mounts: mounts.collect::<Result<_>>()?,
            target,
            command,
            build: self.build || self.use_buildtree,
            use_buildtree: self.use_buildtree,
            isolate: self.isolate,
        };
        let result = app.call_with_stdio::<protocol::Shell>(&params)?;
        app.print_if_json(&result)?;
        match u8::try_from(result.exit_code).unwrap_or(FAILURE_EXIT_CODE) {
            0 => Ok(()),
            exit_code => Err(Failure::Silent { exit_code }),
        }
    }
}

/// Whether the first word after `--` names an element or an artifact, and so is not the command.
fn is_target(word: &str) -> bool {
    let is_key =
        |text: &str, shortest| text.len() >= shortest && text.bytes().all(|it| it.is_ascii_hexdigit());
    word.ends_with(".bst")
        || word.contains(".bst~")
        || is_key(word, 4)
        || word.rsplit_once('/').is_some_and(|(_, key)| is_key(key, 64))
}

fn host_mount(host_path: &str, path: &str) -> Result<HostMount> {
    let found = Path::new(host_path).metadata().and_then(|_| path::absolute(host_path));
    let host_path = found.cannot(format_args!("mount '{host_path}'")).map_err(|it| it.with_exit_code(2))?;
    Ok(HostMount { host_path, path: path.into() })
}
