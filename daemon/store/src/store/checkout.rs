//! Writes a tree from the CAS into a folder.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use bstd_base::parallel;
use nix::fcntl::AT_FDCWD;
use nix::sys::stat::{UtimensatFlags, futimens, utimensat};
use nix::sys::time::TimeSpec;

use crate::error::{At, Result};
use crate::{Entry, File, Store, Timestamp, Tree};

#[derive(Clone, Copy, Debug)]
pub struct CheckoutOptions {
    /// Link to the cache's read-only blobs where that changes nothing about them: files that are
    /// executable or get an mtime are still copied.
    pub hardlinks: bool,
    /// Applied in place of this process's umask.
    pub umask: u32,
    /// For everything that has no mtime of its own.
    pub mtime: Option<Timestamp>,
}

impl Default for CheckoutOptions {
    fn default() -> Self {
        Self { hardlinks: false, umask: 0o022, mtime: None }
    }
}

/// The fewest files for a thread. Writing fewer takes less time than waking it.
const FILES_PER_THREAD: usize = 4;

struct Folder<'a> {
    tree: &'a Tree,
    path: PathBuf,
    is_new: bool,
}

impl Store {
    /// Writes a tree into `dest`, merging folders and replacing all else that is in the way, except
    /// that a folder with contents does not give way to a file. No symlink below `dest` is followed.
    pub fn checkout(&self, tree: &Tree, dest: &Path, options: &CheckoutOptions) -> Result<()> {
        let is_new = !dest.is_dir();
        fs::create_dir_all(dest).at(dest)?;
        let mut folders = vec![Folder { tree, path: dest.to_owned(), is_new }];
        let mut files = Vec::new();
        let mut next = 0;
        while let Some(folder) = folders.get(next) {
            let (tree, parent) = (folder.tree, folder.path.clone());
            for (name, entry) in tree.entries() {
                let path = parent.join(name);
                match entry {
                    Entry::Directory(tree) => {
                        folders.push(Folder { tree, is_new: make_folder(&path).at(&path)?, path });
                    }
                    Entry::Symlink(_) => {}
                    Entry::File(file) => files.push((file, path)),
                }
            }
            next += 1;
        }

        parallel::map::<_, _, Result<()>>(&files, FILES_PER_THREAD, |(file, path)| {
            self.checkout_file(file, path, options)
        })?;

        // Where the file system ignores case, a symlink can take the place of a folder with another name.
        // So each is made only when all the folders as deep as itself are finished.
        for Folder { tree, path, is_new } in folders.iter().rev() {
            for (name, entry) in tree.entries() {
                if let Entry::Symlink(target) = entry {
                    let path = path.join(name);
                    replacing(&path, || symlink(&**target, &path)).at(&path)?;
                    set_mtime(&path, options.mtime).at(&path)?;
                }
            }
            // Through ".", since `dest` itself may be a symlink.
            set_mtime(&path.join("."), tree.mtime().or(options.mtime)).at(path)?;
            if *is_new {
                fs::set_permissions(path, Permissions::from_mode(0o777 & !options.umask)).at(path)?;
            }
        }
        Ok(())
    }

    /// Writes one file in place of whatever is at `path`.
    pub fn checkout_file(&self, file: &File, path: &Path, options: &CheckoutOptions) -> Result<()> {
        let mtime = file.mtime.or(options.mtime);
        if options.hardlinks && !file.executable && mtime.is_none() && self.link_blob(file, path) {
            return Ok(());
        }
        let mut blob = self.open_blob(&file.digest)?;
        let mode = if file.executable { 0o777 } else { 0o666 } & !options.umask;
        let create = || fs::File::options().write(true).create_new(true).mode(mode).open(path);
        let mut copy = replacing(path, create).at(path)?;
        // Between files this is copy_file_range, which reflinks where the file system can.
        io::copy(&mut blob, &mut copy).at(path)?;
        copy.set_permissions(Permissions::from_mode(mode)).at(path)?;
        mtime.map(time_spec).map_or(Ok(()), |time| futimens(&copy, &time, &time)).at(path)?;
        if file.executable {
            close_and_wait(copy, path);
        }
        Ok(())
    }

    fn link_blob(&self, file: &File, path: &Path) -> bool {
        // BuildStream's own hard-linked checkouts make blobs executable.
        self.blob_metadata(&file.digest).is_some_and(|blob| blob.mode() & 0o111 == 0)
            && replacing(path, || fs::hard_link(self.blob_path(&file.digest), path)).is_ok()
    }
}

/// Closes a new executable, and waits until no forked child has it open either. Running it would fail with
/// `ETXTBSY` until then. The lock shows this, as it lasts until the last copy of the descriptor closes.
fn close_and_wait(written: fs::File, path: &Path) {
    if written.try_lock().is_ok() {
        drop(written);
        let _ = fs::File::open(path).and_then(|file| file.lock_shared());
    }
}

/// Makes sure that `path` is a real folder, and says whether it had to be made.
fn make_folder(path: &Path) -> io::Result<bool> {
    match fs::create_dir(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            if fs::symlink_metadata(path)?.is_dir() {
                return Ok(false);
            }
            fs::remove_file(path)?;
            fs::create_dir(path)?;
        }
        result => result?,
    }
    Ok(true)
}

/// Runs `create`, and again after clearing `path` if something was there.
fn replacing<T>(path: &Path, create: impl Fn() -> io::Result<T>) -> io::Result<T> {
    match create() {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            if fs::symlink_metadata(path)?.is_dir() { fs::remove_dir(path) } else { fs::remove_file(path) }?;
            create()
        }
        result => result,
    }
}

fn set_mtime(path: &Path, mtime: Option<Timestamp>) -> nix::Result<()> {
    let set = |time| utimensat(AT_FDCWD, path, &time, &time, UtimensatFlags::NoFollowSymlink);
    mtime.map(time_spec).map_or(Ok(()), set)
}

fn time_spec(time: Timestamp) -> TimeSpec {
    TimeSpec::new(time.seconds as _, time.nanos as _)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{saved, store};
    use crate::{Digest, STAGED_MTIME};

    #[test]
    fn modes_and_mtimes_follow_the_options() {
        let (folder, store) = store();
        let mut tree = saved(&store, &["bin/tool*=1", "data=2", "link->data"]);
        let mtime = Some(Timestamp { seconds: 7, nanos: 0 });
        tree.insert("dated", Entry::File(File { digest: Digest::of(b"2"), executable: false, mtime }))
            .unwrap();
        let out = folder.path().join("out");
        let options = CheckoutOptions { hardlinks: true, umask: 0o007, mtime: Some(STAGED_MTIME) };
        store.checkout(&tree, &out, &options).unwrap();

        let staged = STAGED_MTIME.seconds;
        let expected =
            [("", 0o770, staged), ("bin/tool", 0o770, staged), ("link", 0o777, staged), ("dated", 0o660, 7)];
        for (name, mode, mtime) in expected {
            let found = fs::symlink_metadata(out.join(name)).unwrap();
            assert_eq!((found.mode() & 0o777, found.mtime()), (mode, mtime), "{name}");
        }
    }

    #[test]
    fn overwriting_never_writes_through_a_link() {
        let (folder, store) = store();
        let (out, outside) = (folder.path().join("out"), folder.path().join("outside"));
        fs::create_dir(&outside).unwrap();
        let first = saved(&store, &["dir->../outside", "file->../outside/file", "hard=old", "empty/"]);
        store.checkout(&first, &out, &CheckoutOptions { hardlinks: true, ..Default::default() }).unwrap();
        assert_eq!(fs::metadata(out.join("hard")).unwrap().nlink(), 2);

        let second = saved(&store, &["dir/a=1", "file=2", "hard=new", "empty->file"]);
        store.checkout(&second, &out, &CheckoutOptions::default()).unwrap();
        assert_eq!(store.capture(&out, Default::default()).unwrap(), second);
        assert_eq!(fs::read_dir(&outside).unwrap().count(), 0);
        assert_eq!(store.read(&Digest::of(b"old")).unwrap(), b"old");
    }

    /// `./a` and `a` stand for `A` and `a` on a file system that ignores case.
    #[test]
    fn two_names_for_one_place_do_not_lead_outside() {
        let (folder, store) = store();
        let outside = folder.path().join("outside");
        fs::create_dir(&outside).unwrap();
        fs::set_permissions(&outside, Permissions::from_mode(0o700)).unwrap();
        for (index, contents) in [&["file=1"][..], &["link->x"], &["folder/"], &[]].into_iter().enumerate() {
            let tree = Tree::from_entries([
                ("./a".into(), Entry::Directory(saved(&store, contents))),
                ("a".into(), Entry::Symlink("../outside".into())),
            ]);
            let outcome = store.checkout(&tree, &folder.path().join(index.to_string()), &Default::default());
            assert_eq!(fs::read_dir(&outside).unwrap().count(), 0, "{contents:?}");
            assert_eq!(outside.metadata().unwrap().mode() & 0o777, 0o700);
            assert_eq!(outcome.is_ok(), contents.is_empty());
        }
    }

    #[test]
    fn closing_waits_for_inherited_descriptors() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("program");
        let written = fs::File::create(&path).unwrap();
        let inherited = written.try_clone().unwrap();
        std::thread::scope(|scope| {
            let closing = scope.spawn(|| close_and_wait(written, &path));
            let awaited = format!(":{} ", inherited.metadata().unwrap().ino());
            let is_waiter = |line: &str| line.contains("->") && line.contains(&awaited);
            let is_waiting = || fs::read_to_string("/proc/locks").unwrap().lines().any(is_waiter);
            while !closing.is_finished() && !is_waiting() {
                std::thread::yield_now();
            }
            assert!(!closing.is_finished());
            drop(inherited);
        });
    }
}
