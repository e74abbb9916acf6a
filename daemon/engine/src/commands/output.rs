//! Writes a tree to a folder or a tarball, for `artifact checkout`, `source checkout` and `watch`.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use bstd_base::{Domain, Error, Reporter, Result};
use bstd_fetch::Compression;
use bstd_store::{CheckoutOptions, Tree};
use nix::unistd::{AccessFlags, access};

use crate::cache::storage_service;
use crate::request::Request;

/// Where the client wants the files.
pub enum Destination {
    /// A folder. By default it is named after the target.
    Directory {
        path: Option<PathBuf>,
        hardlinks: bool,
    },
    TarFile(PathBuf, Compression),
    TarStream(File, Compression),
}

/// A [`Destination`] that has been checked, and can be written to.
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

fn path_error(what: &str, path: &Path, problem: impl std::fmt::Display) -> Error {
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
                let directory_error =
                    |problem: &dyn std::fmt::Display| path_error("Destination directory", &path, problem);
                match fs::create_dir_all(&path).and_then(|()| Ok(fs::read_dir(&path)?.next().is_none())) {
                    Err(error) => return Err(directory_error(&format_args!("cannot be used: {error}"))),
                    Ok(_) if access(&path, AccessFlags::W_OK).is_err() => {
                        return Err(directory_error(&"not writable"));
                    }
                    Ok(empty) if !empty && !force => {
                        return Err(directory_error(&"not empty").hint(OVERWRITE));
                    }
                    Ok(_) => {}
                }
                Ok(Self::Directory { path, hardlinks })
            }
            Destination::TarFile(path, compression) => {
                let path = request.absolute(&path);
                if path.symlink_metadata().is_ok() && !force {
                    return Err(path_error("Output file", &path, "already exists").hint(OVERWRITE));
                }
                if !path.parent().is_some_and(Path::is_dir) {
                    return Err(path_error("Output file", &path, "is in a folder that does not exist"));
                }
                Ok(Self::TarFile(path, compression))
            }
            Destination::TarStream(file, compression) => Ok(Self::TarStream(file, compression)),
        }
    }

    pub fn write(self, request: &Request, tree: &Tree, names: TarNames, reporter: &Reporter) -> Result<()> {
        storage_service::fetch_files(request.access(), tree)?;
        let umask = request.invocation.umask;
        let pack = |writer: &mut dyn Write, compression| {
            reporter.activity("Creating tarball", None, || {
                let failed =
                    |error| Error::new(Domain::Stream, format!("Could not write the tarball: {error}"));
                let mut packed = bstd_fetch::compressed(BufWriter::new(writer), compression);
                let prefix = match names {
                    TarNames::Dotted => "./",
                    TarNames::Bare => "",
                };
                request.store().export_tar(tree, prefix, &mut packed)?;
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
                    path_error("Output file", &path, format_args!("cannot be written: {error}"))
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
