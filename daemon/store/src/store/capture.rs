//! Stores a folder in the CAS.

use std::collections::HashSet;
use std::fs::{self, Permissions};
use std::io::{self, Seek};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::parallel;

use super::blobs::BLOB_MODE;
use super::touch::touch;
use crate::error::{At, Result, is_absent};
use crate::file_system::grant_owner;
use crate::{Digest, Entry, File, MAX_DEPTH, Store, StoreError, Timestamp, Tree, TreeError};

#[derive(Clone, Copy, Debug, Default)]
pub struct CaptureOptions {
    /// Record the modification times of files and directories.
    pub mtimes: bool,
    /// The folder is scratch: its files may be moved away and its permissions changed.
    pub consume: bool,
}

/// A folder that has been listed, but whose files have not been read.
struct ScannedFolder {
    entries: Vec<(Arc<str>, ScannedEntry)>,
    mtime: Option<Timestamp>,
}

enum ScannedEntry {
    /// An index into the list of all files.
    File(usize),
    Symlink(Arc<str>),
    Directory(ScannedFolder),
}

impl Store {
    /// Stores a folder as buildbox-casd does: sockets, pipes and devices are left out, and a file is
    /// executable if its owner may run it.
    pub fn capture(&self, dir: &Path, options: CaptureOptions) -> Result<Tree> {
        let mut paths = Vec::new();
        let scanned = ScannedFolder::scan(dir, options, MAX_DEPTH, &mut paths)?;
        let files: Result<Vec<_>> = parallel::map(&paths, 1, |path| self.capture_file(path, options));
        let tree = scanned.into_tree(&files?);
        self.save_tree(&tree)?;
        Ok(tree)
    }

    /// Stores a tree that was hashed from the folder `from`, reading only the files that are missing.
    pub fn ingest(&self, tree: &Tree, from: &Path) -> Result<()> {
        let (mut directories, mut blobs) = (HashSet::new(), HashSet::new());
        let mut files = Vec::new();
        let mut pending = vec![(tree, from.to_owned())];
        while let Some((directory, path)) = pending.pop() {
            if !directories.insert(directory.digest()) || self.reuse_tree(&directory.digest()) {
                continue;
            }
            for (name, entry) in directory.entries() {
                match entry {
                    Entry::Directory(child) => pending.push((child, path.join(name))),
                    Entry::File(file) if blobs.insert(file.digest) => {
                        files.push((file.digest, path.join(name)))
                    }
                    _ => {}
                }
            }
        }
        parallel::map::<_, _, Result<()>>(&files, 1, |(digest, path)| self.ingest_file(digest, path))?;
        self.save_tree(tree).map(drop)
    }

    fn ingest_file(&self, digest: &Digest, path: &Path) -> Result<()> {
        if self.reuse_blob(digest) {
            return Ok(());
        }
        // Symlinks are followed: the file may have been hashed through one, and the digest decides.
        let (file, metadata) = open_regular(path, 0)?;
        if metadata.len() == digest.size() && self.put_open_file(&file, metadata.len(), path)? == *digest {
            Ok(())
        } else {
            Err(StoreError::Changed(path.to_owned()))
        }
    }

    fn capture_file(&self, path: &Path, options: CaptureOptions) -> Result<File> {
        let (file, metadata) = match open_regular(path, libc::O_NOFOLLOW) {
            Err(error) if options.consume && error.io_kind() == Some(io::ErrorKind::PermissionDenied) => {
                grant_owner(path, 0o400).at(path)?;
                open_regular(path, libc::O_NOFOLLOW)?
            }
            result => result?,
        };
        let digest = if options.consume && metadata.nlink() == 1 {
            self.consume_file(&file, path)?
        } else {
            self.put_open_file(&file, metadata.len(), path)?
        };
        Ok(File {
            digest,
            executable: metadata.mode() & 0o100 != 0,
            mtime: options.mtimes.then(|| mtime(&metadata)),
        })
    }

    /// Stores a scratch file that has no other name, by moving it where that is possible.
    pub fn consume(&self, path: &Path) -> Result<Digest> {
        self.consume_file(&fs::File::open(path).at(path)?, path)
    }

    fn consume_file(&self, mut file: &fs::File, path: &Path) -> Result<Digest> {
        let digest = Digest::of_reader(file).at(path)?;
        if self.reuse_blob(&digest) {
            return Ok(digest);
        }
        touch(path);
        if file.set_permissions(Permissions::from_mode(BLOB_MODE)).is_ok()
            && self.rename_into_cas(path, &digest).is_ok()
        {
            return Ok(digest);
        }
        // It is on another file system, or somebody else's.
        file.rewind().at(path)?;
        self.put_reader(file).map_err(|error| error.streaming(path))
    }
}

impl ScannedFolder {
    fn scan(folder: &Path, options: CaptureOptions, levels: usize, files: &mut Vec<PathBuf>) -> Result<Self> {
        let (mut scanned, subfolders) = Self::list(folder, options, files)?;
        for name in subfolders {
            let levels = levels.checked_sub(1).ok_or(TreeError::TooDeep)?;
            let child = Self::scan(&folder.join(&*name), options, levels, files)?;
            scanned.entries.push((name, ScannedEntry::Directory(child)));
        }
        Ok(scanned)
    }

    /// Lists one folder. Its subfolders are only named, so that a single folder is open at a time.
    fn list(
        folder: &Path,
        options: CaptureOptions,
        files: &mut Vec<PathBuf>,
    ) -> Result<(Self, Vec<Arc<str>>)> {
        if options.consume {
            grant_owner(folder, 0o700).at(folder)?;
        }
        let mtime = if options.mtimes { Some(mtime(&fs::metadata(folder).at(folder)?)) } else { None };
        let (mut entries, mut subfolders) = (Vec::new(), Vec::new());
        for entry in fs::read_dir(folder).at(folder)? {
            let entry = entry.at(folder)?;
            let path = entry.path();
            let text = |text: &std::ffi::OsStr| {
                text.to_str().map(Arc::<str>::from).ok_or_else(|| StoreError::NotUtf8(path.clone()))
            };
            let kind = entry.file_type().at(&path)?;
            if kind.is_dir() {
                subfolders.push(text(&entry.file_name())?);
            } else if kind.is_symlink() {
                let target = text(fs::read_link(&path).at(&path)?.as_os_str())?;
                entries.push((text(&entry.file_name())?, ScannedEntry::Symlink(target)));
            } else if kind.is_file() {
                entries.push((text(&entry.file_name())?, ScannedEntry::File(files.len())));
                files.push(path);
            }
        }
        Ok((Self { entries, mtime }, subfolders))
    }

    fn into_tree(self, files: &[File]) -> Tree {
        let mut entries = Vec::with_capacity(self.entries.len());
        for (name, item) in self.entries {
            let entry = match item {
                ScannedEntry::File(index) => Entry::File(files[index]),
                ScannedEntry::Symlink(target) => Entry::Symlink(target),
                ScannedEntry::Directory(scanned) => Entry::Directory(scanned.into_tree(files)),
            };
            entries.push((name, entry));
        }
        Tree::from_entries(entries).with_mtime(self.mtime)
    }
}

/// Opens what was a regular file a moment ago, without hanging if it has become a pipe.
fn open_regular(path: &Path, flags: i32) -> Result<(fs::File, fs::Metadata)> {
    let changed = || StoreError::Changed(path.to_owned());
    let file = match fs::File::options().read(true).custom_flags(flags | libc::O_NONBLOCK).open(path) {
        Err(error) if is_absent(&error) || error.raw_os_error() == Some(libc::ELOOP) => return Err(changed()),
        result => result.at(path)?,
    };
    let metadata = file.metadata().at(path)?;
    if metadata.is_file() { Ok((file, metadata)) } else { Err(changed()) }
}

fn mtime(metadata: &fs::Metadata) -> Timestamp {
    Timestamp::captured(metadata.mtime(), metadata.mtime_nsec())
}

#[cfg(test)]
mod tests {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;
    use std::time::{Duration, SystemTime};

    use super::*;
    use crate::testing::{store, tree};

    fn write(folder: &Path, name: &str, content: &str, mode: u32) {
        let path = folder.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
    }

    #[test]
    fn only_files_links_and_folders_are_captured() {
        let (_folder, store) = store();
        let input = store.scratch().unwrap();
        write(input.path(), "bin/owner", "1", 0o744);
        write(input.path(), "bin/others", "2", 0o655);
        std::os::unix::fs::symlink("./a//b/", input.path().join("link")).unwrap();
        nix::unistd::mkfifo(&input.path().join("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
        let captured = store.capture(input.path(), CaptureOptions::default()).unwrap();
        assert_eq!(captured, tree(&["bin/owner*=1", "bin/others=2", "link->./a//b/"]));
        assert!(store.has_tree(&captured.digest()));

        fs::write(input.path().join(OsStr::from_bytes(b"\xff")), "").unwrap();
        assert!(matches!(
            store.capture(input.path(), CaptureOptions::default()),
            Err(StoreError::NotUtf8(_))
        ));
    }

    #[test]
    fn mtimes_are_cut_to_microseconds() {
        let (_folder, store) = store();
        let input = store.scratch().unwrap();
        let file = fs::File::create(input.path().join("f")).unwrap();
        file.set_modified(SystemTime::UNIX_EPOCH + Duration::new(5, 123_456_789)).unwrap();
        let captured = store.capture(input.path(), CaptureOptions { mtimes: true, consume: true }).unwrap();
        let mtime = captured.get("f").and_then(Entry::as_file).unwrap().mtime;
        assert_eq!(mtime, Some(Timestamp { seconds: 5, nanos: 123_456_000 }));
        assert!(captured.mtime().is_some());
    }

    #[test]
    fn consuming_moves_only_files_without_other_links() {
        let (folder, store) = store();
        let input = store.scratch().unwrap();
        write(input.path(), "sealed/secret", "1", 0o000);
        write(input.path(), "shared", "2", 0o644);
        fs::hard_link(input.path().join("shared"), folder.path().join("outside")).unwrap();
        fs::set_permissions(input.path().join("sealed"), Permissions::from_mode(0o000)).unwrap();

        let captured = store.capture(input.path(), CaptureOptions { consume: true, mtimes: false }).unwrap();
        assert_eq!(captured, tree(&["sealed/secret=1", "shared=2"]));
        assert!(!input.path().join("sealed/secret").exists());
        fs::write(folder.path().join("outside"), "3").unwrap();
        assert_eq!(store.read(&Digest::of(b"2")).unwrap(), b"2");
    }

    #[test]
    fn ingesting_notices_changes() {
        let (_folder, store) = store();
        let input = store.scratch().unwrap();
        let expected = tree(&["a/b=new", "present=old"]);
        store.put_bytes(b"old").unwrap();
        assert!(matches!(store.ingest(&expected, input.path()), Err(StoreError::Changed(_))));
        write(input.path(), "a/b", "NEW", 0o644);
        assert!(matches!(store.ingest(&expected, input.path()), Err(StoreError::Changed(_))));
        write(input.path(), "a/b", "new", 0o644);
        store.ingest(&expected, input.path()).unwrap();
        assert!(store.has_tree(&expected.digest()));
    }
}
