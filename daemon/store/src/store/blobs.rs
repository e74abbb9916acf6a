//! Reading and writing single blobs.

use std::fs::{self, Permissions};
use std::io::{Read, Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

use tempfile::NamedTempFile;

use super::durability::start_writeback;
use crate::error::{At, Result, is_absent};
use crate::file_system::{file_id, rename_making_parents};
use crate::{Digest, Store, StoreError};

pub(super) const BLOB_MODE: u32 = 0o444;

/// Files up to this size are hashed in memory, and so read only once.
const SMALL_FILE: u64 = 4 << 20;

impl Store {
    pub fn blob_path(&self, digest: &Digest) -> PathBuf {
        let hex = digest.hex();
        [self.objects.as_path(), hex[..2].as_ref(), hex[2..].as_ref()].iter().collect()
    }

    /// Whether the blob is there right now, with the right size.
    pub fn has_blob(&self, digest: &Digest) -> bool {
        self.blob_metadata(digest).is_some()
    }

    /// The bytes of all blobs that were stored through this value.
    pub fn bytes_added(&self) -> u64 {
        self.bytes_added.load(Relaxed)
    }

    /// Reads a blob, and checks that it is what its digest says.
    pub fn read(&self, digest: &Digest) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.open_blob(digest)?.read_to_end(&mut bytes).at(&self.blob_path(digest))?;
        if Digest::of(&bytes) != *digest {
            // Otherwise its presence would keep a good copy from ever being stored.
            let _ = fs::remove_file(self.blob_path(digest));
            return Err(StoreError::Corrupt { digest: *digest, problem: "its hash differs".to_owned() });
        }
        Ok(bytes)
    }

    /// Opens a blob of the right size for reading.
    pub fn open_blob(&self, digest: &Digest) -> Result<fs::File> {
        let path = self.blob_path(digest);
        let file = match fs::File::open(&path) {
            Err(error) if is_absent(&error) => return Err(StoreError::Missing(*digest)),
            result => result.at(&path)?,
        };
        match file.metadata().at(&path)?.len() {
            size if size == digest.size() => Ok(file),
            size => Err(StoreError::Corrupt { digest: *digest, problem: format!("it has {size} bytes") }),
        }
    }

    pub fn put_bytes(&self, bytes: &[u8]) -> Result<Digest> {
        let digest = Digest::of(bytes);
        if !self.reuse_blob(&digest) {
            self.write_blob(bytes, &digest)?;
        }
        Ok(digest)
    }

    /// Stores a stream. A failure to read it is a [`StoreError::Stream`].
    pub fn put_reader(&self, reader: impl Read) -> Result<Digest> {
        let file = self.temporary_file(BLOB_MODE)?;
        let write = |chunk: &[u8]| file.as_file().write_all(chunk).at(file.path());
        let digest = Digest::of_chunks(reader, StoreError::Stream, write)?;
        if !self.reuse_blob(&digest) {
            self.publish(file, &digest)?;
        }
        Ok(digest)
    }

    /// Stores a copy of a file. The digest is that of the copy, even if the file is being changed.
    pub fn put_file(&self, path: &Path) -> Result<Digest> {
        let file = fs::File::open(path).at(path)?;
        self.put_open_file(&file, file.metadata().at(path)?.len(), path)
    }

    pub(super) fn put_open_file(&self, mut file: &fs::File, size: u64, path: &Path) -> Result<Digest> {
        if size <= SMALL_FILE {
            let mut bytes = Vec::with_capacity(size as usize + 1);
            // Through `take`, because a plain `File` would ask for its size and position again.
            file.take(u64::MAX).read_to_end(&mut bytes).at(path)?;
            return self.put_bytes(&bytes);
        }
        let digest = Digest::of_reader(file).at(path)?;
        if self.reuse_blob(&digest) {
            return Ok(digest);
        }
        file.rewind().at(path)?;
        self.put_reader(file).map_err(|error| error.streaming(path))
    }

    pub(super) fn blob_metadata(&self, digest: &Digest) -> Option<fs::Metadata> {
        fs::metadata(self.blob_path(digest)).ok().filter(|blob| blob.is_file() && blob.len() == digest.size())
    }

    /// Removes a file that has this blob's name and other contents. The size may be what is wrong, so it
    /// hashes.
    pub(super) fn discard_if_damaged(&self, digest: &Digest) {
        let path = self.blob_path(digest);
        let Some(found) = file_id(&path) else { return };
        if Digest::of_file(&path).is_ok_and(|it| it.hex() != digest.hex()) && file_id(&path) == Some(found) {
            self.invalidate_casd_disk_usage();
            let _ = fs::remove_file(path);
        }
    }

    pub(super) fn write_blob(&self, bytes: &[u8], digest: &Digest) -> Result<()> {
        let file = self.temporary_file(BLOB_MODE)?;
        file.as_file().write_all(bytes).at(file.path())?;
        self.publish(file, digest)
    }

    pub(super) fn temporary_file(&self, mode: u32) -> Result<NamedTempFile> {
        let file = self.scratch_file()?;
        file.as_file().set_permissions(Permissions::from_mode(mode)).at(file.path())?;
        Ok(file)
    }

    /// Moves a complete temporary file into the CAS as the blob `digest`.
    pub(super) fn publish(&self, file: NamedTempFile, digest: &Digest) -> Result<()> {
        start_writeback(file.as_file(), digest);
        let mut path = file.into_temp_path();
        self.rename_into_cas(&path, digest)?;
        path.disable_cleanup(true);
        Ok(())
    }

    /// Renames a finished file into the CAS.
    pub(super) fn rename_into_cas(&self, file: &Path, digest: &Digest) -> Result<()> {
        let path = self.blob_path(digest);
        self.bytes_added.fetch_add(digest.size(), Relaxed);
        self.keep_blob(*digest);
        self.note_unsynced(*digest, || rename_making_parents(file, &path)).at(&path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{corrupt_blob, store};

    #[test]
    fn every_way_in_gives_the_same_blob() {
        let (folder, store) = store();
        for size in [0, 5, SMALL_FILE as usize + 1] {
            let bytes = vec![7; size];
            let path = folder.path().join("input");
            fs::write(&path, &bytes).unwrap();
            let digest = store.put_file(&path).unwrap();
            assert_eq!(store.put_reader(&*bytes).unwrap(), digest);
            assert_eq!(store.put_bytes(&bytes).unwrap(), digest);
            assert_eq!(store.read(&digest).unwrap(), bytes);
        }
    }

    #[test]
    fn writing_survives_deletion_of_the_cache() {
        let (_folder, store) = store();
        let digest = store.put_bytes(b"abc").unwrap();
        fs::remove_dir_all(store.root()).unwrap();
        assert!(matches!(store.read(&digest), Err(StoreError::Missing(_))));
        store.put_bytes(b"abc").unwrap();
        assert!(store.root().join("cas/objects/ba").join(&digest.hex()[2..]).is_file());
        assert!(store.root().join("bstd/version").is_file());
    }

    #[test]
    fn a_search_removes_a_truncated_blob_but_none_that_it_has_the_wrong_size_for() {
        let (_folder, store) = store();
        let digest = store.put_bytes(b"abc").unwrap();
        assert!(!store.has_tree(&format!("{}/7", digest.hex()).parse().unwrap()));
        assert!(store.has_blob(&digest));
        corrupt_blob(&store, &digest, "a");
        assert!(!store.has_tree(&digest) && !store.blob_path(&digest).exists());
    }

    #[test]
    fn corrupt_blobs_are_noticed_and_replaced() {
        let (_folder, store) = store();
        let digest = store.put_bytes(b"abc").unwrap();
        for damage in ["a", "xyz"] {
            corrupt_blob(&store, &digest, damage);
            assert!(matches!(store.read(&digest), Err(StoreError::Corrupt { .. })));
            store.put_bytes(b"abc").unwrap();
            assert_eq!(store.read(&digest).unwrap(), b"abc");
        }
    }
}
