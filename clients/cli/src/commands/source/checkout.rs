use std::path::PathBuf;

use bstd_protocol::{Compression, Deps, Destination, SourceCheckout, SourceCheckoutParams};

use crate::app::App;
use crate::commands::destination::{call_writing_to, conflicting_options, tar_path};
use crate::failure::Result;
use crate::options::{SourceRemotes, choice, deps, folder};

/// Write the sources of an element to a folder or a tarball
#[derive(clap::Args)]
pub struct Checkout {
    /// Overwrite what is there
    #[arg(short, long)]
    force: bool,
    /// Whose sources to include
    #[arg(short, long, value_parser = deps(), default_value = "none")]
    deps: Deps,
    /// Leave out this element, and what only it needs
    #[arg(long, value_name = "ELEMENT")]
    except: Vec<String>,
    /// The folder to write [default: source-checkout]
    #[arg(long, value_parser = folder())]
    directory: Option<PathBuf>,
    /// Write a tarball instead; - is standard output
    #[arg(long, value_name = "LOCATION")]
    tar: Option<PathBuf>,
    /// How to compress the tarball [default: not at all]
    #[arg(long, value_parser = choice::<Compression>(&["gz", "xz", "bz2"]))]
    compression: Option<Compression>,
    /// Add shell scripts that build the elements outside a sandbox
    #[arg(long)]
    include_build_scripts: bool,
    #[command(flatten)]
    source_remotes: SourceRemotes,
    /// An element's name [default: the current workspace's element]
    element: Option<String>,
}

impl Checkout {
    pub fn run(self, app: &mut App) -> Result {
        self.source_remotes.apply(&mut app.options);
        let params = SourceCheckoutParams {
            invocation: app.invocation()?,
            destination: self.destination()?,
            target: self.element,
            deps: Some(self.deps),
            except: self.except,
            force: self.force,
            include_build_scripts: self.include_build_scripts,
        };
        call_writing_to::<SourceCheckout>(app, &params, &params.destination)
    }

    fn destination(&self) -> Result<Destination> {
        match (&self.tar, &self.directory, self.compression) {
            (Some(_), Some(_), _) => Err(conflicting_options("options --directory and --tar conflict")),
            (None, _, Some(_)) => Err(conflicting_options("--compression specified without --tar")),
            (Some(tar), None, compression) => Ok(Destination::Tar { path: tar_path(tar)?, compression }),
            (None, path, None) => Ok(Destination::Directory { path: path.clone(), hardlinks: false }),
        }
    }
}
