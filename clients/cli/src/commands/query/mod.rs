mod output;

use std::path::PathBuf;

use bstd_protocol::{
    self as protocol, GraphQueryKind, GraphQueryParams, Neighborhood, QueryScope, ReadersParams, UnusedParams,
};

use crate::app::App;
use crate::failure::Result;
use crate::options::choice;

/// Ask about dependencies, affected elements, files in artifacts, what builds read, and variables
#[derive(clap::Args)]
pub struct Query {
    /// How to print the answer
    #[arg(long, value_name = "FORMAT", global = true, default_value = "text")]
    output: Output,
    #[command(subcommand)]
    question: QueryCommand,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Output {
    Text,
    Json,
    Dot,
}

#[derive(clap::Subcommand)]
enum QueryCommand {
    /// List what elements depend on
    Deps(TraversalArgs),
    /// List what depends on elements
    Rdeps {
        #[command(flatten)]
        traversal: TraversalArgs,
        #[command(flatten)]
        limit: WithinArgs,
    },
    /// Show a shortest chain of dependencies from one element to another
    Path {
        from: String,
        to: String,
        #[command(flatten)]
        edges: ScopeArgs,
    },
    /// List the elements whose keys would change if these files did
    Affected {
        /// Files or folders, which need not exist
        #[arg(required = true)]
        files: Vec<PathBuf>,
        #[command(flatten)]
        limit: WithinArgs,
    },
    /// Find the cached artifacts that hold a path
    Provides {
        /// A path or a glob, from the root of an artifact
        path: String,
        #[command(flatten)]
        limit: WithinArgs,
    },
    /// List the declared build dependencies of which an element's build read nothing
    Unused {
        /// An element's name [default: the current workspace's element]
        element: Option<String>,
    },
    /// List the elements whose builds read a file
    Readers {
        /// An absolute path in the sandbox; a folder stands for all that is in it
        path: String,
        #[command(flatten)]
        limit: WithinArgs,
    },
    /// Say where a variable, and each that it uses, is set
    Variable {
        name: String,
        /// An element's name [default: the current workspace's element]
        element: Option<String>,
    },
}

#[derive(clap::Args)]
struct TraversalArgs {
    /// Names or globs [default: the current workspace's element]
    elements: Vec<String>,
    #[command(flatten)]
    edges: ScopeArgs,
    /// Go at most N steps; 1 gives only the direct ones
    #[arg(long, value_name = "N")]
    depth: Option<u32>,
}

#[derive(clap::Args)]
struct ScopeArgs {
    /// Follow all dependencies, those staged for a build, or those needed at run time
    #[arg(long, default_value = "all", value_parser = choice::<QueryScope>(&["all", "build", "run"]))]
    scope: QueryScope,
}

#[derive(clap::Args)]
struct WithinArgs {
    /// Look only at this element and its dependencies; may be repeated [default: the whole project]
    #[arg(long, value_name = "TARGET")]
    within: Vec<String>,
}

impl From<TraversalArgs> for Neighborhood {
    fn from(TraversalArgs { elements, edges, depth }: TraversalArgs) -> Self {
        Self { elements, scope: edges.scope, depth }
    }
}

impl Query {
    pub fn run(self, app: &mut App) -> Result {
        app.options.json |= self.output == Output::Json;
        let render = if self.output == Output::Dot { output::dot } else { output::text };
        let (question, within) = match self.question {
            QueryCommand::Deps(traversal) => (GraphQueryKind::Deps(traversal.into()), Vec::new()),
            QueryCommand::Rdeps { traversal, limit } => {
                (GraphQueryKind::Rdeps(traversal.into()), limit.within)
            }
            QueryCommand::Path { from, to, edges } => {
                (GraphQueryKind::Path { from, to, scope: edges.scope }, Vec::new())
            }
            QueryCommand::Affected { files, limit } => (GraphQueryKind::Affected { files }, limit.within),
            QueryCommand::Provides { path, limit } => (GraphQueryKind::Provides { path }, limit.within),
            QueryCommand::Unused { element } => {
                let params = UnusedParams { invocation: app.invocation()?, element };
                let answer = app.call::<protocol::QueryUnused>(&params)?;
                return app.print(&answer, |it| render(&output::of_elements(&it.elements)));
            }
            QueryCommand::Readers { path, limit } => {
                let params = ReadersParams { invocation: app.invocation()?, path, within: limit.within };
                let answer = app.call::<protocol::QueryReaders>(&params)?;
                return app.print(&answer, |it| render(&output::of_elements(&it.elements)));
            }
            QueryCommand::Variable { name, element } => {
                (GraphQueryKind::Variable { name, element: element.unwrap_or_default() }, Vec::new())
            }
        };

        let params = GraphQueryParams { invocation: app.invocation()?, question, within };
        let answer = app.call::<protocol::GraphQuery>(&params)?;
        app.print(&answer, render)
    }
}
