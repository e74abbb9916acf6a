//! `artifact checkout`.

pub use bstd_fetch::Compression;

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use bstd_base::{Domain, Error, Reason, Reporter, Result};
use bstd_plugins::{Build, FatalWarnings, Placement};
use bstd_store::{CheckoutOptions, STAGED_MTIME, Tree};
use nix::unistd::{AccessFlags, access};

use super::targets::PullFrom;
use crate::cache::storage::{self, Download};
use crate::jobs::build::{BuildInputs, SandboxHost, build_options};
use crate::request::{Request, Selection, Target};

pub enum Destination {
    /// By default, a folder named after the target.
    Directory {
        path: Option<PathBuf>,
        hardlinks: bool,
    },
    TarFile(PathBuf, Compression),
    TarStream(File, Compression),
}

pub struct Checkout {
    pub target: Option<String>,
    pub selection: Selection,
    pub destination: Destination,
    /// Overwrite what is there.
    pub force: bool,
    pub integrate: bool,
    /// The target's build tree, in place of any artifact's files.
    pub build_tree: bool,
}

pub fn checkout(request: &Request, checkout: Checkout) -> Result<()> {
    let name = request.one_target(checkout.target.as_deref())?;
    let selection = checkout.selection.filter(|_| !checkout.build_tree);
    let resolved = request.resolve_and_pull(
        std::slice::from_ref(&name),
        selection,
        PullFrom::Caches,
        Download::Whole,
    )?;
    let target = only(&resolved.targets, &name)?;
    let build_tree = checkout.build_tree.then(|| build_tree(request, target)).transpose()?;
    let output = Output::new(
        request,
        checkout.destination,
        name.strip_suffix(".bst").unwrap_or(&name),
        checkout.force,
    )?;
    let reporter = request.reporter.about(target.subject());
    let tree = build_tree
        .map_or_else(|| staged_root(request, target, resolved.selected, checkout.integrate, &reporter), Ok);
    tree.and_then(|tree| output.write(request, &tree, TarNames::Dotted, &reporter))
        .map_err(|error| error.in_domain(Domain::Stream))
}

fn build_tree(request: &Request, target: &Target) -> Result<Tree> {
    let hint = match target.cached()?.buildtree {
        Some(root) if request.store().has_tree(&root) => return request.cache.tree(Some(root)),
        Some(_) => "Pull it with --pull-buildtrees.",
        None => "Delete the artifact, and build it with '--cache-buildtrees always'.",
    };
    Err(Error::new(Domain::Stream, format!("The build tree of {} is not cached", target.label))
        .reason(Reason::MissingBuildtree)
        .hint(hint))
}

pub(super) fn only<'a>(targets: &'a [Target], name: &str) -> Result<&'a Target> {
    match targets {
        [target] => Ok(target),
        _ => Err(Error::new(
            Domain::Stream,
            format!("'{name}' must name exactly one target, not {}", targets.len()),
        )),
    }
}

/// `members` staged on top of one another, as `target` would have them.
pub(super) fn staged_root(
    request: &Request,
    target: &Target,
    members: Vec<Target>,
    integrate: bool,
    reporter: &Reporter,
) -> Result<Tree> {
    let settings = target.settings(&request.cache).map_err(|error| {
        if target.artifact.is_none() { error.reason(Reason::MissingSandboxConfig) } else { error }
    })?;
    let inputs = BuildInputs::of_list(members);
    let host = SandboxHost::new(&inputs, request.local_sandbox(reporter), &request.python, false);
    let none_fatal = FatalWarnings::default();
    let fatal =
        target.definition.as_ref().map_or(&none_fatal, |definition| &definition.project.fatal_warnings);
    let mut build = Build::new(&host, &settings, fatal, reporter, build_options(request.config(), None));
    reporter.quiet_activity("Staging dependencies", || {
        build.stage_artifacts(&inputs.ids(), &Placement::at("/"))
    })?;
    if integrate {
        reporter.activity("Integrating sandbox", None, || build.integrate(&inputs.ids()))?;
    }
    Ok(build.sandbox.root)
}

/// A destination that was found fit to write to.
pub(super) enum Output {
    Directory { path: PathBuf, hardlinks: bool },
    TarFile(PathBuf, Compression),
    TarStream(File, Compression),
}

/// Whether the names in a tarball start with `./`.
#[derive(Clone, Copy)]
pub(super) enum TarNames {
    Dotted,
    Bare,
}

fn refusal(what: &str, path: &Path, problem: impl std::fmt::Display) -> Error {
    Error::new(Domain::Stream, format!("{what} '{}' {problem}", path.display()))
}

impl Output {
    pub fn new(
        request: &Request,
        destination: Destination,
        default_folder: &str,
        force: bool,
    ) -> Result<Self> {
        const OVERWRITE: &str = "To overwrite it, pass --force.";
        match destination {
            Destination::Directory { path, hardlinks } => {
                let path = request.absolute(path.as_deref().unwrap_or(Path::new(default_folder)));
                let refuse =
                    |problem: &dyn std::fmt::Display| refusal("Destination directory", &path, problem);
                match fs::create_dir_all(&path).and_then(|()| Ok(fs::read_dir(&path)?.next().is_none())) {
                    Err(error) => return Err(refuse(&format_args!("cannot be used: {error}"))),
                    Ok(_) if access(&path, AccessFlags::W_OK).is_err() => {
                        return Err(refuse(&"not writable"));
                    }
                    Ok(empty) if !empty && !force => return Err(refuse(&"not empty").hint(OVERWRITE)),
                    Ok(_) => {}
                }
                Ok(Self::Directory { path, hardlinks })
            }
            Destination::TarFile(path, compression) => {
                let path = request.absolute(&path);
                if path.exists() && !force {
                    return Err(refusal("Output file", &path, "already exists").hint(OVERWRITE));
                }
                if !path.parent().is_some_and(Path::is_dir) {
                    return Err(refusal("Output file", &path, "is in a folder that does not exist"));
                }
                Ok(Self::TarFile(path, compression))
            }
            Destination::TarStream(file, compression) => Ok(Self::TarStream(file, compression)),
        }
    }

    pub fn write(self, request: &Request, tree: &Tree, names: TarNames, reporter: &Reporter) -> Result<()> {
        storage::fetch_files(request.access(), tree)?;
        let umask = request.invocation.umask;
        let pack = |writer: &mut dyn Write, compression| {
            reporter.activity("Creating tarball", None, || {
                let failed =
                    |error| Error::new(Domain::Stream, format!("Could not write the tarball: {error}"));
                let mut packed = bstd_fetch::compressed(BufWriter::new(writer), compression);
                match names {
                    TarNames::Dotted => request.store().export_tar(tree, &mut packed)?,
                    TarNames::Bare => {
                        let mtime = STAGED_MTIME.seconds.unsigned_abs();
                        request.store().export_tar_under(tree, "", mtime, &mut packed)?
                    }
                }
                packed.finish().and_then(|mut writer| writer.flush()).map_err(failed)
            })
        };
        match self {
            Self::Directory { path, hardlinks } => {
                reporter.activity(&format!("Checking out files in '{}'", path.display()), None, || {
                    Ok(request.store().checkout(
                        tree,
                        &path,
                        &CheckoutOptions { hardlinks, umask, mtime: None },
                    )?)
                })
            }
            Self::TarStream(mut file, compression) => pack(&mut file, compression),
            Self::TarFile(path, compression) => {
                let failed = |error: std::io::Error| {
                    refusal("Output file", &path, format_args!("cannot be written: {error}"))
                };
                if path.exists() && !path.is_file() {
                    return pack(&mut File::options().write(true).open(&path).map_err(failed)?, compression);
                }
                let scratch = request.store().scratch_in(path.parent().unwrap_or(&path))?;
                let partial = scratch.path().join("archive");
                let mut file = File::create(&partial).map_err(failed)?;
                pack(&mut file, compression)?;
                file.set_permissions(fs::Permissions::from_mode(0o666 & !umask)).map_err(failed)?;
                fs::rename(partial, &path).map_err(failed)
            }
        }
    }
}
