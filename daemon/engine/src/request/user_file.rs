//! Atomically replaces a file in the user's project.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use bstd_base::{Cancel, Domain, Error, Result};
use nix::fcntl::{AT_FDCWD, AtFlags};
use nix::libc::O_TMPFILE;
use nix::unistd::linkat;
use tempfile::{Builder, NamedTempFile, TempPath};

use crate::cache::KeyLocks;

const TEMP_PREFIX: &str = ".bstd-partial-";
const MAX_SYMLINKS: usize = 40;
const TRIES: usize = 5;

/// The folders in which a file is being replaced.
static FOLDER_LOCKS: KeyLocks<PathBuf> = KeyLocks::new();

/// Replaces the file's text by the result of `change`. A missing file counts as empty.
pub(crate) fn update(path: &Path, umask: u32, change: impl Fn(&str) -> Result<String>) -> Result<()> {
    let failed = |error: io::Error| Error::new(Domain::Source, error.to_string());
    let path = follow_symlinks(path).map_err(failed)?;
    let folder = path.parent().unwrap_or(&path);
    let real_folder = folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
    let _folder_lock = FOLDER_LOCKS.lock(real_folder, &Cancel::default())?;
    // This holds off other daemons too, where the file system has locks.
    let _lock = File::open(folder).and_then(|folder| folder.lock().map(|()| folder));
    remove_leftovers(folder);
    for _ in 0..TRIES {
        let before = read(&path).map_err(failed)?;
        let after = change(&before)?;
        if after == before {
            return Ok(());
        }
        let replacement = Replacement::new(&path, folder, &after, umask).map_err(failed)?;
        // Editors take no lock, so look again at the last moment.
        if read(&path).map_err(failed)? == before {
            return replacement.rename_to(&path, folder).map_err(failed);
        }
    }
    Err(Error::new(Domain::Source, "Another program keeps changing the file"))
}

/// Unlike `canonicalize`, follows a link to a file that does not exist yet.
fn follow_symlinks(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_SYMLINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(nix::errno::Errno::ELOOP.into())
}

fn read(path: &Path) -> io::Result<String> {
    match fs::read_to_string(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(String::new()),
        outcome => outcome,
    }
}

/// Removes the temporary files of a killed process. A live one would be holding the folder's lock.
fn remove_leftovers(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(TEMP_PREFIX.as_bytes()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

/// The new file. Where the file system allows, it has no name until it is complete, so a crash leaves
/// nothing.
struct Replacement {
    file: File,
    name: Option<TempPath>,
}

impl Replacement {
    fn new(path: &Path, folder: &Path, text: &str, umask: u32) -> io::Result<Self> {
        let (mut file, name) =
            match File::options().write(true).mode(0o600).custom_flags(O_TMPFILE).open(folder) {
                Ok(file) => (file, None),
                Err(_) => NamedTempFile::with_prefix_in(TEMP_PREFIX, folder)
                    .map(NamedTempFile::into_parts)
                    .map(|(file, name)| (file, Some(name)))?,
            };
        file.write_all(text.as_bytes())?;
        let original = fs::metadata(path).ok();
        if let Some(original) = &original {
            // Only root may give a file away, but anyone may hand it to a group of theirs.
            let _ = fchown(&file, Some(original.uid()), None);
            let _ = fchown(&file, None, Some(original.gid()));
        }
        let mode = original.map_or(0o666 & !umask, |original| original.mode() & 0o7777);
        file.set_permissions(Permissions::from_mode(mode))?;
        file.sync_all()?;
        Ok(Self { file, name })
    }

    fn rename_to(self, path: &Path, folder: &Path) -> io::Result<()> {
        let nameless = format!("/proc/self/fd/{}", self.file.as_raw_fd());
        let link =
            |name: &Path| Ok(linkat(AT_FDCWD, &*nameless, AT_FDCWD, name, AtFlags::AT_SYMLINK_FOLLOW)?);
        let name = match self.name {
            Some(name) => name,
            None => Builder::new().prefix(TEMP_PREFIX).make_in(folder, link)?.into_temp_path(),
        };
        Ok(name.persist(path)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_comes_between_is_built_upon() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        fs::write(folder.path().join(format!("{TEMP_PREFIX}left")), "").unwrap();
        let change = |text: &str| {
            if text.is_empty() {
                fs::write(&path, "theirs ").unwrap();
            }
            Ok(format!("{text}ours"))
        };
        update(&path, 0o022, change).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "theirs ours");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }

    #[test]
    fn other_folders_are_written_during_an_update() {
        let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let [slow, quick] = folders.each_ref().map(|folder| folder.path().join("file"));
        update(&slow, 0, |_| update(&quick, 0, |_| Ok("quick".to_owned())).map(|()| "slow".to_owned()))
            .unwrap();
        assert_eq!([slow, quick].map(|path| read(&path).unwrap()), ["slow", "quick"]);
    }
}
