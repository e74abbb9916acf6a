use std::path::PathBuf;

use bstd_protocol::{self as protocol, InvocationParams, Workspaces};

use crate::app::App;
use crate::failure::Result;
use crate::options::{SourceRemotes, folder};
use crate::render::Text;

subcommands!(Workspace {
    Close(Close),
    List(List),
    Open(Open),
    Reset(Reset),
});

/// Build elements from folders that start with their sources
#[derive(clap::Args)]
pub struct Open {
    /// Take the folder as it is
    #[arg(long)]
    no_checkout: bool,
    /// Replace an open workspace, and whatever the folder holds
    #[arg(short, long)]
    force: bool,
    /// The folder, for one element [default: named after the element]
    #[arg(long, value_parser = folder())]
    directory: Option<PathBuf>,
    #[command(flatten)]
    source_remotes: SourceRemotes,
    /// Names or globs
    #[arg(required = true)]
    elements: Vec<String>,
}

impl Open {
    pub fn run(self, app: &mut App) -> Result {
        self.source_remotes.apply(&mut app.options);
        let Self { no_checkout, force, directory, elements, .. } = self;
        let params = protocol::WorkspaceOpenParams {
            invocation: app.invocation()?,
            elements,
            directory,
            no_checkout,
            force,
        };
        let opened = app.call::<protocol::WorkspaceOpen>(&params)?;
        app.print_if_json(&opened)
    }
}

/// Build elements from their own sources again
#[derive(clap::Args)]
pub struct Close {
    /// Delete the folder too
    #[arg(long)]
    remove_dir: bool,
    /// Close every workspace
    #[arg(short, long)]
    all: bool,
    /// The elements [default: that of the current workspace]
    elements: Vec<String>,
}

impl Close {
    pub fn run(self, app: &mut App) -> Result {
        let Self { remove_dir, all, elements } = self;
        let params =
            protocol::WorkspaceCloseParams { invocation: app.invocation()?, elements, all, remove_dir };
        let closed = app.call::<protocol::WorkspaceClose>(&params)?;
        app.print_if_json(&closed)
    }
}

/// Throw away the changes in workspaces
#[derive(clap::Args)]
pub struct Reset {
    /// Keep the files, and only make the next build start from the beginning
    #[arg(long)]
    soft: bool,
    /// Reset every workspace
    #[arg(short, long)]
    all: bool,
    /// The elements [default: that of the current workspace]
    elements: Vec<String>,
}

impl Reset {
    pub fn run(self, app: &mut App) -> Result {
        let Self { soft, all, elements } = self;
        let params = protocol::WorkspaceResetParams { invocation: app.invocation()?, elements, all, soft };
        let reset = app.call::<protocol::WorkspaceReset>(&params)?;
        app.print_if_json(&reset)
    }
}

/// List the open workspaces, as YAML
#[derive(clap::Args)]
pub struct List {}

impl List {
    pub fn run(self, app: &mut App) -> Result {
        let listed =
            app.call::<protocol::WorkspaceList>(&InvocationParams { invocation: app.invocation()? })?;
        app.print(&listed, yaml)
    }
}

fn yaml(Workspaces { workspaces }: &Workspaces) -> Text {
    let mut text = String::from(if workspaces.is_empty() { "workspaces: []\n" } else { "workspaces:\n" });
    for workspace in workspaces {
        let (element, directory) =
            (scalar(&workspace.element), scalar(&workspace.directory.to_string_lossy()));
        text += &format!("- element: {element}\n  directory: {directory}\n");
    }
    text.into()
}

fn scalar(text: &str) -> String {
    let plain = text.chars().all(|c| c.is_alphanumeric() || "/._-+:".contains(c)) && !text.ends_with(':');
    if plain { text.to_owned() } else { serde_json::Value::from(text).to_string() }
}
