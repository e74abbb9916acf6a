use std::path::{Path, PathBuf};

use bstd_protocol::{ArtifactCheckout, CheckoutParams, Compression, Deps, Destination};

use crate::app::App;
use crate::commands::destination::{call_writing_to, conflicting_options, tar_path};
use crate::failure::{Failure, Result};
use crate::options::{ArtifactRemotes, choice, deps, folder};

/// Write the files of an artifact to a folder or a tarball
#[derive(clap::Args)]
pub struct Checkout {
    /// Overwrite what is there
    #[arg(short, long)]
    force: bool,
    /// Which dependencies to include
    #[arg(short, long, value_parser = deps(), default_value = "run")]
    deps: Deps,
    /// Run the integration commands, which is the default
    #[arg(long, overrides_with = "no_integrate")]
    integrate: bool,
    /// Skip the integration commands
    #[arg(long)]
    no_integrate: bool,
    /// Write the build tree that was kept with the artifact instead
    #[arg(long, conflicts_with_all = ["deps", "integrate"])]
    buildtree: bool,
    /// The folder to write [default: one named after the target]
    #[arg(long, value_parser = folder())]
    directory: Option<PathBuf>,
    /// Link files where possible, rather than copy them; they must not be changed then
    #[arg(long)]
    hardlinks: bool,
    /// Write a tarball instead; - is standard output
    #[arg(long, value_name = "LOCATION")]
    tar: Option<PathBuf>,
    /// How to compress the tarball [default: as its extension says]
    #[arg(long, value_parser = choice::<Compression>(&["gz", "xz", "bz2"]))]
    compression: Option<Compression>,
    #[command(flatten)]
    artifact_remotes: ArtifactRemotes,
    /// An element or artifact name [default: the current workspace's element]
    target: Option<String>,
}

impl Checkout {
    pub fn run(self, app: &mut App) -> Result {
        self.artifact_remotes.apply(&mut app.options);
        let params = CheckoutParams {
            invocation: app.invocation()?,
            destination: self.destination(app)?,
            target: self.target,
            deps: Some(self.deps),
            force: self.force,
            no_integrate: self.no_integrate,
            buildtree: self.buildtree,
        };
        call_writing_to::<ArtifactCheckout>(app, &params, &params.destination)
    }

    fn destination(&self, app: &App) -> Result<Destination> {
        let Some(tar) = &self.tar else {
            return match self.compression {
                Some(_) => {
                    Err(conflicting_options("--compression can only be provided if --tar is provided"))
                }
                None => {
                    Ok(Destination::Directory { path: self.directory.clone(), hardlinks: self.hardlinks })
                }
            };
        };
        if self.hardlinks {
            return Err(conflicting_options("--hardlinks cannot go with --tar"));
        }
        if self.directory.is_some() {
            return Err(conflicting_options("--directory cannot go with --tar"));
        }
        let path = tar_path(tar)?;
        let implied = implied_compression(tar)?;
        if self.compression.zip(implied).is_some_and(|(chosen, implied)| chosen != implied) {
            app.console
                .eprint(&"WARNING: --compression is used, though the file's extension differs\n".into())?;
        }
        Ok(Destination::Tar { path, compression: self.compression.or(implied) })
    }
}

fn implied_compression(tar: &Path) -> Result<Option<Compression>> {
    let after_tar = tar.with_extension("").extension().is_some_and(|inner| inner == "tar");
    match tar.extension().and_then(|extension| extension.to_str()) {
        Some("gz") => Ok(Some(Compression::Gz)),
        Some("xz") => Ok(Some(Compression::Xz)),
        Some("bz2") => Ok(Some(Compression::Bz2)),
        Some(other) if after_tar && other != "tar" => Err(Failure::new(
            "unknown-compression",
            format!(
                "ERROR: Invalid file extension given with '--tar': Expected compression with unknown file \
                 extension ('.{other}'), supported extensions are ('.tar'), ('.gz'), ('.xz'), ('.bz2')"
            ),
        )),
        _ => Ok(None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_extension_chooses_the_compression() {
        let implied = |name: &str| implied_compression(Path::new(name)).ok();
        assert_eq!(implied("a.tar.xz"), Some(Some(Compression::Xz)));
        assert_eq!([implied("a.tar"), implied("a.out"), implied("-")], [Some(None); 3]);
        assert_eq!(implied("a.tar.zst"), None);
    }
}
